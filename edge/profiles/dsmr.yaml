description: Smart meters with a P1 port (DSMR 2 to 5, e-MUCS) and others that send OBIS lines unasked
driver: custom
serial: { baudRate: 115200 } # DSMR 2 and 3: { baudRate: 9600, dataBits: 7, parity: even }
framing:
  start: /
  end: "\n!"
  trailer: "\n"
  maxLength: 16384
  checksum:
    type: crc16-arc
    format: hex
    includeStart: true
    afterEnd: true
    unpadded: true
    # The checksum came with DSMR 4, as did this form of the time.
    optional: { unless: '0-0:1\.0\.0\(\d{12}[SW]|1-3:0\.2\.8\(' }

format: obis
others: true # any further line with a unit, under its code
metrics:
  energy-import: { key: "1-0:1.8.0", unit: kWh }
  energy-import-t1: { key: "1-0:1.8.1", unit: kWh }
  energy-import-t2: { key: "1-0:1.8.2", unit: kWh }
  energy-export: { key: "1-0:2.8.0", unit: kWh }
  energy-export-t1: { key: "1-0:2.8.1", unit: kWh }
  energy-export-t2: { key: "1-0:2.8.2", unit: kWh }
  tariff: { key: "0-0:96.14.0" }
  power-import: { key: "1-0:1.7.0", unit: kW }
  power-export: { key: "1-0:2.7.0", unit: kW }
  power-import-l1: { key: "1-0:21.7.0", unit: kW }
  power-import-l2: { key: "1-0:41.7.0", unit: kW }
  power-import-l3: { key: "1-0:61.7.0", unit: kW }
  power-export-l1: { key: "1-0:22.7.0", unit: kW }
  power-export-l2: { key: "1-0:42.7.0", unit: kW }
  power-export-l3: { key: "1-0:62.7.0", unit: kW }
  voltage-l1: { key: "1-0:32.7.0", unit: V }
  voltage-l2: { key: "1-0:52.7.0", unit: V }
  voltage-l3: { key: "1-0:72.7.0", unit: V }
  current-l1: { key: "1-0:31.7.0", unit: A }
  current-l2: { key: "1-0:51.7.0", unit: A }
  current-l3: { key: "1-0:71.7.0", unit: A }
  frequency: { key: "1-0:14.7.0", unit: Hz }
  demand: { key: "1-0:1.4.0", unit: kW }
  demand-peak: { key: "1-0:1.6.0", unit: kW }
  power-failures: { key: "0-0:96.7.21" }
  long-power-failures: { key: "0-0:96.7.9" }

# Up to four other meters report through this one, each with the time at which it was read.
constants: { winter: "+01:00", summer: "+02:00", zone: Europe/Amsterdam }
repeat:
  count: 4
  identity: serial
  fields:
    serial: { key: ["0-{n}:96.1.0", "0-{n}:96.1.1"], type: text, missing: "" }
    kind: { key: "0-{n}:24.1.0" }
    medium: { value: kind ?? 3, enum: { 2: electricity, 3: gas, 4: heat, 6: warm-water, 7: water, 10: cold, 12: heat } }
    stamp: { key: &reading ["0-{n}:24.2.1", "0-{n}:24.2.3", "0-{n}:24.3.0"], part: 0, type: text }
    season: { value: "slice(stamp, 12)" }
    day: { value: "slice(stamp, 0, 6)" }
  time: 'parseTime(stamp, "YYMMDDhhmmss", season == "W" ? winter : season == "S" ? summer : zone)'
  metrics:
    # A channel whose meter has not reported gives zeros: without a unit, or on the first day that its clock knows.
    "{medium}": { key: *reading, missing: "00000000", when: raw != 0 || (day != "000101" && day != "700101") }
