import { spawnSync } from 'node:child_process';
import { readdir, stat } from 'node:fs/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import { SerialPort } from 'serialport';
import type { Transport } from './transport.ts';

export interface SerialOptions {
  path: string;
  baudRate: number;
  dataBits?: 5 | 6 | 7 | 8;
  parity?: 'none' | 'even' | 'odd';
  stopBits?: 1 | 2;
  /** Milliseconds from opening to the first write. */
  settle?: number;
}

const WATCH_INTERVAL_MS = 1000;

async function identity(path: string): Promise<string> {
  const { ino, rdev } = await stat(path);
  return `${ino}:${rdev}`;
}

export function serialTransport(options: SerialOptions): Transport {
  const { path, baudRate, dataBits = 8, parity = 'none', stopBits = 1, settle } = options;
  return {
    address: path,
    byteMs: ((1 + dataBits + (parity === 'none' ? 0 : 1) + stopBits) * 1000) / baudRate,
    async open({ data, lost }) {
      const port = new SerialPort({ path, baudRate, dataBits, parity, stopBits, autoOpen: false });
      const opened = await identity(path).catch(() => {
        throw new Error(`${path} does not exist; is the device plugged in?`);
      });
      await promisify(port.open.bind(port))();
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

export async function listSerialPorts(): Promise<string[]> {
  // The library asks udevadm, which small systems and containers lack.
  const udev = spawnSync('udevadm', ['--version']).status === 0 || process.platform !== 'linux';
  if (!udev)
    return (await readdir('/dev'))
      .filter((name) => /^tty(USB|ACM|AMA|S|mxc)\d/.test(name))
      .map((name) => `/dev/${name}`);
  const ports = await SerialPort.list();
  return ports.map(({ path, manufacturer, pnpId }) =>
    [path, manufacturer, pnpId && `/dev/serial/by-id/${pnpId}`].filter(Boolean).join('  '),
  );
}
