import { type ChildProcessByStdio, execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { getDefaultHighWaterMark, type Readable, setDefaultHighWaterMark } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { codeOf, messageOf } from '../../src/base/errors.ts';
import { NO_BYTES, toText } from '../../src/protocols/bytes.ts';
import { unsentLine } from '../../src/protocols/socketcan/candump.ts';
import { CAN_GATHER_MS, type Transport } from './transport.ts';

/** candump says nothing when it is listening, and ends within this time when it cannot. */
const STARTING_MS = 250;
const SENDING_MS = 5000;
/** After so much, the agent is behind, and reads on at once. */
const LARGE_READ = 8 * 1024;
const MAX_LINE = 64 * 1024;
/** Lets the kernel hold about half a second of a full bus, if net.core.rmem_max allows it. */
const SOCKET_BUFFER = 2 * 1024 * 1024;

const CAUSES: [RegExp, string][] = [
  [/ENOENT/, 'candump and cansend are needed; install can-utils'],
  [/No such device/i, 'there is no such CAN interface; "ip link" lists them'],
  [/Network is down|interface down/i, 'the interface is down; "ip link set … up type can bitrate …" starts it'],
  [/Address family not supported/i, 'this kernel has no CAN, or has not loaded the module can-raw'],
  [/No buffer space/i, 'the transmit queue is full; no node may be acknowledging frames'],
  [/not CAN FD capable/i, 'the interface is not set up for CAN FD'],
];

const explained = (said: string): string => CAUSES.find(([pattern]) => pattern.test(said))?.[1] ?? messageOf(said);

const environment = (): NodeJS.ProcessEnv => ({ PATH: process.env.PATH, LC_ALL: 'C' });

/** Its output is not read ahead while it is paused. Node has no option for that but its default. */
function startCandump(name: string): ChildProcessByStdio<null, Readable, Readable> {
  // The filter lets all frames through, and all error frames.
  const options = ['-L', '-d', '-r', String(SOCKET_BUFFER), `${name},0:0,#FFFFFFFF`];
  const usual = getDefaultHighWaterMark(false);
  setDefaultHighWaterMark(false, 1);
  try {
    return spawn('candump', options, { env: environment(), stdio: ['ignore', 'pipe', 'pipe'] });
  } finally {
    setDefaultHighWaterMark(false, usual);
  }
}

/** A SocketCAN interface through the programs of can-utils. It reads candump's log, and takes one frame a write. */
export function canUtilsTransport(name: string): Transport {
  return {
    address: name,
    byteMs: 0,
    async open({ data, lost }, signal) {
      const dump = startCandump(name);
      let said = '';
      dump.stderr.on('data', (text) => {
        said = `${said}${text}`.slice(-512);
      });
      // Only whole lines go on, so that one about cansend can stand between any two.
      let [rest, chunks] = [NO_BYTES, 0];
      dump.stdout.on('data', (chunk: Buffer) => {
        const bytes = rest.length > 0 ? Buffer.concat([rest, chunk]) : chunk;
        const end = bytes.length > MAX_LINE && !bytes.includes(10) ? bytes.length : bytes.lastIndexOf(10) + 1;
        rest = bytes.subarray(end);
        if (end > 0) data(bytes.subarray(0, end));
        // After a pause come the line that Node had read ahead, and then all that has gathered.
        if (++chunks % 2 > 0 || chunk.length > LARGE_READ) return;
        dump.stdout.pause();
        setTimeout(() => dump.stdout.resume(), CAN_GATHER_MS);
      });
      const ended = once(dump, 'close').then(
        ([code, by]) => new Error(`${name}: ${explained(said) || `candump ended with ${by ?? code}`}`),
        (error) => new Error(`${name}: ${explained(messageOf(error))}`),
      );
      const close = async (): Promise<void> => {
        dump.kill('SIGKILL');
        await ended;
      };
      const failure = await Promise.race([ended, sleep(STARTING_MS, undefined, { signal }).catch(() => {})]);
      if (failure) throw failure;
      void ended.then(lost);
      return {
        write(bytes) {
          const frame = toText(bytes).trim();
          execFile('cansend', [name, frame], { env: environment(), timeout: SENDING_MS }, (error, stdout, stderr) => {
            // Of one that was killed, nobody knows whether it had sent.
            if (error && !error.signal) data(unsentLine(frame, explained(stderr || stdout || codeOf(error))));
          });
        },
        close,
      };
    },
  };
}
