import { LRUCache } from 'lru-cache';
import type { Logins } from '../../access/logins/logins.ts';
import { messageOf } from '../../base/errors.ts';
import {
  BINARY_VERSION,
  type ClockMessage,
  framesMessageSchema,
  parseMessage,
  type StatusMessage,
  statusMessageSchema,
  WIRE_VERSION,
} from '../../contract/messages.ts';
import { MAX_MESSAGE_BYTES, topic } from '../../contract/topics.ts';
import { DUPLICATE_WARNING, markDuplicate } from '../../devices/duplicate-clients.ts';
import type { GatewayRequests } from '../../devices/gateway-requests.ts';
import { Batcher } from '../../platform/batcher.ts';
import type { Broker } from '../../platform/broker/broker.ts';
import { upTo } from '../../platform/cache-limit.ts';
import { CLOSE_MS, type Clock, close } from '../../platform/clock.ts';
import { BRIEF_MS, type Database, rows } from '../../platform/database.ts';
import { emitEvents } from '../../platform/events.ts';
import { repeat, within } from '../../platform/timing.ts';
import type { Vault } from '../../platform/vault.ts';
import { FairShare, MESSAGE_OVERHEAD } from '../receive/fair-share.ts';
import { compareKept } from '../recovery/resending.ts';
import { answerTime } from './gateway-clocks.ts';
import {
  type ReceivedFrame,
  type ReceivedStatus,
  writeFrames,
  writeSignsOfLife,
  writeStatuses,
} from './write-status.ts';

/** Of each gateway, on each of the two channels. What is passed over is outdated by the next message anyway. */
const BYTES_PER_SECOND = 1024 * 1024;
const MAX_WAITING_BYTES = 16 * 1024 * 1024;
/** One reconnect behind a dead line is no cause for worry; so many in half a minute are. */
const TAKEOVERS_OF_DUPLICATES = 5;
/** Signs of life that follow each other more closely are not written down. */
const SIGN_OF_LIFE_MS = 2000;
const REVIEW_MS = 1000;
const MAX_MISSED = 100_000;

interface StatusParts {
  db: Database;
  clock: Clock;
  vault: Vault;
  logins: Logins;
  broker: Broker;
  requests: GatewayRequests;
  warn(message: string): void;
}

type Answer = Pick<ReceivedStatus, 'gateway' | 'kept' | 'passwordDigest'>;

interface ReceivedFrames {
  gateway: string;
  frames: ReceivedFrame[];
  answered?: boolean;
}

/** Answers gateways' status on the spot, and stores it and their raw frames without the queue. */
export class StatusHandler {
  readonly #parts: StatusParts;
  /** The gateways whose clocks agreed with the time they went by, when they last said so. */
  readonly #punctual: Set<string>;
  readonly #shares = new FairShare(BYTES_PER_SECOND);
  readonly #takeovers = new LRUCache<string, number>({ ...upTo(100_000), ttl: 30_000, noUpdateTTL: true });
  readonly #heardLately = new LRUCache<string, true>({ ...upTo(100_000), ttl: SIGN_OF_LIFE_MS });
  /** The latest status of each gateway that the database did not take. One with a `pace` will not soon repeat it. */
  readonly #missed = new LRUCache<string, ReceivedStatus>(upTo(MAX_MISSED));
  readonly #statuses = this.#writer<ReceivedStatus>((statuses) => this.#storeStatuses(statuses));
  readonly #answers = this.#writer<Answer>((answers) => this.#takeAnswers(answers));
  readonly #frames = this.#writer<ReceivedFrames>((messages) => this.#storeFrames(messages));
  readonly #signsOfLife = this.#writer<string>(async (gateways) => {
    for (const gateway of await this.#parts.db.transaction((tx) => writeSignsOfLife(tx, gateways), BRIEF_MS))
      this.#parts.requests.status(gateway);
  });
  #revision = '';
  #stopReviewing = async (): Promise<void> => {};

  static async open(options: StatusParts): Promise<StatusHandler> {
    const found = 'SELECT id FROM gateway WHERE abs(clock_skew_ms) <= $1';
    const punctual = await rows<{ id: string }>(options.db, found, CLOSE_MS);
    return new StatusHandler(options, new Set(punctual.map(({ id }) => id)));
  }

  private constructor(parts: StatusParts, punctual: Set<string>) {
    this.#parts = parts;
    this.#punctual = punctual;
  }

  /** Call it once answers can be heard. */
  startRequesting(): void {
    this.#stopReviewing = repeat(
      REVIEW_MS,
      () => this.#review(),
      () => {},
    );
  }

  /** Records in version 2, or an empty message in their place. */
  receiveSignOfLife(gateway: string): void {
    if (this.#heardLately.has(gateway) || this.#signsOfLife.load >= MAX_WAITING_BYTES) return;
    this.#heardLately.set(gateway, true);
    void this.#signsOfLife.add(gateway, MESSAGE_OVERHEAD);
  }

  receive(channel: 'status' | 'frames', gateway: string, payload: Buffer): void {
    const reason = this.#take(channel, gateway, payload);
    if (reason) this.#parts.warn(`refused the ${channel} of ${gateway}: ${reason}`);
  }

  /** A connection has pushed out another with the same login. */
  noteTakeover(name: string): void {
    const count = (this.#takeovers.get(name) ?? 0) + 1;
    this.#takeovers.set(name, count);
    if (count !== TAKEOVERS_OF_DUPLICATES) return;
    this.#parts.warn(`${name}: ${DUPLICATE_WARNING}`);
    markDuplicate(this.#parts.db, name).catch((error) => this.#parts.warn(messageOf(error)));
  }

  async drain(): Promise<void> {
    await within(BRIEF_MS, 'the database', this.#stopReviewing()).catch(() => {});
    await Promise.all([this.#statuses, this.#answers, this.#frames, this.#signsOfLife].map((writer) => writer.drain()));
  }

  /** Asks for the statuses that would otherwise come late: all after a start or a change of the clock, and the missed ones. */
  async #review(): Promise<void> {
    // While the broker is away, statuses and last wills are missed too.
    const revision = `${this.#parts.clock.revision} ${this.#parts.broker.connected}`;
    if (revision !== this.#revision) await this.#parts.requests.everyStatus();
    this.#revision = revision;
    if (this.#missed.size === 0) return;
    await this.#parts.db.query('SELECT');
    for (const status of [...this.#missed.values()]) {
      if (!status.online) void this.#statuses.add(status, MESSAGE_OVERHEAD);
      else this.#parts.requests.status(status.gateway);
    }
  }

  async #storeStatuses(statuses: ReceivedStatus[]): Promise<void> {
    try {
      const { duplicates, unsure } = await this.#parts.db.transaction(
        (tx) => writeStatuses(tx, this.#parts.vault, statuses),
        BRIEF_MS,
      );
      for (const { gateway } of statuses) this.#missed.delete(gateway);
      for (const gateway of duplicates) this.#parts.warn(`gateway ${gateway}: ${DUPLICATE_WARNING}`);
      for (const gateway of unsure) this.#parts.requests.status(gateway);
    } catch (error) {
      for (const { links, config, ...status } of statuses)
        if (status.pace || !status.online) this.#missed.set(status.gateway, status);
      throw error;
    }
  }

  /** One that fails is asked for again. */
  async #takeAnswers(answers: Answer[]): Promise<void> {
    for (const answer of answers)
      await this.#takeAnswer(answer).catch((error) =>
        this.#parts.warn(`cannot take the answer of ${answer.gateway}: ${messageOf(error)}`),
      );
  }

  async #takeAnswer({ gateway, kept, passwordDigest }: Answer): Promise<void> {
    if (passwordDigest) await this.#parts.logins.confirm(gateway, passwordDigest);
    const missing = kept ? await compareKept(this.#parts, gateway, kept) : [];
    if (missing.length > 0) this.#parts.requests.once(gateway, { ask: 'resend', missing });
  }

  #storeFrames(messages: ReceivedFrames[]): Promise<void> {
    return this.#parts.db.transaction(async (tx) => {
      await writeFrames(
        tx,
        messages.flatMap(({ frames }) => frames),
      );
      const answers = messages.filter(({ answered }) => answered);
      await emitEvents(
        tx,
        answers.map(({ gateway }) => ({ type: 'frames', data: { gateway } })),
      );
    }, BRIEF_MS);
  }

  #take(channel: 'status' | 'frames', gateway: string, payload: Buffer): string | undefined {
    const weight = payload.length + MESSAGE_OVERHEAD;
    if (payload.length > MAX_MESSAGE_BYTES) return `the message is longer than ${MAX_MESSAGE_BYTES} bytes`;
    if (this.#shares.priorityOf(`${channel} ${gateway}`, payload.length) === 'bulk') return 'more than 1 MiB a second';
    if (channel === 'frames') {
      const parsed = parseMessage(framesMessageSchema, payload.toString());
      if ('reason' in parsed) return parsed.reason;
      const frames = parsed.message.frames.map((frame) => ({ ...frame, gateway }));
      if (this.#frames.load < MAX_WAITING_BYTES) void this.#frames.add({ ...parsed.message, gateway, frames }, weight);
    } else {
      const parsed = parseMessage(statusMessageSchema, payload.toString());
      if ('reason' in parsed) return parsed.reason;
      const { kept, passwordDigest, ...told } = parsed.message;
      if ((kept || passwordDigest) && this.#answers.load < MAX_WAITING_BYTES)
        void this.#answers.add({ gateway, kept, passwordDigest }, weight);
      const status = { ...told, ...this.#tellTime(gateway, told), gateway };
      if (this.#statuses.load < MAX_WAITING_BYTES) void this.#statuses.add(status, weight);
    }
    return undefined;
  }

  #tellTime(gateway: string, status: StatusMessage): Pick<ReceivedStatus, 'clockLeadMs' | 'clockDoubt'> {
    const { stream, echo, clockSkewMs, pace } = status;
    if (echo === undefined) return {};
    if (clockSkewMs !== undefined) this.#punctual[close(clockSkewMs, 0) ? 'add' : 'delete'](gateway);
    const { now, doubt } = answerTime(this.#parts.clock, status, this.#punctual.has(gateway));
    if (now !== undefined) {
      const answer: ClockMessage = { v: WIRE_VERSION, stream, echo, now, wire: pace && BINARY_VERSION };
      this.#parts.broker.publish(topic('gateway', gateway, 'clock'), JSON.stringify(answer));
    }
    if (!doubt) return {};
    this.#parts.warn(`gateway ${gateway}: ${doubt}`);
    return { clockDoubt: doubt, clockLeadMs: now && now - this.#parts.clock.now() };
  }

  #writer<Item>(write: (items: Item[]) => Promise<void>): Batcher<Item> {
    return new Batcher({
      run: (items) =>
        write(items).catch((error) => this.#parts.warn(`cannot store a gateway's status: ${messageOf(error)}`)),
      maxWeight: 1024 * 1024,
      lingerMs: () => 50,
      concurrency: 1,
    });
  }
}
