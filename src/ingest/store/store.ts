import { EventEmitter } from 'node:events';
import { crc32 } from 'node:zlib';
import { markAlarmsOf } from '../../alarms/changed-readings.ts';
import { WatchedMetrics } from '../../alarms/outbox/watched-metrics.ts';
import { codeOf, messageOf } from '../../base/errors.ts';
import { Batcher } from '../../platform/batcher.ts';
import type { Clock } from '../../platform/clock.ts';
import { type Database, DEADLOCK } from '../../platform/database.ts';
import { Compactor } from '../../storage/compact/compactor.ts';
import { dropOverwritten } from '../../storage/edit/overwrites.ts';
import { Deleted } from '../../storage/write/heads.ts';
import { type Batch, filterBatch, itemsOf, newBatch, sizeOf } from '../batch.ts';
import { PRIORITIES, type Priority } from '../receive/fair-share.ts';
import { Preparer } from './prepare.ts';
import { setAside } from './set-aside.ts';
import { NewEpoch, type Written, writeBatches } from './write-batches.ts';

/** A transaction locks its streams and heads. Sources share neither, so each keeps to one shard, and shards run side by side. */
const SHARDS = 4;
const BYTES_PER_TRANSACTION = 1_800_000;
/** Far more than so many bytes usually hold. */
const ITEMS_PER_TRANSACTION = 50_000;
/** A device deleted meanwhile is gone on a second look. */
const STALE = new Set([DEADLOCK, '23503']);

interface Waiting {
  read(): Iterable<Batch>;
  committed?: true;
  /** It proved too costly for an ordinary shard. */
  costly?: boolean;
}

/** Whether the data itself is at fault, so that trying again cannot help. */
function isPoison(error: unknown): boolean {
  return error instanceof RangeError || error instanceof TypeError || /^(21|22|23502|54)/.test(codeOf(error));
}

/** Stores batches exactly once. Callers that come together share a transaction. */
export class Store extends EventEmitter<{ stored: [Written] }> {
  /** What the latest transaction failed with, and when by the monotonic clock. */
  failure: { error: unknown; at: number } | undefined;
  readonly #db: Database;
  readonly #clock: Clock;
  readonly #compactor: Compactor;
  readonly #watched = new WatchedMetrics();
  readonly #preparer: Preparer;
  readonly #dropOverwritten: () => Promise<void>;
  readonly #shards = new Map(
    PRIORITIES.map((priority) => [priority, Array.from({ length: SHARDS }, () => this.#newShard(priority))]),
  );
  /** In which the preparer has learnt what it knows. */
  #epoch: string | undefined;

  constructor(db: Database, clock: Clock, warn: (message: string) => void) {
    super();
    this.#clock = clock;
    this.#db = db;
    this.#compactor = new Compactor(db, (error) => warn(`compaction: ${messageOf(error)}`));
    this.#preparer = new Preparer(db, clock, warn);
    // A worker does what this leaves undone.
    this.#dropOverwritten = () =>
      dropOverwritten(db, clock.present(), markAlarmsOf).catch((error) => warn(`overwriting: ${messageOf(error)}`));
  }

  /** Resolves after the commit. The bytes are read only when their turn has come, because read they take far more memory, and maybe twice. */
  async store(priority: Priority, source: string, bytes: number, read: () => Iterable<Batch>): Promise<void> {
    const waiting: Waiting = { read };
    await this.#shards
      .get(priority)
      ?.[crc32(source) % SHARDS]?.add(waiting, bytes + 1)
      .catch((error) => {
        if (!waiting.committed) throw error;
      });
    if (waiting.costly) await this.store('bulk', source, bytes, read);
  }

  close(): Promise<void> {
    return this.#compactor.stop();
  }

  #newShard(priority: Priority): Batcher<Waiting> {
    return new Batcher({
      run: async (callers) => {
        let [batches, size, read]: [Batch[], number, Waiting[]] = [[], 0, []];
        const commit = async (): Promise<void> => {
          if (batches.length > 0) await this.#storeSafely(batches);
          for (const caller of read) caller.committed = true;
          [batches, size, read] = [[], 0, []];
        };
        for (const caller of callers) {
          for (const batch of caller.read()) {
            caller.costly = priority === 'ordinary' && this.#preparer.isCostly(batch);
            if (caller.costly) break;
            if (size >= ITEMS_PER_TRANSACTION) await commit();
            batches.push(batch);
            size += sizeOf(batch);
          }
          read.push(caller);
        }
        await commit();
      },
      maxWeight: BYTES_PER_TRANSACTION,
      lingerMs: () => 0,
      concurrency: 1,
    });
  }

  async #storeSafely(batches: Batch[]): Promise<void> {
    try {
      await this.#storeFresh(batches);
    } catch (error) {
      if (!isPoison(error)) {
        this.failure = { error, at: performance.now() };
        throw error;
      }
      await this.#isolate(batches, error);
    }
  }

  /** Halves what the database refused until the record at fault stands alone, and sets that one aside. */
  async #isolate(batches: Batch[], error: unknown): Promise<void> {
    if (batches.length > 1) {
      await this.#storeSafely(batches.slice(0, batches.length >> 1));
      await this.#storeSafely(batches.slice(batches.length >> 1));
      return;
    }
    const [batch] = batches as [Batch];
    const { origin, gateway } = batch;
    const items = itemsOf(batch);
    const numbers = [...new Set(items.map(({ seq }) => seq))].sort((a, b) => a - b);
    if (origin && numbers.length > 1) {
      const middle = numbers[numbers.length >> 1] as number;
      const part = (first: number, last: number): Batch => ({
        ...filterBatch(batch, ({ seq }) => first <= seq && seq <= last),
        origin: { ...origin, range: [first, last] },
      });
      await this.#storeSafely([part(origin.range[0], middle - 1)]);
      await this.#storeSafely([part(middle, origin.range[1])]);
    } else {
      const reason = `the database refused it: ${messageOf(error)}`;
      Object.assign(
        batch,
        newBatch(
          gateway,
          items.map((item) => setAside(item, reason, this.#clock.now(), gateway)),
        ),
      );
      await this.#storeFresh(batches);
    }
  }

  async #storeFresh(batches: Batch[]): Promise<void> {
    for (let attempt = 1; ; attempt++) {
      try {
        const options = { clock: this.#clock, watched: this.#watched, preparedIn: this.#epoch };
        await this.#preparer.prepare(batches);
        const written = await this.#db.transaction((tx) => writeBatches(tx, batches, options));
        for (const [index, batch] of batches.entries()) batch.stored = written.readings[index];
        this.failure = undefined;
        queueMicrotask(() => this.emit('stored', written));
        this.#preparer.noteStored(batches);
        if (written.overwrites) await this.#dropOverwritten();
        return this.#compactor.add(written.due);
      } catch (error) {
        if (attempt === 4 || !(error instanceof Deleted || error instanceof NewEpoch || STALE.has(codeOf(error))))
          throw error;
        this.#preparer.forget();
        if (error instanceof NewEpoch) this.#epoch = error.epoch;
      }
    }
  }
}
