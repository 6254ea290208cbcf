import { once } from 'node:events';
import { createServer } from 'node:net';
import { defer } from './cleanup.ts';

/**
 * A Modbus TCP server on none of our code, with the habits of real ones.
 * `registers` maps numbers to values, for both tables; `habit` may take a request over by returning true.
 */
export async function registerServer(registers: Map<number, number>, habit = (_request) => false) {
  const requests = [];
  const sockets = [];
  const server = createServer((socket) => {
    const [connection, openedAt] = [sockets.push(socket), performance.now()];
    socket.on('error', () => {});
    socket.on('data', (frame) => {
      const [code, start, count] = [frame[7], frame.readUInt16BE(8), frame.readUInt16BE(10)];
      const values = Array.from({ length: code === 6 ? 1 : count }, (_, i) => registers.get(start + i));
      const data = values.flatMap((value) => [(value >> 8) & 255, value & 255]);
      const answer = code === 6 ? frame.subarray(7) : [code, data.length, ...data];
      const pdu = values.includes(undefined) ? [code + 0x80, 2] : answer;
      const reply = Buffer.from([...frame.subarray(0, 5), pdu.length + 1, frame[6], ...pdu]);
      const request = { code, start, count, connection, age: performance.now() - openedAt, socket, reply };
      requests.push(request);
      if (code === 6 && pdu === answer) registers.set(start, count);
      if (!habit(request)) socket.write(reply);
    });
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  defer(() => {
    for (const socket of sockets) socket.destroy();
    server.close();
  });
  return { tcp: { host: '127.0.0.1', port: server.address().port }, requests };
}

/** Values that follow each other from a register on. */
export const from = (start: number, values: number[]) => values.map((value, i) => [start + i, value]);
