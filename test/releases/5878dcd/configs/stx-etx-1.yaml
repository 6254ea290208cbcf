gateway: greenhouse
broker: { url: "mqtt://127.0.0.1:1883", password: "${GATEWAY_PASSWORD}" }
links:
  - driver: stx-etx
    serial: { path: /dev/ttyUSB0, baudRate: 9600 }
    devices:
      - name: silo
        poll: { every: 500ms, text: "W?" }
        metrics:
          weight: { pattern: '^W (\S+)', unit: kg }
        errors:
          - { match: ^E02, code: 2, name: BAD_WEIGHT, description: the weight is not usable }
        commands:
          calibrate:
            text: CAL {weight}
            params:
              weight: { type: number, min: 0, unit: kg }
