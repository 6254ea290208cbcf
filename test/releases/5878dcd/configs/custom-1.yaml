gateway: greenhouse
broker: { url: "mqtt://127.0.0.1:1883", password: "${GATEWAY_PASSWORD}" }
links:
  - driver: custom
    serial: { path: /dev/ttyACM0, baudRate: 9600 }
    framing: { end: "\n" }
    devices:
      - name: uno
        messages:
          - { match: '^\{', format: json }
          - format: key-value
            metrics:
              temperature: { key: t, unit: °C }
        errors:
          - { match: ^ERR, code: { pattern: '\d+' }, description: the sketch gave up }
        commands:
          led:
            text: LED {level}
            params:
              level: { type: uint8 }
            reply: { match: ^OK }
