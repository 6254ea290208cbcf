interface BatcherOptions<Item> {
  run(items: Item[]): Promise<void>;
  /** A batch takes items until it weighs this much. */
  maxWeight: number;
  /** How long after the start of one batch the next may start, unless it is full. */
  lingerMs: () => number;
  concurrency: number;
}

interface Batch<Item> {
  items: Item[];
  weight: number;
  ripe: boolean;
  done: Promise<void>;
  settle(outcome: Promise<void>): void;
}

/** Gathers items into batches, which grow by themselves while earlier ones are still running. */
export class Batcher<Item> {
  /** The weight of all items that are waiting or running. */
  load = 0;
  readonly #options: BatcherOptions<Item>;
  readonly #waiting: Batch<Item>[] = [];
  readonly #running = new Set<Batch<Item>>();
  #startedAt = Number.NEGATIVE_INFINITY;

  constructor(options: BatcherOptions<Item>) {
    this.#options = options;
  }

  /** Settles with the item's batch. */
  add(item: Item, weight: number): Promise<void> {
    const last = this.#waiting.at(-1);
    const batch = last && last.weight < this.#options.maxWeight ? last : this.#open();
    batch.items.push(item);
    batch.weight += weight;
    this.load += weight;
    if (batch.weight >= this.#options.maxWeight) this.#ripen(batch);
    return batch.done;
  }

  async drain(): Promise<void> {
    await Promise.allSettled([...this.#running, ...this.#waiting].map((batch) => batch.done));
  }

  #open(): Batch<Item> {
    let settle: Batch<Item>['settle'] = () => {};
    const done = new Promise<void>((resolve) => {
      settle = resolve;
    });
    const batch: Batch<Item> = { items: [], weight: 0, ripe: false, done, settle };
    this.#waiting.push(batch);
    // Lingering only spaces batches out; after a quiet time the first one leaves at once.
    const linger = this.#startedAt + this.#options.lingerMs() - performance.now();
    if (linger > 0) setTimeout(() => this.#ripen(batch), linger);
    else setImmediate(() => this.#ripen(batch));
    return batch;
  }

  #ripen(batch: Batch<Item>): void {
    batch.ripe = true;
    this.#pump();
  }

  #pump(): void {
    while (this.#running.size < this.#options.concurrency && this.#waiting[0]?.ripe) {
      const batch = this.#waiting.shift() as Batch<Item>;
      this.#running.add(batch);
      this.#startedAt = performance.now();
      batch.settle(
        this.#options.run(batch.items).finally(() => {
          this.load -= batch.weight;
          this.#running.delete(batch);
          this.#pump();
        }),
      );
    }
  }
}
