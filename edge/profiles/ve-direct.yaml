description: Victron solar chargers, battery monitors and inverters with a VE.Direct port
driver: custom
serial: { baudRate: 19200 }
framing:
  # Each line begins with the start mark, and all bytes of a block sum to zero.
  - name: block
    start: "\r\n"
    end: "Checksum\t"
    multiline: true
    checksum: { type: lrc, includeStart: true, afterEnd: true }
  # The bytes of a HEX frame sum to 0x55.
  - { name: hex, start: ":", end: "\n", encoding: odd-hex, checksum: { type: lrc, add: 0x55 }, interrupts: true }

frame: block
format: labelled-lines
fields:
  error:
    key: ERR
    codes:
      2: [BATTERY_VOLTAGE_HIGH, the battery's voltage is too high]
      17: [CHARGER_HOT, the charger is too hot]
      18: [CHARGER_OVERCURRENT, the charger's current is too high]
      19: [CHARGER_CURRENT_REVERSED, current flows back into the charger]
      20: [BULK_TIME_EXCEEDED, the bulk phase took longer than its limit]
      21: [CURRENT_SENSOR, the current sensor is off or broken]
      26: [TERMINALS_HOT, the terminals are too hot]
      28: [CONVERTER_FAULT, a power stage does not work]
      33: [PANEL_VOLTAGE_HIGH, the panels' voltage is too high]
      34: [PANEL_CURRENT_HIGH, the panels' current is too high]
      38: [INPUT_SHUT_DOWN, the input is off because the battery's voltage is too high]
      39: [INPUT_SHUT_DOWN_CURRENT, the input is off because current flowed while switched off]
      65: [PEER_LOST, one of the devices that charge together does not answer]
      66: [PEER_INCOMPATIBLE, the devices that charge together are set up differently]
      67: [BMS_LOST, the connection to the BMS is lost]
      68: [NETWORK_MISCONFIGURED, the network is set up wrongly]
      116: [CALIBRATION_LOST, the factory's calibration is lost]
      117: [BAD_FIRMWARE, the firmware does not fit the device]
      119: [BAD_SETTINGS, the settings are damaged]
  alarm:
    key: AR
    flags:
      0: [LOW_VOLTAGE, the battery's voltage is low]
      1: [HIGH_VOLTAGE, the battery's voltage is high]
      2: [LOW_SOC, the state of charge is low]
      3: [LOW_STARTER_VOLTAGE, the starter battery's voltage is low]
      4: [HIGH_STARTER_VOLTAGE, the starter battery's voltage is high]
      5: [LOW_TEMPERATURE, the temperature is low]
      6: [HIGH_TEMPERATURE, the temperature is high]
      7: [MID_VOLTAGE, the halves of the bank differ]
      8: [OVERLOAD, the inverter is overloaded]
      9: [DC_RIPPLE, the ripple on the battery's side is high]
      10: [LOW_AC_VOLTAGE, the output voltage is low]
      11: [HIGH_AC_VOLTAGE, the output voltage is high]
      12: [SHORT_CIRCUIT, the output is shorted]
      13: [BMS_LOCKOUT, the BMS forbids discharging]
metrics:
  voltage: { key: V, scale: 0.001, missing: &none "---", unit: V }
  current: { key: I, scale: 0.001, missing: *none, unit: A }
  power: { key: P, missing: *none, unit: W }
  starter-voltage: { key: VS, scale: 0.001, missing: *none, unit: V }
  mid-voltage: { key: VM, scale: 0.001, missing: *none, unit: V }
  temperature: { key: T, missing: *none, unit: °C }
  soc: { key: SOC, scale: 0.1, missing: *none, unit: "%" }
  consumed: { key: CE, scale: 0.001, missing: *none, unit: Ah }
  time-to-go: { key: TTG, missing: [*none, -1], unit: min }
  energy-discharged: { key: H17, scale: 0.01, missing: *none, unit: kWh }
  energy-charged: { key: H18, scale: 0.01, missing: *none, unit: kWh }
  cycles: { key: H4, missing: *none }
  panel-voltage: { key: VPV, scale: 0.001, unit: V }
  panel-power: { key: PPV, unit: W }
  load-current: { key: IL, scale: 0.001, unit: A }
  yield-total: { key: H19, scale: 0.01, unit: kWh }
  yield-today: { key: H20, scale: 0.01, unit: kWh }
  ac-voltage: { key: AC_OUT_V, scale: 0.01, unit: V }
  ac-current: { key: AC_OUT_I, scale: 0.1, unit: A }
  ac-apparent-power: { key: AC_OUT_S, unit: VA }
  load-on: { key: LOAD, type: text, enum: &switch { "ON": 1, "OFF": 0, "On": 1, "Off": 0 } }
  relay-on: { key: Relay, type: text, enum: *switch }
  state:
    key: CS
    enum:
      {
        0: "off",
        1: low-power,
        2: fault,
        3: bulk,
        4: absorption,
        5: float,
        6: storage,
        7: equalize,
        9: inverting,
        11: power-supply,
        245: starting,
        246: repeated-absorption,
        247: recondition,
        248: battery-safe,
        252: external,
      }

byteOrder: little
messages:
  - frame: hex
errors:
  - { frame: hex, prefix: "03", name: UNKNOWN_COMMAND, description: the device does not know the command }
  - { frame: hex, prefix: "04", name: FRAME_ERROR, description: the device could not read the request }
  - frame: hex
    match: '^[\x07\x08][\s\S]{2}[\x01-\x07]'
    code: { at: 3 }
    name: REFUSED
    codes:
      1: [UNKNOWN_REGISTER, the device does not have this register]
      2: [NOT_SUPPORTED, the register cannot be written]
      4: [BAD_PARAMETER, the value is out of range]

commands:
  ping:
    description: Ask for the firmware's version
    frame: hex
    hex: "01"
    reply: { frame: hex, prefix: "05" }
  read:
    description: Read a register; its value follows the first four bytes of the result
    frame: hex
    hex: 07 {register} 00
    params:
      register: { type: uint16 }
    reply: { frame: hex, prefix: "07" }
  set-load:
    description: Switch a solar charger's load output
    frame: hex
    hex: 08 ab ed 00 {mode}
    params:
      mode: { type: uint8, enum: { 0: "off", 1: auto, 4: "on" } }
    reply: { frame: hex, prefix: 08 ab ed 00 }
  synchronize:
    description: Tell a battery monitor that the battery is full
    frame: hex
    hex: 08 2c 10 00
    reply: { frame: hex, prefix: 08 2c 10 00 }
