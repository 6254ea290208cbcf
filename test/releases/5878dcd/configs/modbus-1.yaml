gateway: greenhouse
broker: { url: "mqtt://127.0.0.1:1883", password: "${GATEWAY_PASSWORD}" }
links:
  - driver: modbus
    serial: { path: /dev/ttyUSB0, baudRate: 9600, parity: even }
    devices:
      - name: meter
        address: 2
        poll: 500ms
        metrics:
          temperature: { table: holding, register: 16, type: int16, scale: 0.1, unit: °C }
          energy: { ref: 30001, type: uint32, wordOrder: little, unit: Wh, poll: 1m }
          relay: { table: coil, register: 0, writable: true }
