description: Heat, water, gas and electricity meters on a wired M-Bus
driver: custom
serial: { baudRate: 2400, parity: even }
gap: 20ms
framing:
  - { name: long, start: 0x68, length: { twice: true, mark: 0x68 }, checksum: { type: sum8, skip: 3 }, end: 0x16 }
  - { name: short, start: 0x10, size: 5, checksum: sum8, end: 0x16 }
  - { name: ack, start: 0xE5, size: 1 }

address: 254 # every meter answers it; with several on the bus, give each its primary address
# After SND_NKE, a meter begins with its first telegram.
wake: { frame: short, hex: "40 {address}", reply: { frame: ack }, timeout: 300ms }
poll: { every: 1m, frame: short, hex: "7b {address}", timeout: 1500ms }

messages:
  # Each record becomes a metric, named for what it measures.
  - frame: long
    origin: 2 # the CI byte, after control and address
    format: mbus
    others: true
    when: control == 8 && (address >= 253 || sender == address)
    fields:
      control: { at: -2, value: raw & 0x4F }
      sender: { at: -1 }
      status:
        key: status
        flags:
          1: [APPLICATION_ERROR, the meter reports an error of its application]
          2: [POWER_LOW, the battery or the supply is low]
          3: [PERMANENT_ERROR, the meter has an error that needs service]
          4: [TEMPORARY_ERROR, the meter has an error that may pass]

errors:
  - frame: long
    match: '^[\s\S]{2}\x70'
    code: { at: 3 }
    name: APPLICATION_ERROR
    description: the meter could not answer
    codes:
      1: [UNKNOWN_REQUEST, the meter does not know the CI field]
      2: [REQUEST_TOO_LONG, the request did not fit the meter's buffer]
      8: [BUSY, the meter is too busy to be read]
      9: [TOO_MANY_READOUTS, the meter limits how often it is read; poll less often]

commands:
  set-address:
    description: Give the meter a primary address; then change edge.yaml to match
    hex: 73 {address} 51 01 7a {to}
    params:
      to: { type: uint8, max: 250 }
    reply: &ack { frame: ack }
  set-baud-rate:
    description: Change the meter's baud rate; then change edge.yaml to match
    hex: 73 {address} {baudRate}
    params:
      baudRate: { type: uint8, enum: { 0xB8: 300, 0xBB: 2400, 0xBD: 9600 } }
    reply: *ack
  reset-application:
    description: Make the meter send its usual telegram again
    hex: 73 {address} 50
    reply: *ack
