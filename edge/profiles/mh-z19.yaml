description: Winsen MH-Z19B and MH-Z19C CO₂ sensors
driver: custom
serial: { baudRate: 9600 }
framing: { start: 0xFF, size: 9, checksum: lrc }

poll: { every: 5s, hex: 01 86 00 00 00 00 00 }

messages:
  - prefix: "86"
    metrics:
      co2: { at: 1, type: uint16, unit: ppm }
      temperature: { at: 3, offset: -40, unit: °C } # of the sensor, which is warmer than the air

# The manual promises no reply to these, so their result is "confirmed: false".
commands:
  calibrate:
    description: Take the present air as 400 ppm
    instructions: Leave the sensor running in outdoor air for 20 minutes first
    hex: 01 87 00 00 00 00 00
  set-self-calibration:
    description: Let it take each day's lowest value as 400 ppm; switch that off in a greenhouse
    hex: 01 79 {on} 00 00 00 00
    params:
      "on": { type: uint8, enum: { 0: false, 0xA0: true } }
  set-range:
    description: Set the highest value that it measures
    hex: 01 99 00 00 00 {ppm}
    params:
      ppm: { type: uint16, values: [2000, 5000, 10000], unit: ppm }
