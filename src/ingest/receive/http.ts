import { isUtf8 } from 'node:buffer';
import { Problem } from '../../api/problem.ts';
import { linesOf } from '../../contract/firmware/line-protocol.ts';
import type { Clock } from '../../platform/clock.ts';
import { type Batch, newBatch, ofType } from '../batch.ts';
import { decodeMessage } from '../decode/decode.ts';
import { longestOn, type Message, spanOf } from '../message.ts';
import { countOf, EXAMPLES } from '../store/set-aside.ts';
import type { Store } from '../store/store.ts';
import { FairShare, MESSAGE_OVERHEAD, type Priority } from './fair-share.ts';

/** What may wait for the database before callers are asked to come back. */
const MAX_WAITING_BYTES = 32 * 1024 * 1024;
/** InfluxDB's clients send batches of thousands of lines. */
export const MAX_LINE_PROTOCOL_BYTES = 16 * 1024 * 1024;
const PIECE_BYTES = 256 * 1024;

/** How a body is to be read. */
export type Decoding = Pick<Message, 'channel' | 'topic' | 'precision'>;

export interface Outcome {
  stored: number;
  duplicates: number;
  setAside: number;
  reasons: string[];
}

export interface Posted {
  outcome: Outcome;
  /** Whether it was understood so far that it speaks of a device. */
  namesDevice: boolean;
}

/** Read, a long body would take a hundred times its size, so it is stored in pieces. Lines that are not UTF-8 would sink theirs. */
function* piecesOfLines(bytes: Buffer): Generator<Buffer> {
  const [isAllText, pieces] = [isUtf8(bytes), { text: '', other: '' }];
  for (const line of linesOf(bytes.toString('latin1'))) {
    const sort = isAllText || isUtf8(Buffer.from(line, 'latin1')) ? 'text' : 'other';
    if (pieces[sort] && pieces[sort].length + line.length > PIECE_BYTES) {
      yield Buffer.from(pieces[sort], 'latin1');
      pieces[sort] = '';
    }
    pieces[sort] += `${line}\n`;
  }
  for (const rest of Object.values(pieces)) if (rest) yield Buffer.from(rest, 'latin1');
}

function piecesOf(channel: Message['channel'], bytes: Buffer): Iterable<Buffer> {
  if (channel === 'influx') return piecesOfLines(bytes);
  if (bytes.length <= longestOn(channel)) return [bytes];
  throw new Problem(413, `the body is larger than the limit of ${longestOn(channel)} bytes`);
}

/** Stores what is sent over HTTP, without the queue. */
export class HttpIngest {
  readonly #store: Store;
  readonly #clock: Clock;
  readonly #shares = new FairShare();
  readonly #waiting = { ordinary: 0, bulk: 0 };
  #nextOrd = 0;

  constructor(store: Store, clock: Clock) {
    this.#clock = clock;
    this.#store = store;
  }

  /** Resolves after the commit. The body counts as waiting while `lookUp` asks the database, too. */
  async store(sender: string, bytes: Buffer, lookUp: () => Promise<Decoding>): Promise<Posted> {
    const [priority, receivedAt] = [this.#shares.priorityOf(sender, bytes.length), this.#clock.now()];
    if (this.#waiting[priority] > MAX_WAITING_BYTES)
      throw new Problem(503, 'the database is behind; nothing was stored, try again');
    const outcome: Outcome = { stored: 0, duplicates: 0, setAside: 0, reasons: [] };
    let namesDevice = false;
    this.#waiting[priority] += bytes.length + MESSAGE_OVERHEAD;
    try {
      const decoding = await lookUp();
      for (const piece of piecesOf(decoding.channel, bytes)) {
        const message = {
          ...decoding,
          sender,
          bytes: piece,
          length: piece.length,
          receivedAt,
          seq: 0,
          ord: this.#nextOrd,
        };
        this.#nextOrd += spanOf(piece.length);
        const { readings, events, stored = 0, named } = await this.#storeMessage(priority, message);
        const refused = ofType(events, 'set-aside');
        outcome.stored += stored;
        outcome.duplicates += readings.length - stored;
        outcome.setAside += countOf(refused);
        outcome.reasons.push(...refused.slice(0, EXAMPLES - outcome.reasons.length).map(({ reason }) => reason));
        namesDevice ||= named;
      }
    } finally {
      this.#waiting[priority] -= bytes.length + MESSAGE_OVERHEAD;
    }
    return { outcome, namesDevice };
  }

  async #storeMessage(priority: Priority, message: Message): Promise<Batch & { named: boolean }> {
    let batch = newBatch();
    let unreadable: string | undefined;
    let named = false;
    await this.#store.store(priority, message.sender, message.length, () => {
      batch = newBatch();
      const reason = decodeMessage(batch, message, this.#clock);
      named = batch.events.some(({ device }) => device);
      // Firmware shows nobody the answer, so its message is set aside all the same.
      if (message.channel === 'telemetry') unreadable = message.length > 0 ? reason : 'it is empty';
      return unreadable ? [] : [batch];
    });
    if (unreadable) throw new Problem(400, `the body is not JSON in UTF-8: ${unreadable.replace(/^not JSON: /, '')}`);
    return { ...batch, named };
  }
}
