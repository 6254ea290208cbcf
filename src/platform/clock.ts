import { DAY_MS, describeDuration } from '../base/duration.ts';

/** Two servers' clocks are the same if they are this close. */
const SAME_MS = 5000;
/** A device's clock that is set may be so far ahead. */
const SKEW_MS = 2000;
/** Anything else that tells the time, such as a message or a stored row, may also be late. */
export const CLOSE_MS = 60_000;
/** How long a start or a step takes to be believed, when no gateway bears it out. */
const SETTLE_MS = 15 * 60_000;
/** The same, when another clock speaks against it. */
const DOUBT_MS = 60 * 60_000;
const UNSURE_LEEWAY_MS = 365 * DAY_MS;

export interface TimeSources {
  system: number;
  database: number;
  /** A time that has surely passed. */
  proven: number;
  /** The times of the gateways that go by their own. */
  otherTimes: number[];
  /** How many gateways' own clocks agree with the time that is followed. */
  agreeing: number;
  /** How many are told no time, or their own. */
  disagreeing: number;
}

export const close = (a: number, b: number): boolean => Math.abs(a - b) <= CLOSE_MS;

/** The backend's time, and how far it is to be believed. Until it has been compared with other time sources, it is the system's. */
export class Clock {
  /** The time less the monotonic clock. */
  #base: number | undefined;
  #sources: TimeSources | undefined;
  #updatedAt = 0;
  #steadySince = 0;
  #confirmed = false;
  #unchallenged = false;

  now(): number {
    const system = Date.now();
    const kept = this.#base === undefined ? system : Math.round(this.#base + performance.now());
    return Math.abs(system - kept) < 1000 ? system : kept;
  }

  /** Gives the step that the time takes. `isNew` says that nothing is stored yet, which a first time could contradict. */
  update(sources: TimeSources, isNew = false): number {
    const kept = this.#base === undefined ? undefined : this.#base + performance.now();
    const chosen = choose(sources, kept);
    const step = kept !== undefined && Math.abs(chosen - kept) > SAME_MS ? chosen - kept : 0;
    if (kept === undefined || step)
      [this.#steadySince, this.#confirmed, this.#unchallenged] = [
        performance.now(),
        false,
        isNew || isReturn(sources, kept, chosen),
      ];
    // The database's time jitters with the round trip.
    if (kept === undefined || chosen === sources.system || Math.abs(chosen - kept) > 250)
      this.#base = chosen - performance.now();
    [this.#sources, this.#updatedAt] = [sources, performance.now()];
    return step;
  }

  /** A gateway's clock shows the same time. It may run on this very machine, so it does not end a contest. */
  confirm(): void {
    this.#confirmed = true;
  }

  get confirmed(): boolean {
    return this.#confirmed;
  }

  /** Whether it has run without a step for longer than anything waits for a doubt to clear. */
  get longSteady(): boolean {
    return performance.now() - this.#steadySince > DOUBT_MS;
  }

  /** Whether another clock speaks against this one, and it is too early to overrule that. */
  get contested(): boolean {
    const { otherTimes = [], agreeing = 0 } = this.#sources ?? {};
    const outvoted = otherTimes.length >= Math.max(1, agreeing);
    return !this.longSteady && (outvoted || this.#behind > CLOSE_MS || Math.abs(this.#apart) > CLOSE_MS);
  }

  /** Whether it is too early to correct others by it. */
  get unsettled(): boolean {
    const settled = this.#unchallenged || this.#confirmed || performance.now() - this.#steadySince > SETTLE_MS;
    return this.#sources !== undefined && (!settled || this.contested);
  }

  /** Changes whenever a gateway might be told another time than before. */
  get revision(): string {
    return `${this.#steadySince} ${this.unsettled} ${this.contested}`;
  }

  get proven(): number {
    return this.#sources?.proven ?? 0;
  }

  /** Whether something besides the gateway that says so speaks for this time, and against ours. */
  supports(time: number): boolean {
    if (!this.#sources) return false;
    const { system, database, proven, otherTimes } = this.#sources;
    const elapsed = performance.now() - this.#updatedAt;
    if ([system, database, ...otherTimes].some((shown) => close(shown + elapsed, time))) return true;
    return this.#behind > CLOSE_MS && time >= proven - CLOSE_MS && time < proven + UNSURE_LEEWAY_MS;
  }

  /** The latest that the true time may be. Only what lies beyond it is surely in the future. */
  horizon(): number {
    return this.unsettled || this.doubts().length > 0
      ? Math.max(this.now(), this.proven) + UNSURE_LEEWAY_MS
      : this.now();
  }

  /** A reading counts from its time on. One that lies after this has to wait. */
  present(): number {
    return (this.doubts().length > 0 ? this.horizon() : this.now()) + SKEW_MS;
  }

  doubts(): string[] {
    const { system = 0, disagreeing = 0 } = this.#sources ?? {};
    const followed = Math.abs((this.#base ?? 0) + this.#updatedAt - system) <= SAME_MS ? 'backend' : 'database';
    return [
      Math.abs(this.#apart) > SAME_MS &&
        `the backend's clock is ${describeDuration(this.#apart)} ${this.#apart > 0 ? 'ahead of' : 'behind'} the database's; times follow the ${followed}'s until one is set`,
      this.#behind > CLOSE_MS &&
        `the backend's clock is ${describeDuration(this.#behind)} behind a time that has already passed; is it set?`,
      disagreeing > 0 &&
        `the clocks of ${disagreeing} gateway(s) disagree with the backend's time; are the clocks set?`,
    ].filter((doubt) => doubt !== false);
  }

  get #apart(): number {
    return this.#sources ? this.#sources.system - this.#sources.database : 0;
  }

  get #behind(): number {
    return this.proven - this.now();
  }
}

/**
 * Of two clocks that differ, the one that has not jumped is followed. At a start, it is the database's, unless that
 * went back. More gateways for the other one than for this change that.
 */
function choose({ system, database, proven, otherTimes, agreeing }: TimeSources, kept: number | undefined): number {
  if (Math.abs(system - database) <= SAME_MS) return system;
  const steady = [database, system].find((time) => kept !== undefined && Math.abs(time - kept) <= SAME_MS);
  if (steady === undefined) return database < proven - CLOSE_MS && system >= proven - CLOSE_MS ? system : database;
  const other = steady === system ? database : system;
  const votes = otherTimes.filter((time) => close(time, other)).length;
  return votes > agreeing && other >= proven - CLOSE_MS ? other : steady;
}

/** Whether a step leads from far away to just after the proven time, which bears it out. */
function isReturn({ proven }: TimeSources, from: number | undefined, to: number): boolean {
  const near = (time: number): boolean => time >= proven - CLOSE_MS && time < proven + DAY_MS;
  return from !== undefined && near(to) && !near(from);
}
