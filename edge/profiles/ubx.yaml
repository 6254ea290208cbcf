description: u-blox receivers from generation 7 on, by their binary NAV-PVT message
driver: custom
serial: { baudRate: 9600 } # generation 9 and later: 38400
framing:
  - name: ubx
    start: [0xB5, 0x62]
    length: { at: 2, type: uint16, byteOrder: little }
    checksum: fletcher8
    maxLength: 4096
  # These give no readings here; the profile nmea-gps reads the sentences.
  - { name: nmea, start: $, end: "\n", checksum: { type: xor, format: hex, mark: "*" } }
  - {
      name: rtcm3,
      start: 0xD3,
      length: { type: uint16 },
      checksum: { type: crc24q, includeStart: true },
      maxLength: 1028,
    }
byteOrder: little

# Switches NAV-PVT on until the receiver loses power: up to generation 9 by CFG-MSG, from 9 on by CFG-VALSET (UART1, USB).
onOpen:
  - { hex: 06 01 01 07 01, again: 30s }
  - { hex: 06 8a 00 01 00 00 07 00 91 20 01 09 00 91 20 01, again: 30s }

messages:
  - frame: ubx
    prefix: 01 07
    origin: 2 # offsets as in the manual, after class and id
    fields:
      kind: { at: 20 }
      ok: { at: 21, bits: 0 }
      placed: { value: ok && kind >= 1 && kind <= 4 }
    metrics:
      latitude: { at: 28, type: int32, scale: 1e-7, when: placed, unit: ° }
      longitude: { at: 24, type: int32, scale: 1e-7, when: placed, unit: ° }
      altitude: { at: 36, type: int32, scale: 0.001, when: placed && kind != 2, unit: m }
      satellites: { at: 23 }
      speed: { at: 60, type: int32, scale: 0.001, when: placed, unit: m/s }
      course: { at: 64, type: int32, scale: 1e-5, when: placed, unit: ° }
      accuracy: { at: 40, type: uint32, scale: 0.001, when: placed, unit: m }
      fix:
        value: "ok ? kind : 0"
        enum: { 0: none, 1: estimated, 2: 2d, 3: 3d, 4: 3d-estimated, 5: time-only }
  - frame: ubx
    prefix: 0a 09 # MON-HW
    origin: 2
    fields:
      antenna:
        at: 20
        when: raw >= 2
        value: "raw == 2 ? 0 : raw"
        codes:
          3: [ANTENNA_SHORT, the antenna's supply is shorted]
          4: [ANTENNA_OPEN, the antenna draws no current]
  - {} # anything else is known, and says nothing

# Each generation refuses one of the two requests above, so only a refusal of the command below is an error.
errors:
  - { frame: ubx, prefix: 05 00 06 08, name: NAK, description: the receiver refused the rate }

commands:
  set-rate:
    description: Set the time between fixes, until the receiver loses power (up to generation 9)
    hex: 06 08 {period} 01 00 01 00
    params:
      period: { type: uint16, scale: 0.001, min: 0.025, unit: s }
    reply: { frame: ubx, prefix: 05 01 06 08 }
    setting: true
  restart:
    description: Start the search for satellites anew
    hex: 06 04 {start} 02 00
    params:
      start: { type: uint16, enum: { 0: hot, 1: warm, 0xFFFF: cold }, default: hot }
