import { Temporal } from 'temporal-polyfill';
import { DAY_MS } from './duration.ts';
import { UserError } from './errors.ts';

/** An interval in which a zone's offset from UTC stays the same. */
interface Interval {
  from: number;
  to: number;
  offset: number;
}

/** Some 300 years of summer time. */
const MAX_PERIODS = 600;

/** Such as +01:00. */
export const offsetText = (offset: number): string =>
  `${offset < 0 ? '-' : '+'}${new Date(Math.abs(offset)).toISOString().slice(11, 16)}`;

/** An IANA time zone. Asking the calendar is slow, so each interval is asked for once. */
export class Zone {
  readonly name: string;
  readonly #periods: Interval[] = [];

  constructor(name: string) {
    try {
      this.name = Temporal.Instant.fromEpochMilliseconds(0).toZonedDateTimeISO(name).timeZoneId;
    } catch {
      throw new UserError(
        `tz: ${JSON.stringify(name.slice(0, 64))} is not a time zone; use a name such as Europe/Berlin`,
      );
    }
  }

  periodAt(time: number): Interval {
    const known = this.#periods.findLast(({ from, to }) => from <= time && time < to);
    if (known) return known;
    if (this.#periods.length === MAX_PERIODS)
      throw new UserError(
        `the range crosses more than ${MAX_PERIODS} changes of the clocks in ${this.name}; ask for less of it, or for a smaller page`,
      );
    const zoned = Temporal.Instant.fromEpochMilliseconds(time).toZonedDateTimeISO(this.name);
    const stretch = {
      from: zoned.add({ milliseconds: 1 }).getTimeZoneTransition('previous')?.epochMilliseconds ?? -Infinity,
      to: zoned.getTimeZoneTransition('next')?.epochMilliseconds ?? Infinity,
      offset: zoned.offsetNanoseconds / 1e6,
    };
    this.#periods.push(stretch);
    return stretch;
  }

  /** What its clocks show, counted as if that were UTC. */
  wallTime(time: number): number {
    return time + this.periodAt(time).offset;
  }

  /** When its clocks show this: never in a skipped hour, twice in a repeated one. */
  instantsOf(wall: number): number[] {
    const offsets = new Set([wall - DAY_MS, wall + DAY_MS].map((time) => this.periodAt(time).offset));
    return [...offsets].map((offset) => wall - offset).filter((time) => this.wallTime(time) === wall);
  }

  /** The first instant at which its clocks show this or later. */
  firstReaching(wall: number): number {
    return this.instantsOf(wall)[0] ?? this.periodAt(wall - DAY_MS).to;
  }
}
