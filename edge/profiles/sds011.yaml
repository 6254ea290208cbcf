description: Nova Fitness SDS011 particle sensors
driver: custom
serial: { baudRate: 9600 }
framing:
  - { start: 0xAA, end: 0xAB, size: 10, checksum: &sum { type: sum8, skip: 1 } }
  - { direction: out, start: 0xAA, end: 0xAB, size: 19, checksum: *sum }
byteOrder: little

# Send unasked, in case it was left in query mode. The id ff ff means any sensor.
onOpen: { hex: b4 02 01 00 00 00 00 00 00 00 00 00 00 00 ff ff }

messages:
  - prefix: c0
    metrics:
      pm25: { at: 1, type: uint16, scale: 0.1, unit: µg/m³ }
      pm10: { at: 3, type: uint16, scale: 0.1, unit: µg/m³ }
  - prefix: c5

commands:
  sleep:
    description: Stop the fan and the laser
    hex: b4 06 01 00 00 00 00 00 00 00 00 00 00 00 ff ff
    reply: { prefix: c5 06 01 00 }
  wake:
    description: Start measuring again; the values settle within 30 s
    hex: b4 06 01 01 00 00 00 00 00 00 00 00 00 00 ff ff
    reply: { prefix: c5 06 01 01 }
    retries: 1 # it may sleep through the first request
  set-period:
    description: Measure once in so many minutes, which spares the laser; 0 is all the time
    hex: b4 08 01 {minutes} 00 00 00 00 00 00 00 00 00 00 ff ff
    params:
      minutes: { type: uint8, max: 30, unit: min }
    reply: { prefix: c5 08 01, fields: { period: { at: 3 } } }
    succeeds: period == minutes
