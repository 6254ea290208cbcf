# Each key that is new in the release, and that the whole examples of its manual leave out.
gateway: every-key
broker: { url: "ws://127.0.0.1:8080/mqtt", password: "${GATEWAY_PASSWORD}" }
uplink: { every: 30s }
spool: { dir: ./elsewhere, commitEvery: 10s }
remoteConfig: true
profiles:
  thermometer:
    description: A thermometer that prints lines
    driver: custom
    serial: { baudRate: 1200 }
    framing: { end: "\n" }
    metrics:
      temperature: { column: 0, unit: °C }
links:
  - serial: { path: /dev/ttyUSB0, settle: 2s }
    devices: [{ name: cellar, profile: thermometer }]
  - serial: { path: /dev/ttyUSB1 }
    devices:
      - { name: office, profile: mh-z19, poll: 1m, metrics: { co2: { offset: -12 }, temperature: null } }
  - serial: { path: /dev/ttyUSB2 }
    devices:
      - { name: house, profile: dsmr, others: false, metrics: { "{medium}": { scale: 1 } } }
  - driver: modbus
    tcp: { host: 127.0.0.1, port: 502, settle: 1s }
    devices:
      - name: meter
        profile: sdm630
        report:
          deadband: 2%
          heartbeat: 10m
          metrics: { frequency: { deadband: 0.05 }, energy-import: { deadband: 0, minInterval: 1m }, power: false }
      - { name: inverter, profile: sunspec, address: 126 }
  - driver: modbus
    serial: { path: /dev/ttyUSB3, baudRate: 9600, dataBits: 7, parity: even }
    protocol: ascii
    devices:
      - name: drive
        constants: { k: 2 }
        fields: { sf: { register: 0, type: int16 } }
        metrics:
          a: { register: 1, exponent: sf, missing: 0xFFFF, value: raw * k }
          b: { register: 2, type: bcd, length: 4 }
          c: { register: 4, enum: { 0: idle, 1: running } }
          d: { register: 5, codes: { 2: [OVERHEAT, it is too hot] } }
        commands:
          address: { hex: "06 0002 {to}", params: { to: { type: uint16 } } }
  - driver: modbus
    serial: { path: /dev/ttyUSB4, baudRate: 9600 }
    functions: { 0x42: 0 }
    devices: [{ name: maker, metrics: { a: { register: 0 } } }]
  - driver: custom
    serial: { path: /dev/ttyUSB5, baudRate: 9600 }
    framing:
      - { name: text, start: $, end: "\n", checksum: { type: xor, format: hex, mark: "*" } }
      - { name: binary, start: 0xAA, size: 20, checksum: { type: sum8, skipEnd: 1, negate: true, xor: 1, mask: 0x3F, add: 0x20, avoid: [0x2A] } }
      - { name: digits, start: ":", end: "\r", encoding: hex, checksum: lrc, interrupts: true }
      - { name: lines, start: /, end: "!", multiline: true, trailer: "\r\n", checksum: { type: crc16-arc, format: hex, afterEnd: true, unpadded: true, optional: true } }
      - { name: twice, start: 0x68, length: { twice: true, mark: 0x68 }, checksum: sum8, end: 0x16 }
      - { direction: out, start: 0xAB, size: 4, checksum: sum8 }
    devices:
      - name: pack
        address: 3
        wake: { hex: "00 00", timeout: 100ms }
        onOpen: { hex: "01 {address}", again: 30s }
        poll: { every: 5s, hex: "02 00", reply: { frame: binary }, timeout: 2s }
        messages:
          - frame: binary
            origin: 1
            when: cells > 0
            time: stamp
            fields:
              cells: { at: 1, keep: true }
              stamp: { at: 2, type: uint32 }
              faults: { at: 6, flags: { 0: [LOW, a cell is low] } }
            repeat:
              count: cells
              from: 6
              step: 2
              first: 0
              metrics:
                "cell{n}": { at: 1, type: uint16, scale: 0.001, unit: V }
          - frame: lines
            format: obis
            others: true
            metrics: { gas: { key: "0-1:24.2.1", part: 1 } }
          - frame: text
            metrics: { a: { column: 0, type: hex, signed: true }, b: { column: 1, type: binary } }
        errors:
          - { frame: digits, code: { at: 0 }, codes: { 1: [FAILED, it failed] } }
        commands:
          mode: { hex: "03 {mode}", params: { mode: { type: uint8, enum: { 0: idle, 1: busy } } } }
  - driver: slcan
    serial: { path: /dev/ttyACM0 }
    canBitrate: 500000
    dataBitrate: 2000000
    listenOnly: false
    timestamps: true
    devices:
      - name: heater
        dbc: ./heater.dbc
        encoding: gbk
        valueTables: false
        send: [{ message: Status, name: ask-status, remote: true, every: 5s, id: 0x102 }]
      - { name: engine, j1939: true, sourceAddress: 0 }
