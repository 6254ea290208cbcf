/** The edge.yaml that a new gateway starts from. */
export function edgeTemplate(gateway: string, brokerUrl: string, password: string): string {
  return `gateway: "${gateway}"
broker:
  url: "${brokerUrl}"
  password: "${password}"
spool: { dir: ./spool, maxSize: 1GB } # "commitEvery: 10s" spares an SD card; a power cut then loses that much
# uplink: { every: 30s } # spares a metered line; readings come that much later
# remoteConfig: true # lets the console add devices and change these links
links:
  # Describe your own devices here; "wireloom edge --check" lists the serial ports.
  # A device among "wireloom profiles" needs no driver, and "wireloom detect PORT" prints its lines:
  # - serial: { path: /dev/ttyUSB1 }
  #   devices: [{ name: meter, profile: dsmr }]
  - driver: telegram # telegram | usb2x | eurobot | stx-etx | modbus | custom | slcan | socketcan
    serial: { path: /dev/ttyUSB0, baudRate: 115200 } # or tcp: { host: 127.0.0.1, port: 7000 }
    devices:
      - name: soil-1
`;
}

/** Such a file for a gateway whose links come from the backend. */
export const withRemoteConfig = (template: string): string =>
  template.replace(/^# remoteConfig:.*/ms, 'remoteConfig: true # its links come from the console\nlinks: []\n');
