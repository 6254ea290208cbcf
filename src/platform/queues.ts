import { once } from 'node:events';
import { createPostgresBackend, Queue, Worker } from 'bullmq';
import { Redis } from 'ioredis';

import { Mistake, messageOf } from '../contract/mistake.ts';
import { within } from './timing.ts';

export interface JobQueue<Data> {
  add(data: Data): Promise<void>;
  /** Jobs that wait or run. */
  depth(): Promise<number>;
  /** Resolves once it is working. A worker whose first contact fails would never try again. */
  work(concurrency: number, process: (data: Data) => Promise<void>): Promise<void>;
}

const ADD_LIMIT_MS = 5000;
/** Longer than a worker's blocking wait. A connection that owes an answer for this long is half open. */
const SILENT_REDIS_MS = 12_000;
const CLOSE_LIMIT_MS = 5000;
/** A job is tried until it succeeds: direct devices have been told that their messages are safe. */
const JOB_OPTIONS = { attempts: 2 ** 30, backoff: { type: 'fixed', delay: 1000 }, removeOnComplete: true };
/** Running a job twice is harmless, so a dead worker's jobs are taken over soon, and any number of times. */
const WORKER_OPTIONS = { lockDuration: 8000, stalledInterval: 2000, maxStalledCount: 2 ** 30, runRetryDelay: 500 };

interface Closable {
  close(force?: boolean): Promise<void>;
}

/** BullMQ on Redis or, without one, on Postgres. */
export class Queues {
  readonly #redis: Redis | undefined;
  readonly #postgres: { connectionString: string; migrate: true };
  readonly #warn: (message: string) => void;
  readonly #queues: Closable[] = [];
  readonly #workers: Closable[] = [];

  static async open(
    redisUrl: string | undefined,
    databaseUrl: string,
    warn: (message: string) => void,
  ): Promise<Queues> {
    if (!redisUrl) return new Queues(undefined, databaseUrl, warn);
    const redis = new Redis(redisUrl, {
      maxRetriesPerRequest: null,
      keepAlive: 10_000,
      socketTimeout: SILENT_REDIS_MS,
      retryStrategy: () => 250,
    });
    let problem: unknown;
    let connected = false;
    redis.on('error', (error) => {
      problem = error;
      if (connected) warn(`Redis: ${messageOf(error)}`);
    });
    try {
      await within(10_000, 'Redis', redis.ping());
      connected = true;
    } catch (error) {
      redis.disconnect();
      throw new Mistake(`cannot use Redis (${messageOf(problem ?? error)}); check REDIS_URL`);
    }
    return new Queues(redis, databaseUrl, warn);
  }

  private constructor(redis: Redis | undefined, databaseUrl: string, warn: (message: string) => void) {
    this.#redis = redis;
    const pool = {
      max: 4,
      connectionTimeoutMillis: 10_000,
      query_timeout: 30_000,
    };
    this.#postgres = { ...pool, connectionString: databaseUrl, migrate: true };
    this.#warn = warn;
  }

  async queue<Data>(name: string): Promise<JobQueue<Data>> {
    const options = { defaultJobOptions: JOB_OPTIONS, streams: { events: { maxLen: 100 } } };
    const queue = this.#redis
      ? new Queue(name, { ...options, connection: this.#redis, prefix: 'wireloom' })
      : (new Queue(name, { ...options, connection: this.#postgres }, createPostgresBackend) as unknown as Queue);
    queue.on('error', (error) => this.#warn(`queue ${name}: ${messageOf(error)}`));
    this.#queues.push(queue);
    await queue.waitUntilReady();
    const ask = <Result>(request: () => Promise<Result>): Promise<Result> =>
      within(ADD_LIMIT_MS, 'the queue', this.#whenConnected().then(request));
    return {
      add: async (data) => void (await ask(() => queue.add(name, data))),
      depth: () => ask(() => queue.getJobCountByTypes('waiting', 'active', 'delayed')),
      work: (concurrency, process) => this.#work(name, concurrency, process),
    };
  }

  /** Lets running jobs finish. */
  async stopWorking(): Promise<void> {
    await Promise.allSettled(this.#workers.map((worker) => within(CLOSE_LIMIT_MS, 'a worker', worker.close())));
  }

  async close(): Promise<void> {
    await Promise.allSettled(this.#queues.map((queue) => within(CLOSE_LIMIT_MS, 'a queue', queue.close())));
    this.#redis?.disconnect();
  }

  /** ioredis would keep every command of an outage in memory. */
  async #whenConnected(): Promise<void> {
    const redis = this.#redis;
    if (redis && redis.status !== 'ready') await once(redis, 'ready', { signal: AbortSignal.timeout(1000) });
  }

  async #work<Data>(name: string, concurrency: number, process: (data: Data) => Promise<void>): Promise<void> {
    const run = (job: { data: Data }): Promise<void> => process(job.data);
    const options = { ...WORKER_OPTIONS, concurrency };
    const worker = this.#redis
      ? new Worker(name, run, { ...options, connection: this.#redis, prefix: 'wireloom' })
      : (new Worker(name, run, { ...options, connection: this.#postgres }, createPostgresBackend) as unknown as Worker);
    worker.on('error', (error) => this.#warn(`worker ${name}: ${messageOf(error).replace(/job \S+/, 'a job')}`));
    worker.on('failed', (_, error) => this.#warn(`a job of ${name} will be tried again: ${messageOf(error)}`));
    this.#workers.push(worker);
    await worker.waitUntilReady();
  }
}
