description: GPS and other satellite receivers that send NMEA 0183
driver: custom
serial: { baudRate: 9600 } # older receivers: 4800
framing:
  - { name: nmea, start: $, end: "\n", checksum: &xor { type: xor, format: hex, mark: "*" } }
  # Receivers send these in between. They give no readings, but are no noise either.
  - { name: ais, start: "!", end: "\n", checksum: *xor }
  - name: ubx
    start: [0xB5, 0x62]
    length: { at: 2, type: uint16, byteOrder: little }
    checksum: fletcher8
    maxLength: 4096
  - {
      name: rtcm3,
      start: 0xD3,
      length: { type: uint16 },
      checksum: { type: crc24q, includeStart: true },
      maxLength: 1028,
    }
  - { direction: out, start: $, end: "\r\n", checksum: *xor }

# Each fix gives one position, from whichever of GGA and RMC tells it first.
messages:
  - frame: nmea
    match: ^..GGA,
    fields:
      quality: { column: 6 }
      ggaClock: { column: 1, when: quality > 0, keep: true }
      north: { column: 3, type: text, enum: { N: 1, S: -1 } }
      east: { column: 5, type: text, enum: { E: 1, W: -1 } }
      fresh: { value: quality > 0 && (ggaClock ?? 0) != (rmcClock ?? -1) }
    metrics:
      # Whole degrees times 100, plus minutes.
      latitude:
        { column: 2, when: fresh, value: &lat "round(north * (trunc(raw / 100) + raw % 100 / 60), 10)", unit: ° }
      longitude:
        { column: 4, when: fresh, value: &lon "round(east * (trunc(raw / 100) + raw % 100 / 60), 10)", unit: ° }
      satellites: { column: 7 }
      altitude: { column: 9, when: quality > 0, unit: m }
      hdop: { column: 8, when: quality > 0 }
      fix:
        column: 6
        enum: { 0: none, 1: gps, 2: dgps, 3: pps, 4: rtk, 5: rtk-float, 6: estimated, 7: manual, 8: simulated }
  - frame: nmea
    match: ^[^P].RMC, # PGRMC is Garmin's own, and something else
    fields:
      valid: { column: 2, type: text, value: raw == "A" }
      rmcClock: { column: 1, when: valid, keep: true }
      north: { column: 4, type: text, enum: { N: 1, S: -1 } }
      east: { column: 6, type: text, enum: { E: 1, W: -1 } }
      fresh: { value: valid && (rmcClock ?? 0) != (ggaClock ?? -1) }
    metrics:
      latitude: { column: 3, when: fresh, value: *lat, unit: ° }
      longitude: { column: 5, when: fresh, value: *lon, unit: ° }
      speed: { column: 7, when: valid, value: "round(raw * 1852 / 3600, 4)", unit: m/s }
      course: { column: 8, when: valid, unit: ° }
  - frame: nmea
    match: ^..TXT,.*ANT(ENNA |STATUS=)
    fields:
      antenna:
        pattern: ANT(?:ENNA |STATUS=)(\w+)
        type: text
        codes:
          OPEN: [ANTENNA_OPEN, the antenna draws no current]
          SHORT: [ANTENNA_SHORT, the antenna's supply is shorted]
  - {} # anything else is known, and says nothing

commands:
  send:
    description: Send a sentence, given without $ and checksum, such as PMTK220,1000
    text: "{sentence}"
    params:
      sentence: { type: text }
