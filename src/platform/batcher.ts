interface BatcherOptions<Item> {
  run(items: Item[]): Promise<void>;
  /** A batch takes items until it weighs this much. */
  maxWeight: number;
  /** How long after the start of one batch the next may start, unless it is full. */
  lingerMs: () => number;
  concurrency: number;
}

interface Group<Item> {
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
  readonly #waiting: Group<Item>[] = [];
  readonly #running = new Set<Group<Item>>();
  #startedAt = Number.NEGATIVE_INFINITY;

  constructor(options: BatcherOptions<Item>) {
    this.#options = options;
  }

  /** Settles with the item's batch. */
  add(item: Item, weight: number): Promise<void> {
    const last = this.#waiting.at(-1);
    const group = last && last.weight < this.#options.maxWeight ? last : this.#open();
    group.items.push(item);
    group.weight += weight;
    this.load += weight;
    if (group.weight >= this.#options.maxWeight) this.#ripen(group);
    return group.done;
  }

  async drain(): Promise<void> {
    await Promise.allSettled([...this.#running, ...this.#waiting].map((group) => group.done));
  }

  #open(): Group<Item> {
    let settle: Group<Item>['settle'] = () => {};
    const done = new Promise<void>((resolve) => {
      settle = resolve;
    });
    const group: Group<Item> = { items: [], weight: 0, ripe: false, done, settle };
    this.#waiting.push(group);
    // Lingering only spaces batches out; after a quiet time the first one leaves at once.
    const linger = this.#startedAt + this.#options.lingerMs() - performance.now();
    if (linger > 0) setTimeout(() => this.#ripen(group), linger);
    else setImmediate(() => this.#ripen(group));
    return group;
  }

  #ripen(group: Group<Item>): void {
    group.ripe = true;
    this.#pump();
  }

  #pump(): void {
    while (this.#running.size < this.#options.concurrency && this.#waiting[0]?.ripe) {
      const group = this.#waiting.shift() as Group<Item>;
      this.#running.add(group);
      this.#startedAt = performance.now();
      group.settle(
        this.#options.run(group.items).finally(() => {
          this.load -= group.weight;
          this.#running.delete(group);
          this.#pump();
        }),
      );
    }
  }
}
