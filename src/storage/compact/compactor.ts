import { Batcher } from '../../platform/batcher.ts';
import type { Database } from '../../platform/database.ts';
import { BYTES_PER_STEP, compactAll, type DueHead } from './compact.ts';

/** A head is compacted after so many chunks, or bytes of them. That bounds what a reader has to go through. */
const DUE = { chunks: 64, bytes: 256 * 1024 };
/** Heads take turns by their ids, so many at once. These lie side by side, and change few pages. */
const NEIGHBOURS = 128;
const MAX_WAITING_BYTES = 16 * 1024 * 1024;
const LINGER_MS = 500;

/** Whether the chunk that a head has just got makes it so. */
export const isDue = ({ head, number, bytes }: DueHead & { number: number }): boolean =>
  (number + Math.floor(head / NEIGHBOURS)) % DUE.chunks === 0 || bytes >= DUE.bytes;

/** Compacts heads behind their writer. One that it misses is due again later. */
export class Compactor {
  readonly #waiting = new Map<number, Promise<unknown>>();
  readonly #steps: Batcher<DueHead>;
  #stopped = false;

  constructor(db: Database, onError: (error: unknown) => void) {
    this.#steps = new Batcher({
      run: async (heads) => {
        if (!this.#stopped) await compactAll(db, heads).catch(onError);
        for (const { head } of heads) this.#waiting.delete(head);
      },
      maxWeight: BYTES_PER_STEP,
      lingerMs: () => LINGER_MS,
      concurrency: 1,
    });
  }

  /** It holds the writer up only while compaction is far behind. */
  async add(heads: DueHead[]): Promise<void> {
    for (const head of heads)
      if (!this.#waiting.has(head.head)) this.#waiting.set(head.head, this.#steps.add(head, head.bytes));
    const behind = heads.filter(({ bytes }) => this.#steps.load + bytes > MAX_WAITING_BYTES);
    await Promise.all(behind.map(({ head }) => this.#waiting.get(head)));
  }

  stop(): Promise<void> {
    this.#stopped = true;
    return this.#steps.drain();
  }
}
