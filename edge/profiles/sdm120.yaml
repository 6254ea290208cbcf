description: Eastron SDM120 single-phase energy meters
driver: modbus
serial: { baudRate: 2400, parity: none }
poll: 5s
maxGap: 8
maxRegisters: 80
plausible: { voltage: [80, 300], frequency: [45, 65] }

metrics:
  voltage: { ref: 30001, type: float32, unit: V }
  current: { ref: 30007, type: float32, unit: A }
  power: { ref: 30013, type: float32, unit: W }
  apparent-power: { ref: 30019, type: float32, unit: VA }
  reactive-power: { ref: 30025, type: float32, unit: var }
  power-factor: { ref: 30031, type: float32 }
  frequency: { ref: 30071, type: float32, unit: Hz }
  energy-import: { ref: 30073, type: float32, unit: kWh }
  energy-export: { ref: 30075, type: float32, unit: kWh }
  energy-total: { ref: 30343, type: float32, unit: kWh }

commands:
  set-address:
    description: Change the meter's address; then change edge.yaml to match
    instructions: &unlock Hold the meter's button until it shows -SET-, and restart it afterwards
    hex: 10 0014 0002 04 {to}
    params:
      to: { type: float32, whole: true, min: 1, max: 247 }
  set-baud-rate:
    description: Change the meter's baud rate; then change edge.yaml to match
    instructions: *unlock
    hex: 10 001c 0002 04 {baudRate}
    params:
      baudRate: { type: float32, enum: { 0: 2400, 1: 4800, 2: 9600, 5: 1200 } }
