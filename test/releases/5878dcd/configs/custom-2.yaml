gateway: greenhouse
broker: { url: "mqtt://127.0.0.1:1883", password: "${GATEWAY_PASSWORD}" }
links:
  - driver: custom
    serial: { path: /dev/ttyUSB0, baudRate: 4800 }
    framing:
      start: $
      end: "\r\n"
      checksum: { type: xor, format: hex, mark: "*" }
    devices:
      - name: mast
        messages:
          - match: ^..MWV,.*,M,A$
            metrics:
              direction: { column: 1, unit: ° }
              speed: { column: 3, unit: m/s }
