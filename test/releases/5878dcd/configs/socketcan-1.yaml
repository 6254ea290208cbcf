gateway: greenhouse
broker: { url: "mqtt://127.0.0.1:1883", password: "${GATEWAY_PASSWORD}" }
links:
  - driver: socketcan
    interface: can0
    devices:
      - name: truck
        j1939: true
