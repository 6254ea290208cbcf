export type DemoLink = 'soil-1' | 'soil-2' | 'adapter' | 'wheels' | 'silo' | 'meter' | 'house';

/** The demo's edge.yaml. It is kept in the data folder, as an example to copy from. */
export function demoEdgeFile(brokerUrl: string, ports: Record<DemoLink, number>): string {
  const tcp = (link: DemoLink): string => `tcp: { host: 127.0.0.1, port: ${ports[link]} }`;
  return `# Written anew at each start of the demo. All these devices are simulated.
gateway: demo
broker: { url: "${brokerUrl}", password: "\${GATEWAY_PASSWORD}" }
links:
  - ${tcp('house')}
    devices:
      - { name: house, profile: dsmr }
  - driver: telegram
    ${tcp('soil-1')}
    devices:
      - { name: soil-1, sendval: true }
  - driver: telegram
    ${tcp('soil-2')}
    devices:
      - { name: soil-2, poll: 5s }
  - driver: usb2x
    ${tcp('adapter')}
    canBitrate: 500000
    canPoll: 100ms
    devices:
      - name: adapter
      - name: pump
        messages:
          - id: 0x181
            metrics:
              pressure: { at: 0, type: uint16, scale: 0.01, unit: bar }
              temperature: { at: 2, type: int16, scale: 0.1, unit: °C }
      - name: motor
        tmcl:
          metrics:
            position: { parameter: 1, unit: steps }
            speed: { parameter: 3 }
  - driver: eurobot
    name: wheels
    ${tcp('wheels')}
    timeout: 100ms
    devices:
      - &wheel
        name: wheel-left
        address: 0xAA
        poll: { every: 1s, text: p }
        metrics:
          position: { at: 1, type: int32, unit: ticks }
      - { <<: *wheel, name: wheel-right, address: 0xAB }
  - driver: stx-etx
    ${tcp('silo')}
    devices:
      - name: silo
        poll: { every: 1s, text: "W?" }
        metrics:
          weight: { pattern: '^W (\\S+)', unit: kg }
        errors:
          - { match: ^E01, code: 1, name: UNKNOWN_COMMAND, description: the cell does not know the command }
          - { match: ^E02, code: 2, name: BAD_WEIGHT, description: the calibration weight is not usable }
        commands:
          tare: { description: Take the present load as zero, text: TARE }
          calibrate:
            description: Calibrate with a known load
            text: CAL {weight}
            params:
              weight: { type: number, unit: kg, min: 0 }
  - driver: modbus
    ${tcp('meter')}
    protocol: rtu
    devices:
      - name: meter
        address: 2
        poll: 500ms
        metrics:
          temperature: { table: holding, register: 16, type: int16, scale: 0.1, unit: °C }
          power: { table: holding, register: 17, unit: W }
`;
}
