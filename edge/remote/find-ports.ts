import { realpath } from 'node:fs/promises';
import { MAX_PORTS, type Port } from '../../src/contract/remote-config.ts';
import type { LinkConfig } from '../links/running-link.ts';
import { listSerialPorts } from '../transports/serial-ports.ts';

/** The serial ports of this machine, each with the link that has it. A link's port may lie where no others are sought. */
export async function findPorts(links: LinkConfig[]): Promise<Port[]> {
  const ports = new Map<string, Port>();
  for (const port of await listSerialPorts()) ports.set(port.device, { ...port, link: null });
  for (const { name, transport } of links) {
    const device = transport.byteMs > 0 && (await realpath(transport.address).catch(() => ''));
    if (device) ports.set(device, { path: transport.address, device, link: name });
  }
  return [...ports.values()].filter(({ path, device }) => path.length + device.length <= 1024).slice(0, MAX_PORTS);
}
