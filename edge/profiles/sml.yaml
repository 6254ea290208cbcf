description: German electricity meters that send SML, through an optical head
driver: custom
serial: { baudRate: 9600 }
framing:
  - &file
    start: [0x1B, 0x1B, 0x1B, 0x1B, 1, 1, 1, 1]
    end: [0x1B, 0x1B, 0x1B, 0x1B, 0x1A]
    maxLength: 4096
    # The number of padding bytes stands between the end mark and the checksum.
    checksum: { type: crc16-x25, includeStart: true, afterEnd: 1 }
  # Holley's DTZ541
  - { <<: *file, checksum: { type: crc16-kermit, byteOrder: big, includeStart: true, afterEnd: 1 } }

format: sml
others: true # any further value with a unit, under its OBIS code
metrics:
  energy-import: { key: "1-0:1.8.0", unit: Wh }
  energy-import-t1: { key: "1-0:1.8.1", unit: Wh }
  energy-import-t2: { key: "1-0:1.8.2", unit: Wh }
  energy-export: { key: "1-0:2.8.0", unit: Wh }
  energy-export-t1: { key: "1-0:2.8.1", unit: Wh }
  energy-export-t2: { key: "1-0:2.8.2", unit: Wh }
  power: { key: "1-0:16.7.0", unit: W }
  power-import: { key: "1-0:1.7.0", unit: W }
  power-export: { key: "1-0:2.7.0", unit: W }
  power-absolute: { key: "1-0:15.7.0", unit: W }
  power-l1: { key: "1-0:36.7.0", unit: W }
  power-l2: { key: "1-0:56.7.0", unit: W }
  power-l3: { key: "1-0:76.7.0", unit: W }
  voltage-l1: { key: "1-0:32.7.0", unit: V }
  voltage-l2: { key: "1-0:52.7.0", unit: V }
  voltage-l3: { key: "1-0:72.7.0", unit: V }
  current-l1: { key: "1-0:31.7.0", unit: A }
  current-l2: { key: "1-0:51.7.0", unit: A }
  current-l3: { key: "1-0:71.7.0", unit: A }
  frequency: { key: "1-0:14.7.0", unit: Hz }
