import { randomBytes } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import {
  type ClockMessage,
  framesMessageSchema,
  parseMessage,
  statusMessageSchema,
  WIRE_VERSION,
} from '../contract/messages.ts';
import { messageOf } from '../contract/mistake.ts';
import { parseUpTopic, topic } from '../contract/topics.ts';
import { Batcher } from '../platform/batcher.ts';
import type { Broker } from '../platform/broker/broker.ts';
import { BRIEF_MS, type Database } from '../platform/database.ts';
import type { Metrics } from '../platform/metrics.ts';
import type { JobQueue } from '../platform/queues.ts';
import { repeat } from '../platform/timing.ts';

import { type HeardFrame, type HeardStatus, writeFrames, writeStatuses } from './gateway-status.ts';
import { type Envelope, keptLength, type Message, packJob, type StoreJob, spanOf } from './job.ts';

interface IngestOptions {
  db: Database;
  broker: Broker;
  queue: JobQueue<StoreJob>;
  warn(message: string): void;
  metrics: Metrics;
}

const JOB_BYTES = 256 * 1024;
/** What a waiting message takes in memory besides its bytes. */
const ENVELOPE_BYTES = 160;
const JOB_LINGER_MS = 20;
/** A job costs as much as some hundred small messages, so a flood of those is gathered for longer. */
const LINGER_MS_PER_MESSAGE = 0.08;
/** Past these, gateways' messages are let go: they stay in the spool and come again. */
const DEFER_AT_DEPTH = 1000;
const DEFER_AT_BYTES = 48 * 1024 * 1024;
/** Past this, direct devices wait for their PUBACK. */
const HOLD_AT_DEPTH = 100_000;
/** Only publishers that do not wait for a PUBACK can get past this. */
const DROP_AT_BYTES = 96 * 1024 * 1024;
const MAX_WAITING_STATUSES = 50_000;

/** Takes messages off the broker: data goes into jobs unread, and gateways' status is answered on the spot. */
export class Ingest {
  readonly #options: IngestOptions;
  readonly #stream = randomBytes(12).toString('hex');
  readonly #jobs: Batcher<Message>;
  readonly #statuses: Batcher<HeardStatus>;
  readonly #frames: Batcher<HeardFrame[]>;
  #nextSeq = 0;
  #lastJobLength = 0;
  #depth = 0;
  #stopping = false;

  constructor(options: IngestOptions) {
    const { db, warn } = options;
    const complain = (error: unknown): void => warn(`cannot store a gateway's status: ${messageOf(error)}`);
    const pace = { maxWeight: 2000, lingerMs: () => 50, concurrency: 1 };
    this.#options = options;
    this.#jobs = new Batcher({
      run: (batch) => this.#enqueue(batch),
      maxWeight: JOB_BYTES,
      lingerMs: () => Math.max(JOB_LINGER_MS, this.#lastJobLength * LINGER_MS_PER_MESSAGE),
      concurrency: 2,
    });
    this.#statuses = new Batcher({
      run: (batch) => db.transaction((tx) => writeStatuses(tx, batch), BRIEF_MS).catch(complain),
      ...pace,
    });
    this.#frames = new Batcher({
      run: (batch) => db.transaction((tx) => writeFrames(tx, batch.flat()), BRIEF_MS).catch(complain),
      ...pace,
    });
  }

  /** The result stops it, after what it holds is queued. */
  async start(): Promise<() => Promise<void>> {
    const { broker, queue } = this.#options;
    const stopConsuming = await broker.consume((name, payload) => this.#handle(name, payload));
    const measure = async (): Promise<void> => {
      this.#depth = await queue.depth();
    };
    const stopMeasuring = repeat(500, measure, () => {});
    return async () => {
      this.#stopping = true;
      await stopConsuming();
      await Promise.all([stopMeasuring(), this.#jobs.drain(), this.#statuses.drain(), this.#frames.drain()]);
    };
  }

  #handle(name: string, payload: Buffer): Promise<void> | undefined {
    const source = parseUpTopic(name);
    if (!source) return undefined;
    const { metrics, warn } = this.#options;
    metrics.messages.inc({ channel: source.channel });
    if (source.kind === 'device') {
      if (this.#jobs.load < DROP_AT_BYTES) return this.#gather(source.channel, source.id, payload);
      metrics.shed.inc({ kind: 'device' });
      warn('ingest is full, and lets messages of direct devices go unacknowledged');
      return Promise.reject(new Error('ingest is full'));
    }
    if (source.channel === 'status') this.#hearStatus(source.id, payload);
    else if (source.channel === 'frames') this.#hearFrames(source.id, payload);
    else if (this.#depth >= DEFER_AT_DEPTH || this.#jobs.load >= DEFER_AT_BYTES) metrics.shed.inc({ kind: 'gateway' });
    else this.#gather('records', source.id, payload).catch(() => {});
    return undefined;
  }

  #gather(channel: Envelope[0], sender: string, payload: Buffer): Promise<void> {
    const envelope: Envelope = [channel, sender, payload.length, Date.now(), this.#nextSeq];
    const kept = keptLength(payload.length);
    // Gateways number their own. Holes here would make the stream's stored ranges grow without end.
    if (channel !== 'records') this.#nextSeq += spanOf(payload.length);
    return this.#jobs.add(
      { envelope, bytes: kept < payload.length ? Buffer.from(payload.subarray(0, kept)) : payload },
      kept + ENVELOPE_BYTES,
    );
  }

  /** Tries until it works: adding a job twice is harmless. */
  async #enqueue(messages: Message[]): Promise<void> {
    this.#lastJobLength = messages.length;
    const job = packJob(this.#stream, messages);
    for (;;) {
      try {
        if (this.#depth >= HOLD_AT_DEPTH) throw new Error(`${this.#depth} jobs are waiting`);
        return await this.#options.queue.add(job);
      } catch (error) {
        if (this.#stopping) throw error;
        this.#options.warn(`cannot queue messages, holding them: ${messageOf(error)}`);
        await sleep(250);
      }
    }
  }

  #hearStatus(gateway: string, payload: Buffer): void {
    const parsed = parseMessage(statusMessageSchema, payload.toString());
    if ('reason' in parsed) {
      this.#options.warn(`refused the status of ${gateway}: ${parsed.reason}`);
      return;
    }
    const { stream, echo } = parsed.message;
    if (echo !== undefined) {
      const answer: ClockMessage = { v: WIRE_VERSION, stream, echo, now: Date.now() };
      this.#options.broker.publish(topic('gateway', gateway, 'clock'), JSON.stringify(answer));
    }
    if (this.#statuses.load < MAX_WAITING_STATUSES) void this.#statuses.add({ ...parsed.message, gateway }, 1);
  }

  #hearFrames(gateway: string, payload: Buffer): void {
    if (this.#frames.load >= MAX_WAITING_STATUSES) return;
    const parsed = parseMessage(framesMessageSchema, payload.toString());
    if ('reason' in parsed) {
      this.#options.warn(`refused the frames of ${gateway}: ${parsed.reason}`);
      return;
    }
    const frames = parsed.message.frames.map((frame) => ({ ...frame, gateway }));
    void this.#frames.add(frames, frames.length);
  }
}
