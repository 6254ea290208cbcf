description: Plantower PMS5003, PMS7003 and PMSA003 particle sensors
driver: custom
serial: { baudRate: 9600 }
framing:
  - start: &start [0x42, 0x4D]
    length: { type: uint16, adjust: -2 } # it counts the checksum
    checksum: &sum { type: sum16, includeStart: true }
    maxLength: 64
  # A request has no length field.
  - { direction: out, start: *start, checksum: *sum }

onOpen: { hex: e1 00 01 } # send unasked, in case it was left in passive mode

messages:
  - length: 26
    fields:
      error: { at: 25, codes: {} }
    metrics:
      pm1: { at: 6, type: uint16, unit: µg/m³ }
      pm25: { at: 8, type: uint16, unit: µg/m³ }
      pm10: { at: 10, type: uint16, unit: µg/m³ }
      # Particles above a size. Those for 5 and 10 µm are left out: a PMS5003T has other things there.
      "particles-0.3": { at: 12, type: uint16, scale: 0.01, unit: 1/cm³ }
      "particles-0.5": { at: 14, type: uint16, scale: 0.01, unit: 1/cm³ }
      particles-1: { at: 16, type: uint16, scale: 0.01, unit: 1/cm³ }
      "particles-2.5": { at: 18, type: uint16, scale: 0.01, unit: 1/cm³ }
  - length: 2

commands:
  sleep:
    description: Stop the fan and the laser
    hex: e4 00 00
    reply: { prefix: e4 00 }
  wake:
    description: Start measuring again; the values settle within 30 s
    hex: e4 00 01
    reply: { length: 26 }
    timeout: 5s
