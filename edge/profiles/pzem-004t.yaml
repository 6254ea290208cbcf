description: Peacefair PZEM-004T v3, PZEM-014 and PZEM-016 AC energy meters
driver: modbus
serial: { baudRate: 9600, parity: none }
functions: { 0x42: 0 } # the reply to its reset has no data
poll: 2s
wordOrder: little
plausible: { voltage: [80, 280], frequency: [45, 65] }

metrics:
  voltage: { table: input, register: 0, scale: 0.1, unit: V }
  current: { table: input, register: 1, type: uint32, scale: 0.001, unit: A }
  power: { table: input, register: 3, type: uint32, scale: 0.1, unit: W }
  energy: { table: input, register: 5, type: uint32, unit: Wh }
  frequency: { table: input, register: 7, scale: 0.1, unit: Hz }
  power-factor: { table: input, register: 8, scale: 0.01 }
  alarm:
    table: input
    register: 9
    value: raw != 0
    codes:
      1: [POWER_ALARM, the power is above the alarm's threshold]

commands:
  reset-energy:
    description: Set the energy counter to zero
    hex: "42"
  set-alarm:
    description: Set the power above which the alarm is raised
    hex: 06 0001 {watts}
    params:
      watts: { type: uint16, max: 25000, unit: W }
  set-address:
    description: Change the meter's address; then change edge.yaml to match
    hex: 06 0002 {to}
    params:
      to: { type: uint16, min: 1, max: 247 }
