description: Voltronic inverters (Axpert, MPP Solar PIP and others) with the protocol PI30
driver: custom
serial: { baudRate: 2400 }
timeout: 2s
gap: 50ms
framing:
  - { direction: out, end: "\r", checksum: { type: crc16-xmodem, avoid: [0x28, 0x0D, 0x0A] } }
  - { start: (, end: "\r", checksum: { type: crc16-xmodem, includeStart: true, avoid: [0x28, 0x0D, 0x0A] } }
  # Some firmware raises a zero too.
  - { start: (, end: "\r", checksum: { type: crc16-xmodem, includeStart: true, avoid: [0x28, 0x0D, 0x0A, 0] } }

poll:
  - { every: 5s, text: QPIGS }
  - { every: 10s, text: QMOD }
  - { every: 10s, text: QPIWS }

# A reply does not say what it answers, so each is known by its shape.
separator: " "
messages:
  - match: '^\d{3}\.\d \d\d\.\d \d{3}\.\d \d\d\.\d \d{4,5} \d{4,5} \d{3} \d{3} (\S+ ){8}[01]{8}( |$)'
    metrics:
      grid-voltage: { column: 0, unit: V }
      grid-frequency: { column: 1, unit: Hz }
      output-voltage: { column: 2, unit: V }
      output-frequency: { column: 3, unit: Hz }
      apparent-power: { column: 4, unit: VA }
      power: { column: 5, unit: W }
      load: { column: 6, unit: "%" }
      bus-voltage: { column: 7, unit: V }
      battery-voltage: { column: 8, unit: V }
      charge-current: { column: 9, unit: A }
      soc: { column: 10, unit: "%" }
      temperature: { column: 11, unit: °C }
      panel-current: { column: 12, unit: A }
      panel-voltage: { column: 13, unit: V }
      discharge-current: { column: 15, unit: A }
      load-on: { column: 16, type: binary, bits: 4 }
      charging: { column: 16, type: binary, bits: 2 }
      panel-power: { column: 19, unit: W }
  - match: ^[PSLBFHYD]$
    metrics:
      mode:
        type: text
        enum: { P: starting, S: standby, L: line, B: battery, F: fault, H: power-saving, Y: bypass, D: shutdown }
  - match: ^[01]{32,36}$
    fields:
      warnings:
        type: text
        flags:
          1: [INVERTER_FAULT, the inverter has a fault]
          2: [BUS_OVER, the bus voltage is too high]
          3: [BUS_UNDER, the bus voltage is too low]
          4: [BUS_SOFT_FAIL, the bus did not start]
          5: [LINE_FAIL, the grid is absent]
          6: [OUTPUT_SHORT, the output is shorted]
          7: [OUTPUT_VOLTAGE_LOW, the inverter's voltage is too low]
          8: [OUTPUT_VOLTAGE_HIGH, the inverter's voltage is too high]
          9: [OVER_TEMPERATURE, the inverter is too hot]
          10: [FAN_LOCKED, a fan does not turn]
          11: [BATTERY_VOLTAGE_HIGH, the battery's voltage is too high]
          12: [BATTERY_LOW, the battery is low]
          14: [BATTERY_SHUTDOWN, the battery is below its cut-off voltage]
          16: [OVERLOAD, the output is overloaded]
          17: [EEPROM_FAULT, the settings' memory has a fault]
          18: [OVER_CURRENT, the inverter's current is too high]
          19: [INVERTER_SOFT_FAIL, the inverter did not start]
          20: [SELF_TEST_FAIL, the self-test failed]
          21: [OUTPUT_DC_OVER, the output has too much DC on it]
          22: [BATTERY_OPEN, no battery is connected]
          23: [CURRENT_SENSOR, the current sensor has failed]
          24: [BATTERY_SHORT, the battery is shorted]
          25: [POWER_LIMIT, the power is being limited]
          26: [PANEL_VOLTAGE_HIGH, the panels' voltage is too high]
          27: [MPPT_OVERLOAD_FAULT, the solar charger was overloaded and has stopped]
          28: [MPPT_OVERLOAD, the solar charger is overloaded]
          29: [BATTERY_TOO_LOW, the battery is too low to be charged]

errors:
  - { match: ^NAK$, name: NAK, description: the inverter refused the request }

commands:
  set-output-priority:
    description: Choose which source feeds the output first
    text: POP{source}
    params:
      source: { type: uint8, digits: 2, enum: { 0: grid, 1: solar, 2: solar-battery-grid } }
    reply: &ack { match: ^ACK$ }
  set-charger-priority:
    description: Choose which source charges the battery
    text: PCP{source}
    params:
      source: { type: uint8, digits: 2, enum: { 0: grid-first, 1: solar-first, 2: solar-and-grid, 3: solar-only } }
    reply: *ack
  set-float-voltage:
    description: Set the float voltage
    text: PBFT{volts}
    params:
      volts: &volts { type: number, min: 10, max: 64, digits: 2, decimals: 1, unit: V }
    reply: *ack
  set-cut-off-voltage:
    description: Set the battery voltage at which the inverter stops
    text: PSDV{volts}
    params:
      volts: *volts
    reply: *ack
