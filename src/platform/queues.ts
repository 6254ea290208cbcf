import { once } from 'node:events';
import { createPostgresBackend, DEFAULT_SCHEMA, type Job, Queue, runMigrations, Worker } from 'bullmq';
import { Redis } from 'ioredis';
import type pg from 'pg';
import { MINUTE_MS } from '../base/duration.ts';
import { messageOf } from '../base/errors.ts';
import { withdrawDefaultGrants } from './postgres/grants.ts';
import { type Address, createPool } from './postgres/session.ts';
import { openRedis } from './redis.ts';
import type { Settings } from './settings.ts';
import { repeat, within } from './timing.ts';

export interface JobQueue<Data> {
  name: string;
  /** Adding it again under the same `id` does nothing, while it is there. */
  add(data: Data, id?: string): Promise<void>;
  has(id: string): Promise<boolean>;
  /** Jobs that wait or run. */
  depth(): Promise<number>;
  /** The first of those that wait, of those that run, and of those that are to be tried again. */
  heads(): Promise<Data[]>;
  /** Resolves once it is working. A worker whose first contact fails would never try again. */
  work(concurrency: number, process: (data: Data) => Promise<void>): Promise<void>;
}

const ADD_LIMIT_MS = 5000;
const CLOSE_LIMIT_MS = 5000;
const RESCUE_MS = 5000;
const RETRY = {
  backoff: { type: 'fixed', delay: 1000 },
  removeOnComplete: true,
  removeOnFail: true,
  stackTraceLimit: 0,
};
/** Each of the four workers keeps one to listen on. */
const CONNECTIONS = 7;
/** After the clock is set back, BullMQ no longer looks for dead workers' jobs. One that has run this long is taken for such. */
const STUCK_MS = MINUTE_MS;
/** For jobs that are the only copy of their data. */
export const UNTIL_DONE = 2 ** 30;

interface Closable {
  close(force?: boolean): Promise<void>;
}

/** BullMQ on Redis or, without one, on Postgres. */
export class Queues {
  readonly #connection: Redis | pg.Pool;
  readonly #warn: (message: string) => void;
  readonly #lockMs: number;
  readonly #queues: Closable[] = [];
  readonly #workers: Closable[] = [];

  static async open(
    { redisUrl, waits }: Pick<Settings, 'redisUrl' | 'waits'>,
    { url }: Address,
    warn: (message: string) => void,
  ): Promise<Queues> {
    if (redisUrl) return new Queues(await openRedis(redisUrl, warn), waits.jobLock, warn);
    // A pool of BullMQ's own would name its schema at connection time, where a URL's options or a pooler undo that.
    const pool = createPool(
      { url, schema: DEFAULT_SCHEMA },
      { max: CONNECTIONS, query_timeout: 30_000, types: undefined },
    );
    const client = await pool.connect();
    try {
      await runMigrations(client);
      await withdrawDefaultGrants(client);
    } finally {
      client.release();
    }
    return new Queues(pool, waits.jobLock, warn);
  }

  private constructor(connection: Redis | pg.Pool, lockMs: number, warn: (message: string) => void) {
    this.#lockMs = lockMs;
    this.#connection = connection;
    this.#warn = warn;
  }

  get #redis(): Redis | undefined {
    return this.#connection instanceof Redis ? this.#connection : undefined;
  }

  get #postgres(): pg.Pool {
    return this.#connection as pg.Pool;
  }

  /** Rejects if Redis takes no writes, as a replica or a full one does. Postgres has a check of its own. */
  async probe(): Promise<void> {
    await this.#whenConnected();
    await this.#redis?.set('wireloom:probe', 1, 'EX', 60);
  }

  async queue<Data>(name: string, attempts: number): Promise<JobQueue<Data>> {
    const options = { defaultJobOptions: { ...RETRY, attempts }, streams: { events: { maxLen: 100 } } };
    const queue = this.#redis
      ? new Queue(name, { ...options, connection: this.#redis, prefix: 'wireloom' })
      : (new Queue(name, { ...options, connection: this.#postgres }, createPostgresBackend) as unknown as Queue);
    queue.on('error', (error) => this.#warn(`queue ${name}: ${messageOf(error)}`));
    this.#queues.push(queue);
    await queue.waitUntilReady();
    const ask = <Result>(request: () => Promise<Result>): Promise<Result> =>
      within(ADD_LIMIT_MS, 'the queue', this.#whenConnected().then(request));
    return {
      name,
      add: async (data, jobId) => void (await ask(() => queue.add(name, data, { jobId }))),
      has: async (id) => (await ask(() => queue.getJobState(id))) !== 'unknown',
      depth: () => ask(() => queue.getJobCountByTypes('waiting', 'active', 'delayed')),
      heads: async () =>
        (await ask(() => queue.getJobs(['waiting', 'active', 'delayed'], 0, 0, true))).flatMap(
          (job) => job?.data ?? [],
        ),
      work: (concurrency, process) => this.#work(queue, concurrency, process),
    };
  }

  /** Lets running jobs finish. */
  async stopWorking(): Promise<void> {
    await Promise.allSettled(this.#workers.map((worker) => within(CLOSE_LIMIT_MS, 'a worker', worker.close())));
  }

  async close(): Promise<void> {
    await Promise.allSettled(this.#queues.map((queue) => within(CLOSE_LIMIT_MS, 'a queue', queue.close())));
    if (this.#redis) this.#redis.disconnect();
    else await within(CLOSE_LIMIT_MS, 'the queue', this.#postgres.end());
  }

  /** ioredis would keep every command of an outage in memory. */
  async #whenConnected(): Promise<void> {
    const redis = this.#redis;
    if (redis && redis.status !== 'ready') await once(redis, 'ready', { signal: AbortSignal.timeout(1000) });
  }

  async #work<Data>(queue: Queue, concurrency: number, process: (data: Data) => Promise<void>): Promise<void> {
    const { name } = queue;
    const run = ({ data }: Job<Data>): Promise<void> => process(data);
    // Running a job twice is harmless, so a dead worker's jobs are taken over soon, and any number of times.
    const takeover = { lockDuration: this.#lockMs, stalledInterval: this.#lockMs / 4, maxStalledCount: UNTIL_DONE };
    const options = { ...takeover, runRetryDelay: 500, concurrency };
    const worker = this.#redis
      ? new Worker(name, run, { ...options, connection: this.#redis, prefix: 'wireloom' })
      : (new Worker(name, run, { ...options, connection: this.#postgres }, createPostgresBackend) as unknown as Worker);
    worker.on('error', (error) => this.#warn(`worker ${name}: ${messageOf(error).replace(/job \S+/, 'a job')}`));
    worker.on('failed', (_, error) => this.#warn(`a job of ${name} has failed: ${messageOf(error)}`));
    this.#workers.push(worker);
    await worker.waitUntilReady();
    this.#workers.push({
      close: repeat(
        RESCUE_MS,
        () => within(ADD_LIMIT_MS, 'the queue', this.#rescue(queue)),
        () => {},
      ),
    });
  }

  /** BullMQ goes by the system's clock. Once that is set back, what it stamped before would wait until that time comes again. */
  async #rescue(queue: Queue): Promise<void> {
    await this.#whenConnected();
    await queue.promoteJobs();
    // Redis expires locks by itself.
    if (this.#redis) return;
    for (;;) {
      const [job] = await queue.getJobs('active', 0, 0, true);
      const runningMs = Date.now() - (job?.processedOn ?? Date.now());
      if (!job || (runningMs > -this.#lockMs && runningMs < STUCK_MS)) return;
      await job.moveToWait();
    }
  }
}
