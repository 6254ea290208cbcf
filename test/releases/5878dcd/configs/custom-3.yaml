gateway: greenhouse
broker: { url: "mqtt://127.0.0.1:1883", password: "${GATEWAY_PASSWORD}" }
links:
  - driver: custom
    serial: { path: /dev/ttyUSB0, baudRate: 115200 }
    framing:
      start: [0xAA, 0x55]
      length: { type: uint8 }
      checksum: crc16-modbus
    devices:
      - name: probe
        byteOrder: little
        messages:
          - prefix: "01"
            metrics:
              temperature: { at: 1, type: int16, scale: 0.1, unit: °C }
              heating: { at: 3, bits: 0 }
