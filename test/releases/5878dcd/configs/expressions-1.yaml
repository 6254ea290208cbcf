gateway: greenhouse
broker: { url: "mqtt://127.0.0.1:1883", password: "${GATEWAY_PASSWORD}" }
links:
  - driver: custom
    serial: { path: /dev/ttyUSB0, baudRate: 4800 }
    framing: { end: "\n" }
    devices:
      - name: buoy
        fields:
          side: { column: 1, type: text }
          status: { column: 2, type: hex }
        metrics:
          latitude:
            column: 0
            when: status & 0x80 != 0
            value: '(trunc(raw / 100) + raw % 100 / 60) * (side == "S" ? -1 : 1)'
