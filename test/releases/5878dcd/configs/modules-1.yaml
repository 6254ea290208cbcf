gateway: greenhouse
broker: { url: "mqtt://127.0.0.1:1883", password: "${GATEWAY_PASSWORD}" }
links:
  - driver: ./my-driver.mjs
    serial: { path: /dev/ttyUSB0 }
    devices:
      - name: counter
