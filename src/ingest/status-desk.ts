import { LRUCache } from 'lru-cache';
import {
  type ClockMessage,
  framesMessageSchema,
  parseMessage,
  type StatusMessage,
  statusMessageSchema,
  WIRE_VERSION,
} from '../contract/messages.ts';
import { messageOf } from '../contract/mistake.ts';
import { MAX_MESSAGE_BYTES, topic } from '../contract/topics.ts';
import { markTwin, TWINS } from '../devices/twins.ts';
import { Batcher } from '../platform/batcher.ts';
import type { Broker } from '../platform/broker/broker.ts';
import { CLOSE_MS, clock, close } from '../platform/clock.ts';
import { BRIEF_MS, type Database, rows, type Transaction } from '../platform/database.ts';
import { FairShare, MESSAGE_OVERHEAD } from './fair-share.ts';
import { answerTime } from './gateway-clocks.ts';
import { type HeardFrame, type HeardStatus, writeFrames, writeStatuses } from './write-status.ts';

/** Of each gateway, on each of the two channels. What is passed over is outdated by the next message anyway. */
const BYTES_PER_SECOND = 1024 * 1024;
const MAX_WAITING_BYTES = 16 * 1024 * 1024;
/** One reconnect behind a dead line is no cause for worry; so many in half a minute are. */
const TAKEOVERS_OF_TWINS = 5;

/** Answers gateways' status on the spot, and stores it and their raw frames without the queue. */
export class StatusDesk {
  readonly #db: Database;
  readonly #broker: Broker;
  readonly #warn: (message: string) => void;
  /** The gateways whose clocks agreed with the time they went by, when they last said so. */
  readonly #punctual: Set<string>;
  readonly #shares = new FairShare(BYTES_PER_SECOND);
  readonly #takeovers = new LRUCache<string, number>({ max: 100_000, ttl: 30_000, noUpdateTTL: true });
  readonly #statuses = this.#writer<HeardStatus>(async (tx, statuses) => {
    for (const gateway of await writeStatuses(tx, statuses)) this.#warn(`gateway ${gateway}: ${TWINS}`);
  });
  readonly #frames = this.#writer<HeardFrame[]>((tx, frames) => writeFrames(tx, frames.flat()));

  static async open(db: Database, broker: Broker, warn: (message: string) => void): Promise<StatusDesk> {
    const punctual = await rows<{ id: string }>(db, 'SELECT id FROM gateway WHERE abs(clock_skew_ms) <= $1', CLOSE_MS);
    return new StatusDesk(db, broker, warn, new Set(punctual.map(({ id }) => id)));
  }

  private constructor(db: Database, broker: Broker, warn: (message: string) => void, punctual: Set<string>) {
    this.#db = db;
    this.#broker = broker;
    this.#warn = warn;
    this.#punctual = punctual;
  }

  hear(channel: 'status' | 'frames', gateway: string, payload: Buffer): void {
    const reason = this.#take(channel, gateway, payload);
    if (reason) this.#warn(`refused the ${channel} of ${gateway}: ${reason}`);
  }

  /** A connection has pushed out another with the same login. */
  hearTakeover(name: string): void {
    const count = (this.#takeovers.get(name) ?? 0) + 1;
    this.#takeovers.set(name, count);
    if (count !== TAKEOVERS_OF_TWINS) return;
    this.#warn(`${name}: ${TWINS}`);
    markTwin(this.#db, name).catch((error) => this.#warn(messageOf(error)));
  }

  async drain(): Promise<void> {
    await Promise.all([this.#statuses.drain(), this.#frames.drain()]);
  }

  #take(channel: 'status' | 'frames', gateway: string, payload: Buffer): string | undefined {
    const weight = payload.length + MESSAGE_OVERHEAD;
    if (payload.length > MAX_MESSAGE_BYTES) return `the message is longer than ${MAX_MESSAGE_BYTES} bytes`;
    if (this.#shares.paceOf(`${channel} ${gateway}`, payload.length) === 'bulk') return 'more than 1 MiB a second';
    if (channel === 'frames') {
      const parsed = parseMessage(framesMessageSchema, payload.toString());
      if ('reason' in parsed) return parsed.reason;
      const frames = parsed.message.frames.map((frame) => ({ ...frame, gateway }));
      if (this.#frames.load < MAX_WAITING_BYTES) void this.#frames.add(frames, weight);
    } else {
      const parsed = parseMessage(statusMessageSchema, payload.toString());
      if ('reason' in parsed) return parsed.reason;
      const status = { ...parsed.message, ...this.#tellTime(gateway, parsed.message), gateway };
      if (this.#statuses.load < MAX_WAITING_BYTES) void this.#statuses.add(status, weight);
    }
    return undefined;
  }

  #tellTime(gateway: string, status: StatusMessage): Pick<HeardStatus, 'clockLeadMs' | 'clockDoubt'> {
    const { stream, echo, clockSkewMs } = status;
    if (echo === undefined) return {};
    if (clockSkewMs !== undefined) this.#punctual[close(clockSkewMs, 0) ? 'add' : 'delete'](gateway);
    const { now, doubt } = answerTime(clock, status, this.#punctual.has(gateway));
    if (now !== undefined) {
      const answer: ClockMessage = { v: WIRE_VERSION, stream, echo, now };
      this.#broker.publish(topic('gateway', gateway, 'clock'), JSON.stringify(answer));
    }
    if (!doubt) return {};
    this.#warn(`gateway ${gateway}: ${doubt}`);
    return { clockDoubt: doubt, clockLeadMs: now && now - clock.now() };
  }

  #writer<Item>(write: (tx: Transaction, items: Item[]) => Promise<void>): Batcher<Item> {
    return new Batcher({
      run: (items) =>
        this.#db
          .transaction((tx) => write(tx, items), BRIEF_MS)
          .catch((error) => this.#warn(`cannot store a gateway's status: ${messageOf(error)}`)),
      maxWeight: 1024 * 1024,
      lingerMs: () => 50,
      concurrency: 1,
    });
  }
}
