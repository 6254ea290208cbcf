import { once } from 'node:events';
import { connect, type Socket } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Connection, ConnectionEvents, Transport } from './transport.ts';

export interface TcpOptions {
  host: string;
  port: number;
  /** Milliseconds from connecting to the first write. */
  settle?: number;
}

const CONNECT_TIMEOUT_MS = 5000;
/** How long a server that closes after each answer is given to do so. */
const CLOSING_MS = 1000;
/** An unused socket that is closed after so long was found idle, not turned away. */
const IDLE_MS = 2000;

interface Line {
  socket: Socket;
  openedAt: number;
  settled: Promise<void>;
  closed: Promise<void>;
  /** Writes after which something came back. */
  answers: number;
  asked: boolean;
}

/** A connection that may outlast its sockets: some servers close after each answer, and many when idle. */
class TcpConnection implements Connection {
  readonly #options: TcpOptions;
  readonly #events: ConnectionEvents;
  readonly #redials: boolean;
  readonly #ended = new AbortController();
  #line: Line | undefined;
  #dialling: Promise<void> | undefined;
  #closesAfterAnswer = false;

  constructor(options: TcpOptions, events: ConnectionEvents, redials: boolean) {
    this.#options = options;
    this.#events = events;
    this.#redials = redials;
  }

  async dial(signal: AbortSignal): Promise<void> {
    const { host, port, settle = 0 } = this.#options;
    const socket = connect({ host, port, noDelay: true, keepAlive: true, keepAliveInitialDelay: 10_000 });
    let cause = new Error('the other side closed the connection');
    socket.setTimeout(CONNECT_TIMEOUT_MS, () => socket.destroy(new Error(`${host}:${port} does not answer`)));
    socket.on('error', (error) => {
      cause = error;
    });
    try {
      await once(socket, 'connect', { signal });
    } catch (error) {
      socket.destroy();
      throw error;
    }
    socket.setTimeout(0);
    const closed = new Promise<void>((resolve) => socket.on('close', () => resolve(this.#closed(line, cause))));
    const settled = settle ? Promise.race([closed, sleep(settle)]) : Promise.resolve();
    const line: Line = { socket, openedAt: performance.now(), settled, closed, answers: 0, asked: false };
    socket.on('data', (bytes: Buffer) => {
      line.answers += Number(line.asked);
      line.asked = false;
      this.#events.data(bytes);
    });
    this.#line = line;
  }

  write(bytes: Uint8Array): void {
    if (!this.#line) return;
    this.#line.asked = true;
    this.#line.socket.write(bytes);
  }

  async ready(): Promise<void> {
    const used = this.#line;
    // A request sent to a socket that is about to close is lost, and a command could not be sent again.
    if (used && used.answers > 0 && this.#closesAfterAnswer)
      this.#closesAfterAnswer = await Promise.race([used.closed.then(() => true), sleep(CLOSING_MS, false)]);
    for (let line: Line | undefined; !line || line !== this.#line; ) {
      await this.#dialling;
      line = this.#line;
      if (!line) return void (await once(this.#ended.signal, 'abort'));
      await line.settled;
    }
  }

  async close(): Promise<void> {
    this.#ended.abort();
    this.#line?.socket.destroy();
  }

  #closed({ answers, asked, openedAt }: Line, cause: Error): void {
    const { signal } = this.#ended;
    this.#line = undefined;
    const idle = !asked && performance.now() - openedAt >= IDLE_MS;
    if (signal.aborted || !this.#redials || !(answers > 0 || idle)) {
      this.#events.lost(cause);
      return;
    }
    if (answers > 0) this.#closesAfterAnswer = answers === 1;
    this.#dialling = this.dial(signal).catch(this.#events.lost);
    this.#events.replaced?.();
  }
}

/** With `redials`, a socket that has served and is then closed by the other side is replaced at once. */
export function tcpTransport(options: TcpOptions, redials = false): Transport {
  return {
    address: `${options.host}:${options.port}`,
    byteMs: 0,
    mayHang: true,
    async open(events, signal) {
      const connection = new TcpConnection(options, events, redials);
      await connection.dial(signal);
      return connection;
    },
  };
}
