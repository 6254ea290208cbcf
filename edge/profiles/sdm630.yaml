description: Eastron SDM630 three-phase energy meters
driver: modbus
serial: { baudRate: 9600, parity: none }
poll: 5s
maxGap: 16
maxRegisters: 80
plausible: { voltage-l1: [80, 300], voltage-average: [25, 300], frequency: [45, 65] }

metrics:
  voltage-l1: { ref: 30001, type: float32, unit: V }
  voltage-l2: { ref: 30003, type: float32, unit: V }
  voltage-l3: { ref: 30005, type: float32, unit: V }
  current-l1: { ref: 30007, type: float32, unit: A }
  current-l2: { ref: 30009, type: float32, unit: A }
  current-l3: { ref: 30011, type: float32, unit: A }
  power-l1: { ref: 30013, type: float32, unit: W }
  power-l2: { ref: 30015, type: float32, unit: W }
  power-l3: { ref: 30017, type: float32, unit: W }
  power-factor-l1: { ref: 30031, type: float32 }
  power-factor-l2: { ref: 30033, type: float32 }
  power-factor-l3: { ref: 30035, type: float32 }
  voltage-average: { ref: 30043, type: float32, unit: V }
  power: { ref: 30053, type: float32, unit: W }
  apparent-power: { ref: 30057, type: float32, unit: VA }
  reactive-power: { ref: 30061, type: float32, unit: var }
  power-factor: { ref: 30063, type: float32 }
  frequency: { ref: 30071, type: float32, unit: Hz }
  energy-import: { ref: 30073, type: float32, unit: kWh }
  energy-export: { ref: 30075, type: float32, unit: kWh }
  current-neutral: { ref: 30225, type: float32, unit: A }
  energy-total: { ref: 30343, type: float32, unit: kWh }

commands:
  set-address:
    description: Change the meter's address; then change edge.yaml to match
    instructions: &unlock Restart the meter afterwards
    hex: 10 0014 0002 04 {to}
    params:
      to: { type: float32, whole: true, min: 1, max: 247 }
  set-baud-rate:
    description: Change the meter's baud rate; then change edge.yaml to match
    instructions: *unlock
    hex: 10 001c 0002 04 {baudRate}
    params:
      baudRate: { type: float32, enum: { 0: 2400, 1: 4800, 2: 9600, 3: 19200, 4: 38400 } }
