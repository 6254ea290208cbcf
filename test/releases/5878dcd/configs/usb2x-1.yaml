gateway: greenhouse
broker: { url: "mqtt://127.0.0.1:1883", password: "${GATEWAY_PASSWORD}" }
links:
  - driver: usb2x
    serial: { path: /dev/ttyACM0 }
    canBitrate: 500000
    rs485Bitrate: 19200
    devices:
      - name: adapter
      - name: pump
        messages:
          - id: 0x181
            metrics:
              pressure: { at: 0, type: uint16, scale: 0.01, unit: bar }
      - name: motor
        bus: rs485
        tmcl:
          poll: 500ms
          metrics:
            position: { parameter: 1 }
            speed: { parameter: 3 }
