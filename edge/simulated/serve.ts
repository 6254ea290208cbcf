import { once } from 'node:events';
import { type AddressInfo, createServer, type Socket } from 'node:net';
import { messageOf, UserError } from '../../src/base/errors.ts';
import { serialTransport } from '../transports/serial.ts';
import type { SimulatedDevice } from './simulated-device.ts';

/** What happens to a device's bytes on their way. */
export type Line = (bytes: Uint8Array) => Uint8Array;

const CLEAN: Line = (bytes) => bytes;
const SOCKET_LIMIT = 1024 * 1024;

/** Damages this share of the device's writes: a flipped bit, a lost byte or a stray one. */
export function noisyLine(share: number, random: () => number = Math.random): Line {
  return (bytes) => {
    if (random() >= share) return bytes;
    const damaged = [...bytes];
    const [kind, place, byte] = [3, bytes.length, 256].map((range) => Math.floor(random() * range)) as [
      number,
      number,
      number,
    ];
    if (kind === 0) damaged[place] = (damaged[place] ?? 0) ^ (1 << (byte % 8));
    else if (kind === 1) damaged.splice(place, 1);
    else damaged.splice(place, 0, byte);
    return Uint8Array.from(damaged);
  };
}

export interface Served {
  close(): Promise<void>;
}

/** Like a serial device server: one client at a time, and the newest wins. */
export async function serveOnTcp(
  device: SimulatedDevice,
  { host = '127.0.0.1', port = 0, line = CLEAN }: { host?: string; port?: number; line?: Line } = {},
): Promise<Served & { port: number }> {
  let client: Socket | undefined;
  device.output = (bytes) => {
    if (client?.writable && client.writableLength < SOCKET_LIMIT) client.write(line(bytes));
  };
  const server = createServer({ noDelay: true }, (socket) => {
    client?.destroy();
    client = socket;
    socket.on('data', (bytes) => device.receive(bytes));
    socket.on('error', () => socket.destroy());
  });
  await once(server.listen(port, host), 'listening').catch((error) => {
    throw new UserError(`cannot listen on ${host}:${port} (${messageOf(error)}); choose another port`);
  });
  return {
    port: (server.address() as AddressInfo).port,
    async close() {
      client?.destroy();
      await once(server.close(), 'close');
    },
  };
}

export async function serveOnSerial(
  device: SimulatedDevice,
  { path, baudRate, line = CLEAN, lost }: { path: string; baudRate: number; line?: Line; lost(cause: unknown): void },
): Promise<Served> {
  const events = { data: (bytes: Uint8Array) => device.receive(bytes), lost };
  const connection = await serialTransport({ path, baudRate })
    .open(events, new AbortController().signal)
    .catch((error) => {
      throw new UserError(`cannot open the serial port: ${messageOf(error)}`);
    });
  device.output = (bytes) => connection.write(line(bytes));
  return {
    close() {
      device.output = () => {};
      return connection.close();
    },
  };
}
