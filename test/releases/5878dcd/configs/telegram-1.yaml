gateway: greenhouse
broker: { url: "mqtt://127.0.0.1:1883", password: "${GATEWAY_PASSWORD}" }
links:
  - driver: telegram
    serial: { path: /dev/ttyUSB0, baudRate: 115200 }
    devices:
      - name: soil-1
        sendval: true
