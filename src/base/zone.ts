import { Temporal } from 'temporal-polyfill';
import { DAY_MS } from './duration.ts';
import { Mistake } from './errors.ts';

/** A stretch of time in which a zone's offset from UTC stays the same. */
interface Stretch {
  from: number;
  to: number;
  offset: number;
}

/** Some 300 years of summer time. */
const MAX_STRETCHES = 600;

/** An IANA time zone. Asking the calendar is slow, so each stretch is asked for once. */
export class Zone {
  readonly name: string;
  readonly #stretches: Stretch[] = [];

  constructor(name: string) {
    try {
      this.name = Temporal.Instant.fromEpochMilliseconds(0).toZonedDateTimeISO(name).timeZoneId;
    } catch {
      throw new Mistake(
        `tz: ${JSON.stringify(name.slice(0, 64))} is not a time zone; use a name such as Europe/Berlin`,
      );
    }
  }

  stretchAt(time: number): Stretch {
    const known = this.#stretches.findLast(({ from, to }) => from <= time && time < to);
    if (known) return known;
    if (this.#stretches.length === MAX_STRETCHES)
      throw new Mistake(
        `the range crosses more than ${MAX_STRETCHES} changes of the clocks in ${this.name}; ask for less of it, or for a smaller page`,
      );
    const zoned = Temporal.Instant.fromEpochMilliseconds(time).toZonedDateTimeISO(this.name);
    const stretch = {
      from: zoned.add({ milliseconds: 1 }).getTimeZoneTransition('previous')?.epochMilliseconds ?? -Infinity,
      to: zoned.getTimeZoneTransition('next')?.epochMilliseconds ?? Infinity,
      offset: zoned.offsetNanoseconds / 1e6,
    };
    this.#stretches.push(stretch);
    return stretch;
  }

  /** What its clocks show, counted as if that were UTC. */
  wallTime(time: number): number {
    return time + this.stretchAt(time).offset;
  }

  /** When its clocks show this: never in a skipped hour, twice in a repeated one. */
  instantsOf(wall: number): number[] {
    const offsets = new Set([wall - DAY_MS, wall + DAY_MS].map((time) => this.stretchAt(time).offset));
    return [...offsets].map((offset) => wall - offset).filter((time) => this.wallTime(time) === wall);
  }

  /** The first instant at which its clocks show this or later. */
  firstReaching(wall: number): number {
    return this.instantsOf(wall)[0] ?? this.stretchAt(wall - DAY_MS).to;
  }
}
