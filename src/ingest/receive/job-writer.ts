import { randomBytes } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { messageOf } from '../../base/errors.ts';
import { Batcher } from '../../platform/batcher.ts';
import type { JobQueue } from '../../platform/queues.ts';
import { repeat } from '../../platform/timing.ts';
import { keptLength, type Message, spanOf, workOf } from '../message.ts';
import { describeJob, jobIdOf, type QueuedJobs } from '../recovery/queued-jobs.ts';
import { MESSAGE_OVERHEAD } from './fair-share.ts';
import { encodeJob, type StoreJob } from './job.ts';

const JOB_BYTES = 256 * 1024;
const JOB_LINGER_MS = 20;
/** A job costs as much as some hundred small messages, so a flood of those is gathered for longer. */
const LINGER_MS_PER_MESSAGE = 0.08;
/** Each job also makes a transaction in each shard, so the messages of many senders are gathered for longer too. */
const LINGER_FOR_SENDERS = { msEach: 3, mostMs: 100 };
/** Past these, gateways' messages are let go: they stay in the spool and come again. */
const DEFER_AT_DEPTH = 1000;
const DEFER_AT_BYTES = 24 * 1024 * 1024;
/** Only publishers that do not wait for a PUBACK can get past this. */
const FULL_AT_BYTES = 64 * 1024 * 1024;

type Envelope = Pick<Message, 'channel' | 'sender' | 'topic' | 'receivedAt' | 'ord'>;

/** Gathers messages, unread, into the jobs of one queue. */
export class JobWriter {
  reachesQueue = true;
  readonly #queue: JobQueue<StoreJob>;
  readonly #queued: QueuedJobs;
  readonly #holdAtDepth: number;
  readonly #warn: (message: string) => void;
  readonly #stream = randomBytes(12).toString('hex');
  readonly #jobs = new Batcher<Message>({
    run: (messages) => this.#enqueue(messages),
    maxWeight: JOB_BYTES,
    lingerMs: () => this.#lingerMs,
    concurrency: 2,
  });
  readonly #stopMeasuring: () => Promise<void>;
  #nextSeq = 0;
  #lingerMs = JOB_LINGER_MS;
  #depth = 0;
  #stopping = false;

  /** Past `holdAtDepth` jobs, direct devices wait for their PUBACK. */
  constructor(queue: JobQueue<StoreJob>, queued: QueuedJobs, holdAtDepth: number, warn: (message: string) => void) {
    this.#queue = queue;
    this.#queued = queued;
    this.#holdAtDepth = holdAtDepth;
    this.#warn = warn;
    const measure = async (): Promise<void> => {
      this.#depth = await queue.depth();
      this.reachesQueue = true;
    };
    this.#stopMeasuring = repeat(500, measure, () => {
      this.reachesQueue = false;
    });
  }

  get busy(): boolean {
    return this.#depth >= DEFER_AT_DEPTH || this.#jobs.load >= DEFER_AT_BYTES;
  }

  get full(): boolean {
    return this.#jobs.load >= FULL_AT_BYTES;
  }

  /** Resolves once the message is in the queue. */
  add({ channel, sender, topic, receivedAt, ord }: Envelope, payload: Buffer): Promise<void> {
    const [{ length }, seq] = [payload, this.#nextSeq];
    const kept = keptLength(length, channel);
    // Gateways number their own. Holes here would make the stream's stored ranges grow without end.
    if (channel !== 'records') this.#nextSeq += spanOf(length);
    const bytes = kept < length ? Buffer.from(payload.subarray(0, kept)) : payload;
    const message: Message = { channel, sender, topic, length, receivedAt, seq, ord, bytes };
    return this.#jobs.add(message, workOf(message) + (topic?.length ?? 0) + MESSAGE_OVERHEAD);
  }

  /** From now on, what the queue does not take at once is given up, unacknowledged. */
  stopRetrying(): void {
    this.#stopping = true;
  }

  async drain(): Promise<void> {
    await Promise.all([this.#stopMeasuring(), this.#jobs.drain()]);
  }

  /** Tries until it works: adding a job twice is harmless. */
  async #enqueue(messages: Message[]): Promise<void> {
    const senders = new Set(messages.map(({ sender }) => sender)).size;
    const forSenders = Math.min(LINGER_FOR_SENDERS.mostMs, senders * LINGER_FOR_SENDERS.msEach);
    this.#lingerMs = Math.max(JOB_LINGER_MS, forSenders, messages.length * LINGER_MS_PER_MESSAGE);
    const [job, noted] = [encodeJob(this.#stream, messages), describeJob(this.#queue.name, this.#stream, messages)];
    for (;;) {
      try {
        if (this.#depth >= this.#holdAtDepth) throw new Error(`${this.#holdAtDepth} jobs are waiting`);
        await this.#queue.add(job, noted && jobIdOf(noted));
        return noted && this.#queued.note(noted);
      } catch (error) {
        if (this.#stopping) throw error;
        this.#warn(`cannot queue messages, holding them: ${messageOf(error)}`);
        await sleep(250);
      }
    }
  }
}
