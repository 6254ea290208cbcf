import { setTimeout as sleep } from 'node:timers/promises';
import { codeOf } from '../../base/errors.ts';
import { type Database, LONG_TRANSACTION_MS, type Transaction } from '../../platform/database.ts';
import { lock, tryLock } from '../../platform/locks.ts';
import { connect, disconnect, liftTimeouts } from '../../platform/postgres/session.ts';
import { within } from '../../platform/timing.ts';
import { NO_PARTITION, PARTITIONED, type Period, periodOf, storedMonths } from '../partitions.ts';
import { quarterOf } from '../summaries.ts';
import { allowBlocks } from './allow-blocks.ts';
import { fitPeriods } from './periods.ts';
import { heapBytes, tidy, vacuum } from './reclaim.ts';
import { settle } from './settle.ts';
import { type Taken, takeLoose, takeRows } from './take.ts';

const STEP_LIMIT_MS = 120_000;
/** A series' rows lie all over their month, so a large one is gone through in stretches that the cache can hold. */
const BYTES_PER_STRETCH = 1024 ** 3;
/** After so many, the views' periods are fitted again, and a table is not left to autovacuum. */
const MANY_READINGS = 100_000;
const ROUNDS_ON_DEMAND = 3;
const LOOSE = 'partitions.block_loose';

export interface PackerOptions {
  /** It leaves the work to whoever is at it already, and rests between its steps. */
  background: boolean;
  /** `part` is what it is working on, and `readings` counts the whole round. */
  onProgress(part: string, readings: number): void;
  signal?: AbortSignal;
}

export interface Packed {
  readings: number;
  /** Whether an open transaction has kept an emptied table from being dropped. */
  spaceHeld: boolean;
}

class Busy extends Error {}

const patiently = <Result>(work: Promise<Result>): Promise<Result> => within(LONG_TRANSACTION_MS, 'the database', work);

async function lockPacking(tx: Transaction, wait: boolean): Promise<void> {
  if (wait) await lock(tx, 'packing');
  else if (!(await tryLock(tx, 'packing'))) throw new Busy();
}

/** Moves rows and loose blocks into settled blocks. Each step is a transaction, so it may be killed at any moment. */
export class Packer {
  readonly #db: Database;
  readonly #options: PackerOptions;
  #packed = 0;
  #held = false;
  /** A new process does not know what was packed since the periods were last fitted. */
  #unfitted = MANY_READINGS;

  constructor(db: Database, options: PackerOptions) {
    [this.#db, this.#options] = [db, options];
  }

  /** Packs what is older than `before`, and loose blocks where they have piled up. */
  async pack(before: number): Promise<Packed> {
    const { signal, background } = this.#options;
    const client = await connect(this.#db.address);
    const close = (): void => disconnect(client);
    signal?.addEventListener('abort', close);
    [this.#packed, this.#held] = [0, false];
    try {
      await allowBlocks(this.#db);
      await client.query(liftTimeouts('closed'));
      // A long round leaves much that was written meanwhile, which keeps its table from shrinking.
      for (let rounds = background ? 1 : ROUNDS_ON_DEMAND, packed = -1; rounds > 0 && this.#packed > packed; rounds--) {
        packed = this.#packed;
        await this.#round(client, before);
      }
      if (!background && this.#packed > 0) await patiently(vacuum(client, 'partitions.block_settled'));
      if (!background || this.#unfitted >= MANY_READINGS) await this.#fit();
    } catch (error) {
      if (!(error instanceof Busy || signal?.aborted)) throw error;
    } finally {
      signal?.removeEventListener('abort', close);
      close();
    }
    return { readings: this.#packed, spaceHeld: this.#held };
  }

  async #round(client: Transaction, before: number): Promise<void> {
    if (await patiently(heapBytes(client, LOOSE))) {
      await this.#drain('loose blocks', (tx, first) => takeLoose(tx, before, first));
      await this.#tidy(client, 'block', LOOSE, this.#packed);
    }
    const periods = (await storedMonths(this.#db)).map((month) => periodOf(Date.parse(month)));
    const due = periods.filter(({ from }) => from < before);
    for (const [index, period] of due.entries()) {
      const part = `${period.suffix.replace('_', '-')} (month ${index + 1} of ${due.length})`;
      await this.#packMonth(client, period, before, part).catch((error) => {
        // Retention, or another packer, has dropped it.
        if (!NO_PARTITION.includes(codeOf(error))) throw error;
        return client.query('ROLLBACK');
      });
      if (this.#unfitted >= 10 * MANY_READINGS) await this.#fit();
    }
  }

  async #packMonth(client: Transaction, { suffix, from, to }: Period, before: number, part: string): Promise<void> {
    const bytes = await patiently(heapBytes(client, `partitions.reading_${suffix}`));
    const [packedBefore, end] = [this.#packed, Math.min(to, before)];
    const stretches = Math.ceil((bytes ?? 0) / BYTES_PER_STRETCH);
    for (let stretch = 1; stretch <= stretches; stretch++) {
      const until = stretch === stretches ? end : quarterOf(from + ((end - from) * stretch) / stretches);
      await this.#drain(part, (tx, first) => takeRows(tx, suffix, until, first));
    }
    // The present month's tables are left alone while they are as they were made.
    if (!bytes && to > before) return;
    for (const parent of PARTITIONED)
      await this.#tidy(client, parent, `partitions.${parent}_${suffix}`, this.#packed - packedBefore);
  }

  async #drain(part: string, take: (tx: Transaction, first: number) => Promise<Taken>): Promise<void> {
    const { background, signal, onProgress } = this.#options;
    for (let next: number | undefined = 0; next !== undefined; ) {
      signal?.throwIfAborted();
      const [first, start]: [number, number] = [next, performance.now()];
      const taken = await this.#db.transaction(
        async (tx) => {
          await lockPacking(tx, !background);
          const taken = await take(tx, first);
          if (taken.all.length > 0) await settle(tx, taken.all);
          return taken;
        },
        background ? STEP_LIMIT_MS : LONG_TRANSACTION_MS,
      );
      const count = taken.all.reduce((total, { times }) => total + times.length, 0);
      [this.#packed, this.#unfitted, next] = [this.#packed + count, this.#unfitted + count, taken.next];
      if (count > 0) onProgress(part, this.#packed);
      if (background && count > 0) await sleep((performance.now() - start) / 2, undefined, { signal });
    }
  }

  /** Whoever holds one table is likely to hold the next too, so the others then wait for the next round. */
  async #tidy(client: Transaction, parent: string, table: string, taken: number): Promise<void> {
    const worthShrinking = taken >= (this.#options.background ? MANY_READINGS : 1);
    this.#held ||= (await patiently(tidy(client, parent, table, worthShrinking))) === 'held';
  }

  async #fit(): Promise<void> {
    await fitPeriods(this.#db);
    this.#unfitted = 0;
  }
}
