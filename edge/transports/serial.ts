import { stat } from 'node:fs/promises';
import type { Readable } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import { missingPort, portProblem } from './serial-ports.ts';
import type { Transport } from './transport.ts';

export interface SerialOptions {
  path: string;
  baudRate: number;
  dataBits?: 5 | 6 | 7 | 8;
  parity?: 'none' | 'even' | 'odd';
  stopBits?: 1 | 2;
  /** Milliseconds from opening to the first write. */
  settle?: number;
  /** Milliseconds from the start of one read to that of the next. */
  gather?: number;
}

const WATCH_INTERVAL_MS = 1000;
/** A terminal gives at most 4 kB a read, so behind one of this size more may be waiting. */
const LARGE_READ = 3000;

function throttleReads(port: Readable, ms: number): void {
  const read = port._read.bind(port);
  let dueAt = 0;
  port.on('data', ({ length }: Buffer) => {
    if (length >= LARGE_READ) dueAt = 0;
  });
  port._read = (size) => {
    const [now, wait] = [performance.now(), dueAt - performance.now()];
    dueAt = Math.max(dueAt, now) + ms;
    if (wait > 0) setTimeout(read, wait, size);
    else read(size);
  };
}

async function identity(path: string): Promise<string> {
  const { ino, rdev } = await stat(path);
  return `${ino}:${rdev}`;
}

/** With `onlySerial`, the path is looked at before each opening, since it may lead elsewhere by then. */
export function serialTransport(options: SerialOptions, onlySerial = false): Transport {
  const { path, baudRate, dataBits = 8, parity = 'none', stopBits = 1, settle, gather } = options;
  return {
    address: path,
    byteMs: ((1 + dataBits + (parity === 'none' ? 0 : 1) + stopBits) * 1000) / baudRate,
    async open({ data, lost }) {
      const problem = onlySerial && (await portProblem(path));
      if (problem) throw new Error(problem.reason);
      // Not before it is needed: the backend checks links too, and opens none.
      const { SerialPort } = await import('serialport');
      const port = new SerialPort({ path, baudRate, dataBits, parity, stopBits, autoOpen: false });
      const opened = await identity(path).catch(() => {
        throw new Error(missingPort(path));
      });
      await promisify(port.open.bind(port))();
      if (gather) throttleReads(port, gather);
      port.on('data', data);
      port.on('error', lost);
      port.on('close', () => lost(new Error('the port was disconnected')));

      // A handle to an unplugged adapter can stay open and silent while a new one takes its name.
      const watch = setInterval(async () => {
        if ((await identity(path).catch(() => '')) !== opened) lost(new Error('the port was unplugged'));
      }, WATCH_INTERVAL_MS);
      const settled = settle ? sleep(settle) : undefined;
      return {
        write: (bytes) => void port.write(bytes),
        ready: settled && (() => settled),
        close() {
          clearInterval(watch);
          return new Promise((resolve) => port.close(() => resolve()));
        },
      };
    },
  };
}
