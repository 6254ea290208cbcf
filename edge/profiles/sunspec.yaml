description: Solar inverters, their meters and batteries, by SunSpec's models over Modbus
driver: modbus
serial: { baudRate: 9600 }
timeout: 2s
poll: 5s
format: sunspec

# Registers count from a model's first after its id and length. An energy counter of 0 is one that is not kept.
models:
  # Inverters of one, two and three phases
  - id: [101, 102, 103]
    fields:
      amps: { register: 4, type: int16 }
      volts: { register: 11, type: int16 }
      watts: { register: 13, type: int16 }
      hertz: { register: 15, type: int16 }
      va: { register: 17, type: int16 }
      vars: { register: 19, type: int16 }
      pf: { register: 21, type: int16 }
      wh: { register: 24, type: int16 }
      dcAmps: { register: 26, type: int16 }
      dcVolts: { register: 28, type: int16 }
      dcWatts: { register: 30, type: int16 }
      degrees: { register: 35, type: int16 }
      events:
        register: 38
        type: uint32
        flags: &events
          0: [GROUND_FAULT, current leaks to the ground]
          1: [DC_OVER_VOLT, the DC voltage is too high]
          2: [AC_DISCONNECT, the AC switch is open]
          3: [DC_DISCONNECT, the DC switch is open]
          4: [GRID_DISCONNECT, the grid is off]
          5: [CABINET_OPEN, the cabinet is open]
          6: [MANUAL_SHUTDOWN, somebody has shut it down]
          7: [OVER_TEMP, it is too hot]
          8: [OVER_FREQUENCY, the grid's frequency is too high]
          9: [UNDER_FREQUENCY, the grid's frequency is too low]
          10: [AC_OVER_VOLT, the grid's voltage is too high]
          11: [AC_UNDER_VOLT, the grid's voltage is too low]
          12: [BLOWN_STRING_FUSE, a string's fuse has blown]
          13: [UNDER_TEMP, it is too cold]
          14: [MEMORY_LOSS, its memory or an internal link has failed]
          15: [HW_TEST_FAILURE, its self-test has failed]
    metrics:
      current: { register: 0, exponent: amps, unit: A }
      current-l1: { register: 1, exponent: amps, unit: A }
      current-l2: { register: 2, exponent: amps, unit: A }
      current-l3: { register: 3, exponent: amps, unit: A }
      voltage-l1-l2: { register: 5, exponent: volts, unit: V }
      voltage-l2-l3: { register: 6, exponent: volts, unit: V }
      voltage-l3-l1: { register: 7, exponent: volts, unit: V }
      voltage-l1: { register: 8, exponent: volts, unit: V }
      voltage-l2: { register: 9, exponent: volts, unit: V }
      voltage-l3: { register: 10, exponent: volts, unit: V }
      power: { register: 12, type: int16, exponent: watts, unit: W }
      # Without its scale factor, a grid's 50 or 60 Hz is still plain from the number of digits.
      frequency:
        { register: 14, exponent: "hertz ?? (raw >= 45000 ? -3 : raw >= 4500 && raw <= 6500 ? -2 : null)", unit: Hz }
      apparent-power: { register: 16, type: int16, exponent: va, unit: VA }
      reactive-power: { register: 18, type: int16, exponent: vars, unit: var }
      power-factor: { register: 20, type: int16, exponent: pf, unit: "%" }
      energy: { register: 22, type: uint32, missing: 0, exponent: wh, unit: Wh }
      dc-current: { register: 25, exponent: dcAmps, unit: A }
      dc-voltage: { register: 27, exponent: dcVolts, unit: V }
      dc-power: { register: 29, type: int16, exponent: dcWatts, unit: W }
      temperature: { register: 31, type: int16, exponent: degrees, unit: °C }
      sink-temperature: { register: 32, type: int16, exponent: degrees, unit: °C }
      state:
        register: 36
        enum:
          &states { 1: "off", 2: sleeping, 3: starting, 4: running, 5: throttled, 6: stopping, 7: fault, 8: standby }

  # The same in floats
  - id: [111, 112, 113]
    fields:
      events: { register: 48, type: uint32, flags: *events }
    metrics:
      current: { register: 0, type: float32, unit: A }
      current-l1: { register: 2, type: float32, unit: A }
      current-l2: { register: 4, type: float32, unit: A }
      current-l3: { register: 6, type: float32, unit: A }
      voltage-l1-l2: { register: 8, type: float32, unit: V }
      voltage-l2-l3: { register: 10, type: float32, unit: V }
      voltage-l3-l1: { register: 12, type: float32, unit: V }
      voltage-l1: { register: 14, type: float32, unit: V }
      voltage-l2: { register: 16, type: float32, unit: V }
      voltage-l3: { register: 18, type: float32, unit: V }
      power: { register: 20, type: float32, unit: W }
      frequency: { register: 22, type: float32, unit: Hz }
      apparent-power: { register: 24, type: float32, unit: VA }
      reactive-power: { register: 26, type: float32, unit: var }
      power-factor: { register: 28, type: float32, unit: "%" }
      energy: { register: 30, type: float32, unit: Wh }
      dc-current: { register: 32, type: float32, unit: A }
      dc-voltage: { register: 34, type: float32, unit: V }
      dc-power: { register: 36, type: float32, unit: W }
      temperature: { register: 38, type: float32, unit: °C }
      sink-temperature: { register: 40, type: float32, unit: °C }
      state: { register: 46, enum: *states }

  # Inverters by IEEE 1547
  - id: 701
    fields:
      amps: { register: 111, type: int16 }
      volts: { register: 112, type: int16 }
      hertz: { register: 113, type: int16 }
      watts: { register: 114, type: int16 }
      pf: { register: 115, type: int16 }
      va: { register: 116, type: int16 }
      vars: { register: 117, type: int16 }
      wh: { register: 118, type: int16 }
      degrees: { register: 120, type: int16 }
      events: { register: 4, type: uint32, flags: *events }
    metrics:
      power: { register: 8, type: int16, exponent: watts, unit: W }
      apparent-power: { register: 9, type: int16, exponent: va, unit: VA }
      reactive-power: { register: 10, type: int16, exponent: vars, unit: var }
      power-factor: { register: 11, type: int16, exponent: pf + 2, unit: "%" }
      current: { register: 12, type: int16, exponent: amps, unit: A }
      frequency: { register: 15, type: uint32, exponent: hertz, unit: Hz }
      energy: { register: 17, type: uint64, exponent: wh, unit: Wh }
      energy-absorbed: { register: 21, type: uint64, exponent: wh, unit: Wh }
      temperature: { register: 34, type: int16, exponent: degrees, unit: °C }
      sink-temperature: { register: 35, type: int16, exponent: degrees, unit: °C }
      current-l1: { register: 43, type: int16, exponent: amps, unit: A }
      voltage-l1: { register: 45, exponent: volts, unit: V }
      current-l2: { register: 66, type: int16, exponent: amps, unit: A }
      voltage-l2: { register: 68, exponent: volts, unit: V }
      current-l3: { register: 89, type: int16, exponent: amps, unit: A }
      voltage-l3: { register: 91, exponent: volts, unit: V }
      state:
        register: 2
        enum: { 0: "off", 1: sleeping, 2: starting, 3: running, 4: throttled, 5: stopping, 6: fault, 7: standby }

  # Controls. A limit holds once it is switched on.
  - id: 123
    fields:
      percent: { register: 21, type: int16 }
    metrics:
      connected: { register: 2, enum: &switch { 0: false, 1: true }, writable: true, poll: 1m }
      power-limit: { register: 3, exponent: percent, unit: "%", writable: true, poll: 1m }
      power-limit-on: { register: 7, enum: *switch, writable: true, poll: 1m }

  # The first four DC inputs
  - id: 160
    fields:
      amps: { register: 0, type: int16 }
      volts: { register: 1, type: int16 }
      watts: { register: 2, type: int16 }
    metrics:
      input1-current: { register: 17, exponent: amps, unit: A }
      input1-voltage: { register: 18, exponent: volts, unit: V }
      input1-power: { register: 19, exponent: watts, unit: W }
      input2-current: { register: 37, exponent: amps, unit: A }
      input2-voltage: { register: 38, exponent: volts, unit: V }
      input2-power: { register: 39, exponent: watts, unit: W }
      input3-current: { register: 57, exponent: amps, unit: A }
      input3-voltage: { register: 58, exponent: volts, unit: V }
      input3-power: { register: 59, exponent: watts, unit: W }
      input4-current: { register: 77, exponent: amps, unit: A }
      input4-voltage: { register: 78, exponent: volts, unit: V }
      input4-power: { register: 79, exponent: watts, unit: W }

  # Meters
  - id: [201, 202, 203, 204]
    fields:
      amps: { register: 4, type: int16 }
      volts: { register: 13, type: int16 }
      hertz: { register: 15, type: int16 }
      watts: { register: 20, type: int16 }
      wh: { register: 52, type: int16 }
      events:
        register: 103
        type: uint32
        flags: &meterEvents
          2: [POWER_FAILURE, the power or a phase is lost]
          3: [UNDER_VOLTAGE, a voltage is too low]
          4: [LOW_PF, the power factor is low]
          5: [OVER_CURRENT, a current is beyond the meter's range]
          6: [OVER_VOLTAGE, a voltage is beyond the meter's range]
          7: [MISSING_SENSOR, a sensor is not connected]
    metrics:
      meter-current-l1: { register: 1, type: int16, exponent: amps, unit: A }
      meter-current-l2: { register: 2, type: int16, exponent: amps, unit: A }
      meter-current-l3: { register: 3, type: int16, exponent: amps, unit: A }
      meter-voltage-l1: { register: 6, type: int16, exponent: volts, unit: V }
      meter-voltage-l2: { register: 7, type: int16, exponent: volts, unit: V }
      meter-voltage-l3: { register: 8, type: int16, exponent: volts, unit: V }
      meter-frequency: { register: 14, type: int16, exponent: hertz, unit: Hz }
      meter-power: { register: 16, type: int16, exponent: watts, unit: W }
      meter-power-l1: { register: 17, type: int16, exponent: watts, unit: W }
      meter-power-l2: { register: 18, type: int16, exponent: watts, unit: W }
      meter-power-l3: { register: 19, type: int16, exponent: watts, unit: W }
      meter-energy-export: { register: 36, type: uint32, missing: 0, exponent: wh, unit: Wh }
      meter-energy-import: { register: 44, type: uint32, missing: 0, exponent: wh, unit: Wh }
  - id: [211, 212, 213, 214]
    fields:
      events: { register: 122, type: uint32, flags: *meterEvents }
    metrics:
      meter-current-l1: { register: 2, type: float32, unit: A }
      meter-current-l2: { register: 4, type: float32, unit: A }
      meter-current-l3: { register: 6, type: float32, unit: A }
      meter-voltage-l1: { register: 10, type: float32, unit: V }
      meter-voltage-l2: { register: 12, type: float32, unit: V }
      meter-voltage-l3: { register: 14, type: float32, unit: V }
      meter-frequency: { register: 24, type: float32, unit: Hz }
      meter-power: { register: 26, type: float32, unit: W }
      meter-power-l1: { register: 28, type: float32, unit: W }
      meter-power-l2: { register: 30, type: float32, unit: W }
      meter-power-l3: { register: 32, type: float32, unit: W }
      meter-energy-export: { register: 58, type: float32, unit: Wh }
      meter-energy-import: { register: 66, type: float32, unit: Wh }

  # Batteries
  - id: 124
    fields:
      percent: { register: 20, type: int16 }
      volts: { register: 22, type: int16 }
    metrics:
      battery-soc: { register: 6, exponent: percent, unit: "%" }
      battery-voltage: { register: 8, exponent: volts, unit: V }
  - id: 713
    fields:
      percent: { register: 6, type: int16 }
    metrics:
      battery-soc: { register: 2, exponent: percent, unit: "%" }
      battery-health: { register: 3, exponent: percent, unit: "%" }
  - id: 802
    fields:
      percent: { register: 54, type: int16 }
      health: { register: 56, type: int16 }
      volts: { register: 57, type: int16 }
      amps: { register: 59, type: int16 }
      watts: { register: 61, type: int16 }
    metrics:
      battery-soc: { register: 9, exponent: percent, unit: "%" }
      battery-health: { register: 11, exponent: health, unit: "%" }
      battery-voltage: { register: 32, exponent: volts, unit: V }
      battery-current: { register: 42, type: int16, exponent: amps, unit: A }
      battery-power: { register: 45, type: int16, exponent: watts, unit: W }
