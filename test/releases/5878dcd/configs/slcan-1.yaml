gateway: greenhouse
broker: { url: "mqtt://127.0.0.1:1883", password: "${GATEWAY_PASSWORD}" }
links:
  - driver: slcan
    serial: { path: /dev/ttyACM0 }
    canBitrate: 500000
    devices:
      - name: pump
        messages:
          - id: 0x181
            metrics:
              pressure: { at: 0, type: uint16, scale: 0.01, unit: bar }
