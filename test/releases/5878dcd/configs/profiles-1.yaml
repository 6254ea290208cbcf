gateway: house
broker: { url: "mqtt://127.0.0.1:1883", password: "${GATEWAY_PASSWORD}" }
links:
  - serial: { path: /dev/ttyUSB0 }
    devices: [{ name: meter, profile: dsmr }]
  - serial: { path: /dev/ttyUSB1, baudRate: 9600 }
    devices:
      - { name: heat-pump, profile: sdm630, address: 1 }
      - { name: garage, profile: sdm120, address: 2, poll: 30s }
  - tcp: { host: 192.168.1.40, port: 502 }
    devices: [{ name: inverter, profile: sunspec }]
