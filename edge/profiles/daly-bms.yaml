description: Daly battery management systems, on their UART or RS485 port
driver: custom
serial: { baudRate: 9600 }
gap: 50ms # some replies are several frames
framing: { start: 0xA5, size: 13, checksum: { type: sum8, includeStart: true } }

# A payload is the sender, the command, the length 8 and the data. The counts of cells and sensors are asked first.
poll:
  - { every: 10s, hex: 40 94 08 00 00 00 00 00 00 00 00, reply: { prefix: 01 94 } }
  - { every: 2s, hex: 40 90 08 00 00 00 00 00 00 00 00, reply: { prefix: 01 90 } }
  - { every: 10s, hex: 40 93 08 00 00 00 00 00 00 00 00, reply: { prefix: 01 93 } }
  - { every: 10s, hex: 40 95 08 00 00 00 00 00 00 00 00, reply: { prefix: 01 95 } }
  - { every: 10s, hex: 40 96 08 00 00 00 00 00 00 00 00, reply: { prefix: 01 96 } }
  - { every: 10s, hex: 40 98 08 00 00 00 00 00 00 00 00, reply: { prefix: 01 98 } }

messages:
  - prefix: 01 90 08
    metrics:
      voltage: { at: 3, type: uint16, scale: 0.1, unit: V }
      current: { at: 7, type: uint16, scale: 0.1, offset: -3000, unit: A }
      soc: { at: 9, type: uint16, scale: 0.1, unit: "%" }
  - prefix: 01 91 08
    metrics:
      cell-max: { at: 3, type: uint16, scale: 0.001, unit: V }
      cell-min: { at: 6, type: uint16, scale: 0.001, unit: V }
  - prefix: 01 92 08
    metrics:
      temperature-max: { at: 3, offset: -40, unit: °C }
      temperature-min: { at: 5, offset: -40, unit: °C }
  - prefix: 01 93 08
    metrics:
      state: { at: 3, enum: { 0: idle, 1: charging, 2: discharging } }
      charge-on: { at: 4 }
      discharge-on: { at: 5 }
      remaining: { at: 7, type: uint32, scale: 0.001, unit: Ah }
  - prefix: 01 94 08
    fields:
      cells: { at: 3, keep: true }
      sensors: { at: 4, keep: true }
    metrics:
      cycles: { at: 8, type: uint16 }
  # Places past the last cell or sensor hold zeros, or what the frame before had there.
  - prefix: 01 95 08
    fields:
      page: { at: 3 }
    repeat:
      count: 3
      from: 4
      step: 2
      first: 3 * page - 2
      when: n >= 1 && n <= (cells ?? 48)
      metrics:
        "cell{n}": { at: 0, type: uint16, scale: 0.001, when: raw > 0 || has(cells), unit: V }
  - prefix: 01 96 08
    fields:
      page: { at: 3 }
    repeat:
      count: 7
      from: 4
      first: 7 * page - 6
      when: n >= 1 && n <= (sensors ?? 16)
      metrics:
        "temperature{n}": { at: 0, missing: [0, 255], offset: -40, unit: °C }
  - prefix: 01 98 08
    byteOrder: little
    fields:
      alarms:
        at: 3
        type: uint32
        flags:
          0: [CELL_VOLTAGE_HIGH_1, a cell's voltage is high (warning)]
          1: [CELL_VOLTAGE_HIGH_2, a cell's voltage is high (protection)]
          2: [CELL_VOLTAGE_LOW_1, a cell's voltage is low (warning)]
          3: [CELL_VOLTAGE_LOW_2, a cell's voltage is low (protection)]
          4: [VOLTAGE_HIGH_1, the pack's voltage is high (warning)]
          5: [VOLTAGE_HIGH_2, the pack's voltage is high (protection)]
          6: [VOLTAGE_LOW_1, the pack's voltage is low (warning)]
          7: [VOLTAGE_LOW_2, the pack's voltage is low (protection)]
          8: [CHARGE_HOT_1, it is too hot to charge (warning)]
          9: [CHARGE_HOT_2, it is too hot to charge (protection)]
          10: [CHARGE_COLD_1, it is too cold to charge (warning)]
          11: [CHARGE_COLD_2, it is too cold to charge (protection)]
          12: [DISCHARGE_HOT_1, it is too hot to discharge (warning)]
          13: [DISCHARGE_HOT_2, it is too hot to discharge (protection)]
          14: [DISCHARGE_COLD_1, it is too cold to discharge (warning)]
          15: [DISCHARGE_COLD_2, it is too cold to discharge (protection)]
          16: [CHARGE_CURRENT_HIGH_1, the charging current is high (warning)]
          17: [CHARGE_CURRENT_HIGH_2, the charging current is high (protection)]
          18: [DISCHARGE_CURRENT_HIGH_1, the discharging current is high (warning)]
          19: [DISCHARGE_CURRENT_HIGH_2, the discharging current is high (protection)]
          20: [SOC_HIGH_1, the state of charge is high (warning)]
          21: [SOC_HIGH_2, the state of charge is high (protection)]
          22: [SOC_LOW_1, the state of charge is low (warning)]
          23: [SOC_LOW_2, the state of charge is low (protection)]
          24: [CELL_SPREAD_1, the cells' voltages differ (warning)]
          25: [CELL_SPREAD_2, the cells' voltages differ (protection)]
          26: [TEMPERATURE_SPREAD_1, the temperatures differ (warning)]
          27: [TEMPERATURE_SPREAD_2, the temperatures differ (protection)]
      failures:
        at: 7
        type: uint24
        value: (raw & 0xFFFFF) << 32 # so that the codes go on from those above
        flags:
          32: [CHARGE_SWITCH_HOT, the charge MOSFET is too hot]
          33: [DISCHARGE_SWITCH_HOT, the discharge MOSFET is too hot]
          34: [CHARGE_SWITCH_SENSOR, the charge MOSFET's temperature sensor has failed]
          35: [DISCHARGE_SWITCH_SENSOR, the discharge MOSFET's temperature sensor has failed]
          36: [CHARGE_SWITCH_STUCK, the charge MOSFET does not open]
          37: [DISCHARGE_SWITCH_STUCK, the discharge MOSFET does not open]
          38: [CHARGE_SWITCH_OPEN, the charge MOSFET does not close]
          39: [DISCHARGE_SWITCH_OPEN, the discharge MOSFET does not close]
          40: [FRONT_END, the measuring chip has failed]
          41: [CELL_WIRE, a cell's sense wire is off]
          42: [TEMPERATURE_SENSOR, a temperature sensor has failed]
          43: [EEPROM, the settings' memory has failed]
          44: [CLOCK, the clock has failed]
          45: [PRECHARGE, precharging has failed]
          46: [VEHICLE_LINK, the link to the vehicle has failed]
          47: [INTERNAL_LINK, an internal link has failed]
          48: [CURRENT_SENSOR, the current sensor has failed]
          49: [VOLTAGE_SENSOR, the pack's voltage cannot be measured]
          50: [SHORT_CIRCUIT, the short-circuit protection has tripped]
          51: [TOO_LOW_TO_CHARGE, the voltage is too low for charging]
  - prefix: "01"

commands:
  set-charge:
    description: Allow or forbid charging
    hex: 40 da 08 {on} 00 00 00 00 00 00 00
    params:
      "on": { type: boolean }
    reply: { prefix: 01 da, fields: { state: { at: 3 } } }
    succeeds: state == on
  set-discharge:
    description: Allow or forbid discharging
    hex: 40 d9 08 {on} 00 00 00 00 00 00 00
    params:
      "on": { type: boolean }
    reply: { prefix: 01 d9, fields: { state: { at: 3 } } }
    succeeds: state == on
  set-soc:
    description: Tell the BMS the state of charge
    hex: 40 21 08 00 00 00 00 00 00 {soc}
    params:
      soc: { type: uint16, scale: 0.1, max: 100, unit: "%" }
    reply: { prefix: 01 21, fields: { taken: { at: 3 } } }
    succeeds: taken == 1
