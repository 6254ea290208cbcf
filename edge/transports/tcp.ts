import { once } from 'node:events';
import { connect } from 'node:net';
import type { Transport } from './transport.ts';

export interface TcpOptions {
  host: string;
  port: number;
}

const CONNECT_TIMEOUT_MS = 5000;

export function tcpTransport({ host, port }: TcpOptions): Transport {
  return {
    address: `${host}:${port}`,
    byteMs: 0,
    async open({ data, lost }, signal) {
      const socket = connect({ host, port, noDelay: true, keepAlive: true, keepAliveInitialDelay: 10_000 });
      socket.setTimeout(CONNECT_TIMEOUT_MS, () => socket.destroy(new Error(`${host}:${port} does not answer`)));
      socket.on('error', lost);
      try {
        await once(socket, 'connect', { signal });
      } catch (error) {
        socket.destroy();
        throw error;
      }
      socket.setTimeout(0);
      socket.on('data', data);
      socket.on('close', () => lost(new Error('the other side closed the connection')));
      return { write: (bytes) => void socket.write(bytes), close: async () => void socket.destroy() };
    },
  };
}
