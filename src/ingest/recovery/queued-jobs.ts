// Direct devices and hubs never send again, so the jobs with their messages are noted in Postgres until they are stored.
// One that is neither stored nor in the queue was lost by it.

import { iso } from '../../base/time.ts';
import { BRIEF_MS, type Database, jsonb, prepared, rows, type Sql } from '../../platform/database.ts';
import type { JobQueue } from '../../platform/queues.ts';
import { msSql } from '../../platform/time-range.ts';
import { repeat, within } from '../../platform/timing.ts';
import { type Message, spanOf } from '../message.ts';
import type { StoreJob } from '../receive/job.ts';
import { reportGaps } from '../store/gaps.ts';

const WRITE_MS = 250;
/** As many as a queue holds. Beyond these, while the database is away, a loss would go unnoticed. */
const MAX_UNWRITTEN = 100_000;
const JOBS_A_SWEEP = 2000;
const IS_STORED = `EXISTS (SELECT FROM stream s WHERE s.owner = '' AND s.id = j.stream AND stored @> int8range(first_seq, last_seq, '[]'))`;

export interface QueuedJob {
  queue: string;
  stream: string;
  first_seq: number;
  last_seq: number;
  messages: number;
  from_time: string;
  to_time: string;
}

/** Undefined if all its messages are gateways'. */
export function describeJob(queue: string, stream: string, all: Message[]): QueuedJob | undefined {
  const messages = all.filter(({ channel }) => channel !== 'records');
  const [first, last] = [messages[0], messages.at(-1)];
  if (!first || !last) return undefined;
  const numbers = { first_seq: first.seq, last_seq: last.seq + spanOf(last.length) - 1 };
  return {
    queue,
    stream,
    ...numbers,
    messages: messages.length,
    from_time: iso(first.receivedAt),
    to_time: iso(last.receivedAt),
  };
}

export const jobIdOf = ({ stream, first_seq }: Pick<QueuedJob, 'stream' | 'first_seq'>): string =>
  `${stream}-${first_seq}`;

/** Writes the notes of one ingest process. */
export class QueuedJobs {
  readonly #db: Sql;
  readonly #unwritten: QueuedJob[] = [];
  readonly #stop: () => Promise<void>;

  constructor(db: Sql) {
    this.#db = db;
    this.#stop = repeat(
      WRITE_MS,
      () => this.#write(),
      () => {},
    );
  }

  note(job: QueuedJob): void {
    if (this.#unwritten.length < MAX_UNWRITTEN) this.#unwritten.push(job);
  }

  async drain(): Promise<void> {
    await within(
      BRIEF_MS,
      'the database',
      this.#stop().then(() => this.#write()),
    ).catch(() => {});
  }

  async #write(): Promise<void> {
    const { length } = this.#unwritten;
    if (length === 0) return;
    await this.#db.query(
      `INSERT INTO queued_job SELECT * FROM jsonb_populate_recordset(NULL::queued_job, $1) j WHERE NOT ${IS_STORED} ON CONFLICT DO NOTHING`,
      [jsonb(this.#unwritten)],
    );
    this.#unwritten.splice(0, length);
  }
}

/** Makes a gap of the jobs that the queue has lost. Gives a sentence for the log if there are any. */
export async function reportLostJobs(
  db: Database,
  queues: JobQueue<StoreJob>[],
  now: number,
): Promise<string | undefined> {
  await prepared(db, `DELETE FROM queued_job j WHERE ${IS_STORED}`);
  const oldest = await prepared<QueuedJob>(
    db,
    `SELECT * FROM queued_job ORDER BY from_time, first_seq LIMIT ${JOBS_A_SWEEP}`,
  );
  const [absent, waiting] = [[] as QueuedJob[], new Set<string>()];
  for (const job of oldest) {
    // Those behind one that still waits are looked at when it is done.
    if (waiting.has(job.stream)) continue;
    if (await queues.find(({ name }) => name === job.queue)?.has(jobIdOf(job))) waiting.add(job.stream);
    else absent.push(job);
  }
  if (absent.length === 0) return undefined;
  return db.transaction(async (tx) => {
    // A job leaves the queue only after its commit, so one that has just done that is stored by now.
    const [lost] = await rows<{ messages: number; from: number; to: number }>(
      tx,
      `WITH lost AS (DELETE FROM queued_job j WHERE (stream, first_seq) IN (SELECT * FROM unnest($1::text[], $2::int8[]))
         AND NOT ${IS_STORED} RETURNING *)
       SELECT sum(messages) AS messages, ${msSql('min(from_time)')} AS "from", ${msSql('max(to_time)')} AS "to" FROM lost HAVING count(*) > 0`,
      absent.map(({ stream }) => stream),
      absent.map(({ first_seq }) => first_seq),
    );
    if (!lost) return undefined;
    const { messages, ...range } = lost;
    const detail = `the queue has lost ${messages} messages of direct devices or hubs`;
    await reportGaps(tx, [{ reason: 'queue-lost', detail, records: messages, range }], now);
    return detail;
  });
}
