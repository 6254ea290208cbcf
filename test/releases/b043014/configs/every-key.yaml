# Each key of the release that the examples of its manual leave out.
gateway: every-key
broker: { url: "mqtt://127.0.0.1:1883", password: "$${KEPT}" }
spool: { dir: ./elsewhere, maxSize: 50MB }
links:
  - driver: telegram
    name: bridge
    mqtt: { url: "mqtt://127.0.0.1:1884", username: a, password: b, readTopic: In, writeTopic: Out }
    timeout: 1s
    retries: 3
    gap: 10ms
    frameTimeout: 300ms
    devices:
      - { name: soil, sendval: false, maxValue: 200, calibrationTime: 20s, silence: 5s, poll: 10s }
  - driver: modbus
    serial: { path: /dev/ttyUSB1, baudRate: 19200, dataBits: 8, parity: odd, stopBits: 2 }
    echo: true
    devices:
      - name: meter
        address: 7
        poll: 2s
        wordOrder: little
        byteOrder: big
        maxGap: 4
        maxRegisters: 60
        singleWrites: false
        metrics:
          a: { table: input, register: 0, type: float32, byteOrder: little, wordOrder: big, offset: -40 }
          b: { register: 2, bits: 4-7 }
          c: { register: 3, type: int32 }
          d: { register: 5, type: int64 }
          e: { register: 9, type: uint64 }
          f: { register: 13, type: float64 }
          g: { register: 17, type: text, length: 8 }
          h: { table: discrete, register: 0, type: bool }
  - driver: modbus
    tcp: { host: 127.0.0.1, port: 502 }
    protocol: rtu
    devices:
      - { name: passed-on, metrics: { a: { register: 0 } } }
  - driver: usb2x
    serial: { path: /dev/ttyACM0 }
    canBitrate: 1000000
    rs485Bitrate: 14400
    canPoll: 30ms
    rs485Poll: 15ms
    replyTimeout: 300ms
    countEscapes: true
    byteOrder: little
    receptionTime: false
    devices:
      - name: adapter
      - name: can-node
        messages:
          - { id: 0x18FF0001, extended: true, metrics: { a: { at: 0, type: int24 }, b: { at: 3, type: uint24 } } }
        poll: { every: 1s, id: 0x10, hex: "01" }
        commands:
          go: { id: 0x11, hex: "02", reply: { id: 0x12 } }
      - name: can-motor
        tmcl: { requestId: 3, replyId: 4, metrics: { speed: { parameter: 3, motor: 1, scale: 2, offset: 1, unit: rpm } } }
      - { name: line-motor, bus: rs485, tmcl: { address: 2 } }
      - { name: chip, bus: spi, poll: { every: 1s, hex: "00 00" }, metrics: { a: { at: 0, type: int8 } } }
  - driver: eurobot
    serial: { path: /dev/ttyUSB2, baudRate: 9600 }
    master: 0xBC
    replyTimeout: 100ms
    devices:
      - { name: wheel, address: 1 }
  - driver: stx-etx
    serial: { path: /dev/ttyUSB3, baudRate: 9600 }
    bufferSize: 128
    devices:
      - name: cell
        separator: ";"
        metrics: { a: { column: 0, type: hex }, b: { column: 1, type: text }, c: { column: 2, type: number } }
  - driver: custom
    serial: { path: /dev/ttyUSB4, baudRate: 9600 }
    framing:
      start: 0x7E
      length: { at: 1, type: uint16, byteOrder: little, adjust: -2 }
      checksum: { type: { width: 16, polynomial: 0x1021, init: 0, reflect: false, xorOut: 0 }, byteOrder: big, includeStart: true }
      maxLength: 200
    devices:
      - name: framed
        messages:
          - { length: 12, byteOrder: little, metrics: { a: { at: 0, type: uint32, wordOrder: little }, b: { at: 4, type: text, length: 8 } } }
        errors:
          - { prefix: ee, code: { at: 1 }, name: FAILED, description: it failed }
        poll: [{ every: 1s, hex: "01" }, { every: 5s, text: "?" }]
        commands:
          set:
            description: Set the target
            instructions: Stand back
            hex: "a1 {celsius} {mode}"
            params:
              celsius: { type: int32, scale: 0.1, offset: 1, min: 5, max: 30, unit: °C, byteOrder: little, wordOrder: big, description: The target }
              mode: { type: uint8, values: [1, 2], default: 1 }
            reply: { prefix: a1, metrics: { target: { at: 1 } } }
            timeout: 2s
            retries: 1
            setting: true
          say:
            text: "{a} {b} {c} {d}"
            params: { a: { type: number, decimals: 2 }, b: { type: integer }, c: { type: boolean }, d: { type: text } }
            reply: false
  - driver: custom
    serial: { path: /dev/ttyUSB5, baudRate: 9600 }
    framing: { start: 0x42, size: 8, checksum: { type: sum8, skip: 1 } }
    devices: [{ name: sized, metrics: { a: { at: 0 } } }]
  - driver: custom
    serial: { path: /dev/ttyUSB6, baudRate: 9600 }
    framing: { silence: 20ms }
    devices: [{ name: paused, format: json }]
  - driver: custom
    serial: { path: /dev/ttyUSB7, baudRate: 9600 }
    framing: { end: 0xC0, escape: { byte: 0xDB, map: { 0xC0: 0xDC, 0xDB: 0xDD } } }
    devices: [{ name: slip, metrics: { a: { at: 0 } } }]
  - driver: custom
    serial: { path: /dev/ttyUSB8, baudRate: 9600 }
    framing: { start: 0x7E, end: 0x7E, escape: { byte: 0x7D, xor: 0x20, also: [0x11, 0x13] } }
    devices: [{ name: hdlc, metrics: { a: { at: 0 } } }]
