/** Something that wants the wire again and again. */
export interface Recurring {
  /** When it next wants it, on the `performance.now()` clock. */
  dueAt(): number;
  run(): Promise<void>;
}

/** A due time that goes even before commands, which may depend on the work. */
export const URGENT = -1;
export const NEVER = Number.POSITIVE_INFINITY;
const MAX_WAITING_TURNS = 1000;

/**
 * The queue that owns a link's wire: one task at a time. Commands and recurring work take turns,
 * so neither starves the other, and among recurring work the longest overdue goes first.
 */
export class Turns {
  readonly #recurring: Recurring[] = [];
  readonly #waiting = new Set<() => Promise<void>>();
  openedAt = 0;
  #open = false;
  #ended = false;
  #running: Promise<void> | undefined;
  #lastWasCommand = false;
  #timer: NodeJS.Timeout | undefined;

  repeat(recurring: Recurring): void {
    this.#recurring.push(recurring);
  }

  get full(): boolean {
    return this.#waiting.size >= MAX_WAITING_TURNS;
  }

  /** Queues a task that never rejects. The result withdraws it, and says whether that was in time. */
  enqueue(task: () => Promise<void>): () => boolean {
    this.#waiting.add(task);
    this.wake();
    return () => this.#waiting.delete(task);
  }

  open(): void {
    this.#open = !this.#ended;
    this.openedAt = performance.now();
    this.wake();
  }

  /** Resolves when the task under way has ended. */
  async close(): Promise<void> {
    this.#open = false;
    clearTimeout(this.#timer);
    await this.#running;
  }

  /** Closes for good. What is still queued stays there until it is withdrawn. */
  end(): Promise<void> {
    this.#ended = true;
    return this.close();
  }

  /** Looks again at what is due. */
  wake(): void {
    if (!this.#open || this.#running) return;
    clearTimeout(this.#timer);
    const task = this.#next();
    if (!task) return;
    // Going round the event loop between tasks keeps a task that never waits from blocking the process.
    this.#running = Promise.resolve()
      .then(task)
      .then(() => new Promise<void>((resolve) => setImmediate(resolve)))
      .then(() => {
        this.#running = undefined;
        this.wake();
      });
  }

  #next(): (() => Promise<void>) | undefined {
    let soonest: Recurring | undefined;
    for (const recurring of this.#recurring) if (!soonest || recurring.dueAt() < soonest.dueAt()) soonest = recurring;
    const wait = soonest ? soonest.dueAt() - performance.now() : Number.POSITIVE_INFINITY;

    const [command] = this.#waiting;
    const urgent = soonest?.dueAt() === URGENT;
    this.#lastWasCommand = command !== undefined && !urgent && !(this.#lastWasCommand && wait <= 0);
    if (command && this.#lastWasCommand) {
      this.#waiting.delete(command);
      return command;
    }
    if (wait <= 0) return soonest?.run.bind(soonest);
    if (Number.isFinite(wait)) this.#timer = setTimeout(() => this.wake(), Math.ceil(wait));
    return undefined;
  }
}
