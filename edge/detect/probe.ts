import { setTimeout as sleep } from 'node:timers/promises';
import { pino } from 'pino';
import type { GatewayRecord } from '../../src/contract/records.ts';
import { concat } from '../../src/protocols/bytes.ts';
import { Decoder } from '../../src/protocols/decoder.ts';
import { encodeModbus, modbusFraming, READ, words } from '../../src/protocols/modbus/codec.ts';
import type { Profile, Profiles } from '../config/profiles.ts';
import { profileLink } from '../config/read-link.ts';
import { passingRecorder } from '../links/recorder.ts';
import { RunningLink } from '../links/running-link.ts';
import { isPlausible, type Line, nameOf, type Progress } from './detections.ts';
import { withPort } from './port.ts';

const TRIAL_MS = 3000;
/** After one of these, waiting longer shows nothing. */
const HOPELESS = ['TIMEOUT', 'ILLEGAL_FUNCTION', 'NO_SUNSPEC', 'NO_KNOWN_MODEL'];
/** Of a request and the reply to it. */
const EXCHANGE_BYTES = 17 + 4;
const LAST_REPLY_MS = 400;
const QUIET_MS = 40;

/** Runs a profile's polls, which only read, and says whether they gave the readings of such a device. */
export async function answers(
  path: string,
  line: Line,
  profile: Profile,
  known: Profiles,
  address?: number,
): Promise<boolean> {
  const device = { ...(address && { address }), ...('onOpen' in profile.device && { onOpen: null }) };
  const config = await profileLink(profile.name, known, { serial: { path, parity: 'none', ...line } }, device);
  const values = new Map<string, unknown>();
  let verdict: boolean | undefined;
  const hear = (record: GatewayRecord): void => {
    if (Array.isArray(record)) verdict ??= isPlausible(profile, values.set(record[2], record[3]));
    else if (record.type === 'error' && HOPELESS.includes(record.name)) verdict ??= false;
  };
  const link = new RunningLink(config, passingRecorder(hear), pino({ enabled: false }));
  link.start(() => {});
  for (const until = performance.now() + TRIAL_MS; verdict === undefined && performance.now() < until; )
    await sleep(20);
  await link.stop();
  return verdict === true;
}

export interface Scan {
  addresses: number[];
  /** Which tables are asked for their first two registers. */
  tables: (keyof typeof READ)[];
  /** How long each address is given. A reply names its sender, so a later one still counts. */
  patienceMs: number;
}

/** The addresses at which something answers a Modbus read, be it with an exception. */
export function scanModbus(
  path: string,
  line: Line,
  { addresses, tables, patienceMs }: Scan,
  progress: Progress,
): Promise<number[]> {
  const decoder = new Decoder(modbusFraming('rtu', 'reply'));
  const found = new Set<number>();
  let heardAt = 0;
  const note = (frames: ReturnType<typeof decoder.push>): void => {
    for (const frame of frames) if (frame.ok && frame.message.type === 'reply') found.add(frame.message.address);
  };
  const hear = (bytes: Uint8Array): void => {
    heardAt = performance.now();
    note(decoder.push(bytes));
  };
  return withPort(path, line, hear, async (write, byteMs) => {
    for (const [index, address] of addresses.entries()) {
      if (index % 50 === 0) {
        const range =
          addresses.length > 50 ? `${address} to ${addresses[index + 49] ?? addresses.at(-1)}` : addresses.join(', ');
        progress(`Reading Modbus addresses ${range} at ${nameOf(line)}`);
      }
      for (const table of tables) {
        write(encodeModbus({ address, function: READ[table], data: concat(words(0, 2)) }));
        await sleep(patienceMs + EXCHANGE_BYTES * byteMs);
        // A reply that is under way is not talked over, but a line that never falls quiet is not waited for.
        if (performance.now() - heardAt < QUIET_MS) await sleep(QUIET_MS + EXCHANGE_BYTES * byteMs);
        if (performance.now() - heardAt >= QUIET_MS) note(decoder.flush());
      }
    }
    await sleep(LAST_REPLY_MS);
    note(decoder.flush());
    return [...found].filter((address) => addresses.includes(address));
  });
}
