gateway: greenhouse
broker: { url: "mqtt://127.0.0.1:1883", password: "${GATEWAY_PASSWORD}" }
links:
  - driver: eurobot
    serial: { path: /dev/ttyUSB0, baudRate: 115200 }
    timeout: 50ms # USB adapters add to the 20ms of the original
    devices:
      - &wheel
        name: left
        address: 0xAA
        poll: { every: 500ms, text: p }
        metrics:
          position: { at: 1, type: int32, unit: ticks }
      - { <<: *wheel, name: right, address: 0xAB }
