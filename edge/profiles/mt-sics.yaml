description: Mettler Toledo balances and scales, and others that speak MT-SICS
driver: custom
serial: { baudRate: 9600 }
# There is no checksum, so a line counts only if it has just the shape that is expected.
framing: { end: "\r\n" }

poll: { every: 1s, text: SI }

separator: " "
messages:
  - match: '^S ([SD] +-?\d+(\.\d+)? +(mg|g|kg|t|ct|lb|oz|ozt)|[-+I]) *$'
    fields:
      status:
        column: 1
        type: text
        codes:
          "+": [OVERLOAD, the load is above the range]
          "-": [UNDERLOAD, the load is below the range; is the pan in place?]
          I: [BUSY, the balance is busy with something else]
      # The unit follows the display.
      grams:
        column: 3
        type: text
        enum: { mg: 0.001, g: 1, kg: 1000, t: 1e6, ct: 0.2, lb: 453.59237, oz: 28.349523125, ozt: 31.1034768 }
    metrics:
      weight: { column: 2, value: raw * grams, unit: g }
      stable: { when: has(grams), value: status == "S" }
  - match: '^S [SD] +-?\d+(\.\d+)? +(PCS|pcs) *$'
    metrics:
      pieces: { column: 2 }
      stable: { column: 1, type: text, value: raw == "S" }
  - match: ^I4 A # its serial number, sent when it is switched on

errors:
  - {
      match: '^S [SD] +-?\d+(\.\d+)? +(?!(mg|g|kg|t|ct|lb|oz|ozt|PCS|pcs) *$)\S+ *$',
      name: UNKNOWN_UNIT,
      description: set the display to grams,
    }
  - { match: ^ES *$, name: SYNTAX_ERROR, description: the balance does not know the command }
  - { match: ^ET *$, name: TRANSMISSION_ERROR, description: the balance got a damaged command }
  - { match: ^EL *$, name: LOGIC_ERROR, description: the balance cannot do that now }
  - { match: ^(Z|T|TAC|C3) I *$, name: NOT_EXECUTED, description: the balance is busy or found no stable weight }
  - { match: "^[ZT] [-+] *$", name: OUT_OF_RANGE, description: the load is outside the range for that }
  - { match: ^C3 L *$, name: NO_INTERNAL_WEIGHT, description: the balance has no weight of its own }

commands:
  tare:
    description: Take the next stable weight as the tare
    text: T
    reply: { match: ^T S }
    timeout: 45s
  clear-tare:
    description: Forget the tare
    text: TAC
    reply: { match: ^TAC A }
  zero:
    description: Take the next stable weight as zero
    text: Z
    reply: { match: ^Z A }
    timeout: 45s
  calibrate:
    description: Adjust with the internal weight
    instructions: Leave the pan empty
    text: C3
    reply: { match: ^C3 A }
    timeout: 3m
