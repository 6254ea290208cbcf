import { once } from 'node:events';
import { createServer } from 'node:net';
import { SimulatedDevice } from '../../edge/simulated/simulated-device.ts';
import { concat, fromText } from '../../src/protocols/bytes.ts';
import { encodeTelegram } from '../../src/protocols/telegram/codec.ts';
import { defer } from './cleanup.ts';

/** Says whatever bytes a test gives it, and keeps what it hears. */
export class RawDevice extends SimulatedDevice {
  heard = Buffer.alloc(0);
  onHear = (_bytes: Uint8Array) => {};

  say(bytes: Uint8Array | string) {
    this.send(typeof bytes === 'string' ? fromText(bytes) : bytes);
  }

  protected hear(bytes: Uint8Array) {
    this.heard = Buffer.concat([this.heard, bytes]);
    this.onHear(bytes);
  }
}

/** Values as the soil board frames them, 0 as an empty body. */
export const valueFrames = (values: number[]) =>
  Buffer.concat(values.map((value) => concat(encodeTelegram(fromText(`${value || ''}`)))));

/** A link whose device numbers its readings. */
export const countingLink = (transport, name = 'counter') => ({
  driver: 'telegram',
  ...transport,
  devices: [{ name, maxValue: 1e15 }],
});

/** A device on TCP that numbers its readings without a pause, each frame in two writes. `end` gives all that it said. */
export async function busyCounter(name = 'counter') {
  const [said, sockets] = [[], []];
  let rest = Buffer.alloc(0);
  const server = createServer({ noDelay: true }, (socket) => sockets.push(socket.on('error', () => {})));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const timer = setInterval(() => {
    if (sockets.length === 0) return;
    const frame = valueFrames([said.push(said.length + 1)]);
    sockets.at(-1).write(Buffer.concat([rest, frame.subarray(0, 3)]));
    rest = frame.subarray(3);
  }, 10);
  defer(() => {
    clearInterval(timer);
    for (const socket of sockets) socket.destroy();
    server.close();
  });
  return {
    link: { ...countingLink({ tcp: { host: '127.0.0.1', port: server.address().port } }, name), frameTimeout: '1m' },
    connections: () => sockets.length,
    end() {
      clearInterval(timer);
      sockets.at(-1).write(rest);
      return said;
    },
  };
}
