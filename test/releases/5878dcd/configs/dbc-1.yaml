gateway: greenhouse
broker: { url: "mqtt://127.0.0.1:1883", password: "${GATEWAY_PASSWORD}" }
links:
  - driver: slcan
    serial: { path: /dev/ttyACM0 }
    canBitrate: 500000
    devices:
      - name: heater
        dbc: ./heater.dbc
        signals: [Status]
        report: { deadband: 0, minInterval: 1s }
        send: [Control]
