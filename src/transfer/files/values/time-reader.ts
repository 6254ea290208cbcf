import { DAY_MS, HOUR_MS } from '../../../base/duration.ts';
import { checkReadingTime, type Instant, parseReadingTime } from '../../../base/time.ts';
import type { Zone } from '../../../base/zone.ts';
import { option } from '../messages.ts';
import { parseTime, type Spelling } from './time-text.ts';
import { offsetIn } from './zones.ts';

/** Where one run of rows has got to. It tells the two halves of a repeated hour apart. */
interface Run {
  time: number;
  step: number;
  /** Whether two of its rows have had the same time, where that was not the clocks' doing. */
  repeats: boolean;
  /** The last midnight that it has had, as written. */
  midnight?: number;
  /** While it is in a repeated hour. */
  twice?: { first: string; rows: number; paired: boolean; settled: boolean };
}

const MAX_RUNS = 100_000;
/** Two times are in the same repeated hour if they are closer than this. */
const SAME_NIGHT_MS = 6 * HOUR_MS;

export interface Rules extends Spelling {
  /** Whether the user has said which zone an abbreviation such as CST belongs to. */
  zoneGiven: boolean;
  /** The latest that the true time may be. */
  horizon: number;
  /** Whether a day's rows may end with 00:00 under its own date. */
  dayEnds: boolean;
}

/** Reads the times of one table. */
export class TimeReader {
  /** How many came without an offset. */
  localTimes = 0;
  /** The first midnight that was taken for the end of its day. */
  endOfDay: string | undefined;
  readonly #rules: Rules;
  readonly #horizon: number;
  readonly #runs = new Map<string, Run>();
  #unsettled: string | undefined;

  constructor(rules: Rules) {
    this.#rules = rules;
    this.#horizon = rules.horizon;
  }

  /** `run` names the rows that belong together, and `zone` is that of a time without an offset. */
  read(cell: string, run: string, zone: Zone): Instant {
    if (!cell) return { reason: 'the time is missing' };
    const parsed = parseTime(cell, this.#rules);
    if ('problem' in parsed) return { reason: `${JSON.stringify(cell.slice(0, 64))} ${parsed.problem}` };
    if ('epoch' in parsed) return parseReadingTime(parsed.epoch, this.#horizon);
    const offset = parsed.zone && offsetIn(parsed.zone);
    if (typeof offset === 'number') return checkReadingTime(parsed.wall - offset, this.#horizon);
    if (parsed.zone && /\d/.test(parsed.zone)) return { reason: `${JSON.stringify(cell)} is not on the calendar` };
    if (parsed.zone && !this.#rules.zoneGiven)
      return { reason: `${parsed.zone} does not tell the offset; name the zone with ${option('tz')}` };
    const isMidnight = this.#rules.dayEnds && parsed.wall % DAY_MS === 0;
    const endsDay = isMidnight && this.#endsDay(this.#runs.get(run), parsed.wall, zone);
    if (endsDay) this.endOfDay ??= cell;
    const instant = this.#local(parsed.wall + (endsDay ? DAY_MS : 0), cell, run, zone);
    const progress = isMidnight ? this.#runs.get(run) : undefined;
    if (progress) progress.midnight = parsed.wall;
    return instant;
  }

  /** The day has had no midnight yet, and its rows lead up to the next in even steps. */
  #endsDay(progress: Run | undefined, midnight: number, zone: Zone): boolean {
    if (!progress || progress.midnight === midnight || progress.step <= 0 || progress.step >= DAY_MS) return false;
    return zone.wallTime(progress.time + progress.step) === midnight + DAY_MS;
  }

  /** A time in a repeated hour, of which the rows did not show which half it is. */
  unsettled(): string | undefined {
    for (const progress of this.#runs.values()) this.#leaveHour(progress);
    return this.#unsettled;
  }

  #leaveHour(progress: Run): void {
    if (progress.twice && !progress.twice.settled) this.#unsettled ??= progress.twice.first;
    progress.twice = undefined;
  }

  #local(wall: number, cell: string, run: string, zone: Zone): Instant {
    this.localTimes++;
    if (Math.abs(wall - this.#horizon / 2) > this.#horizon) return checkReadingTime(wall, this.#horizon);
    const [earlier, later] = zone.instantsOf(wall);
    // Some clocks skip midnight, and the day is there all the same.
    if (earlier === undefined && wall % DAY_MS === 0 && !cell.includes(':'))
      return checkReadingTime(zone.firstReaching(wall), this.#horizon);
    if (earlier === undefined)
      return { reason: `${JSON.stringify(cell)} does not exist in ${zone.name}: the clocks went forward` };
    const known = this.#runs.get(run);
    const progress = known ?? { time: earlier, step: 0, repeats: false };
    if (!known && this.#runs.size < MAX_RUNS) this.#runs.set(run, progress);
    if (later === undefined || Math.abs(earlier - progress.time) > SAME_NIGHT_MS) this.#leaveHour(progress);
    let time = earlier;
    if (later === undefined) progress.repeats ||= known?.time === time;
    else {
      progress.twice ??= { first: cell, rows: 0, paired: false, settled: false };
      if (known) time = this.#half(progress, progress.twice, earlier, later);
      progress.twice.rows++;
    }
    progress.step = time - progress.time || progress.step;
    progress.time = time;
    return checkReadingTime(time, this.#horizon);
  }

  #half(progress: Run, twice: NonNullable<Run['twice']>, earlier: number, later: number): number {
    const backwards = twice.paired ? false : progress.step < 0;
    const [near, far] = backwards ? [later, earlier] : [earlier, later];
    const again = near === progress.time;
    // Sorting by the clock leaves a repeated hour as 02:00, 02:00, 02:15, 02:15.
    twice.paired ||= again && !backwards && twice.rows === 1 && !progress.repeats;
    // The same time twice is else two readings, unless the file's rows are as far apart as the clocks moved.
    const second = twice.paired
      ? again
      : (again && Math.abs(progress.step) >= later - earlier) ||
        (backwards ? near > progress.time : near < progress.time);
    twice.settled ||= second;
    return second ? far : near;
  }
}
