import type { EventRecord } from '../../src/contract/records.ts';
import { Counters } from './counters.ts';

type CountersRecord = Extract<EventRecord, { type: 'counters' }>;

const MINUTE_MS = 60_000;

/** Turns the counters of a link or a device into records: at once when one rises that stood still for a minute, and else now and then. */
export class CounterReporter {
  readonly #subject: Pick<CountersRecord, 'of' | 'name'>;
  readonly #source: Counters;
  readonly #append: (record: CountersRecord) => void;
  readonly #gathered = new Counters();
  #latest = { time: 0, minute: 0 };
  #toldAt = Number.NEGATIVE_INFINITY;
  /** When each counter last rose. */
  readonly #risenAt = new Map<string, number>();

  constructor(
    subject: Pick<CountersRecord, 'of' | 'name'>,
    source: Counters,
    append: (record: CountersRecord) => void,
  ) {
    this.#subject = subject;
    this.#source = source;
    this.#append = append;
  }

  /** The backend files a record under one minute, so none spans two. `clockOffset` makes `time` the true one. */
  tick(time: number, clockOffset: number, everyMs: number): void {
    const minute = Math.floor((time + clockOffset) / MINUTE_MS);
    if (minute !== this.#latest.minute) this.#tell(time);
    const fresh = Object.entries(this.#source.take() ?? {});
    const changed = fresh.some(([name]) => time - (this.#risenAt.get(name) ?? Number.NEGATIVE_INFINITY) > MINUTE_MS);
    for (const [name, count] of fresh) {
      this.#gathered.add(name, count);
      this.#risenAt.set(name, time);
    }
    if (fresh.length > 0) this.#latest = { time, minute };
    if (changed || time - this.#toldAt >= everyMs) this.#tell(time);
  }

  #tell(now: number): void {
    const counts = this.#gathered.take();
    if (!counts) return;
    this.#append({ type: 'counters', time: this.#latest.time, ...this.#subject, counts });
    this.#toldAt = now;
  }
}
