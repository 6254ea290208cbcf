description: Davis Vantage Pro, Pro2 and Vue weather stations, through their data logger
driver: custom
serial: { baudRate: 19200 }
timeout: 3s
gap: 50ms
framing:
  - { name: loop, start: LOO, size: 99, checksum: { type: crc16-xmodem, includeStart: true } }
  - { name: setup, start: 0x06, size: 4, checksum: crc16-xmodem }
  - { name: ack, start: 0x06, size: 1 }
  - { name: ok, start: "OK\n\r", size: 4 }
  - { name: awake, start: "\n\r", size: 2 }
  - { direction: out, end: "\n" }
byteOrder: little

wake: { text: "", reply: { frame: awake }, timeout: 1200ms }
poll:
  # The console counts rain in clicks of its collector, whose size stands in its setup. Until that is heard, there is no rain.
  - { every: 1m, text: EEBRD 2B 01, reply: false }
  - { every: 10s, text: LOOP 1, reply: { frame: loop } }

messages:
  - frame: setup
    fields:
      collector: { at: 0, bits: 4-5, keep: true }
  - frame: loop
    origin: -3 # offsets as in the manual, from the L
    when: kind == 0 # 1 is LOOP2, which has other fields
    fields:
      kind: { at: 4 }
      click: { value: "collector == 0 ? 0.01 : (collector == 1 ? 0.2 : 0.1) / 25.4" }
      transmitters:
        at: 86
        value: raw != 0
        codes:
          1: [TRANSMITTER_BATTERY_LOW, the battery of a transmitter is low]
    metrics:
      barometer: { at: 7, type: uint16, scale: 0.001, missing: [0, 0xFFFF], unit: inHg }
      inside-temperature: { at: 9, type: int16, scale: 0.1, missing: [32767, -32768], unit: °F }
      inside-humidity: { at: 11, missing: 255, unit: "%" }
      temperature: { at: 12, type: int16, scale: 0.1, missing: [32767, -32768], unit: °F }
      humidity: { at: 33, missing: 255, unit: "%" }
      wind-speed: { at: 14, missing: 255, unit: mph }
      wind-speed-10min: { at: 15, missing: 255, unit: mph }
      wind-direction: { at: 16, type: uint16, missing: [0, 32767], unit: ° }
      rain-rate: { at: 41, type: uint16, missing: 0xFFFF, value: &inches "round(raw * click, 4)", unit: in/h }
      rain-today: { at: 50, type: uint16, missing: 0xFFFF, value: *inches, unit: in }
      rain-year: { at: 54, type: uint16, missing: 0xFFFF, value: *inches, unit: in }
      uv-index: { at: 43, scale: 0.1, missing: 255 }
      solar-radiation: { at: 44, type: uint16, missing: [32767, 0xFFFF], unit: W/m² }
      console-battery: { at: 87, type: uint16, value: "round(raw * 3 / 512, 2)", unit: V }
    repeat:
      - count: 7
        metrics:
          "extra-temperature{n}": { at: 18, offset: -90, missing: [0, 255], unit: °F }
          "extra-humidity{n}": { at: 34, missing: [0, 255], unit: "%" }
      - count: 4
        metrics:
          "soil-temperature{n}": { at: 25, offset: -90, missing: [0, 255], unit: °F }
          "soil-moisture{n}": { at: 62, missing: 255, unit: cbar }
  - frame: ack
  - frame: awake

commands:
  set-backlight:
    description: Switch the console's light
    text: LAMPS {on}
    params:
      "on": { type: boolean }
    reply: { frame: ok }
  calibrate-barometer:
    description: Give the present pressure at sea level, or 0 for none, and the station's elevation
    text: BAR={pressure} {elevation}
    params:
      pressure: { type: uint16, scale: 0.001, max: 32.5, unit: inHg }
      elevation: { type: int16, min: -2000, max: 15000, unit: ft }
    reply: { frame: ok }
