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

export interface Witnesses {
  system: number;
  database: number;
  /** A time that has surely passed. */
  proven: number;
  /** The times of the gateways that go by their own. */
  dissent: number[];
  /** How many gateways' own clocks agree with the time that is followed. */
  consent: number;
  /** How many are told no time, or their own. */
  objectors: number;
}

export const close = (a: number, b: number): boolean => Math.abs(a - b) <= CLOSE_MS;

/** The backend's time, and how far it is to be believed. Until it has heard witnesses, it is the system's. */
export class Clock {
  /** The time less the monotonic clock. */
  #base: number | undefined;
  #witnesses: Witnesses | undefined;
  #heardAt = 0;
  #steadySince = 0;
  #borneOut = false;
  #unchallenged = false;

  now(): number {
    const system = Date.now();
    const kept = this.#base === undefined ? system : Math.round(this.#base + performance.now());
    return Math.abs(system - kept) < 1000 ? system : kept;
  }

  /** Gives the step that the time takes. `isNew` says that nothing is stored yet, which a first time could contradict. */
  hear(witnesses: Witnesses, isNew = false): number {
    const kept = this.#base === undefined ? undefined : this.#base + performance.now();
    const chosen = choose(witnesses, kept);
    const step = kept !== undefined && Math.abs(chosen - kept) > SAME_MS ? chosen - kept : 0;
    if (kept === undefined || step)
      [this.#steadySince, this.#borneOut, this.#unchallenged] = [
        performance.now(),
        false,
        isNew || isReturn(witnesses, kept, chosen),
      ];
    // The database's time jitters with the round trip.
    if (kept === undefined || chosen === witnesses.system || Math.abs(chosen - kept) > 250)
      this.#base = chosen - performance.now();
    [this.#witnesses, this.#heardAt] = [witnesses, performance.now()];
    return step;
  }

  /** A gateway's clock shows the same time. It may run on this very machine, so it does not end a contest. */
  bearOut(): void {
    this.#borneOut = true;
  }

  get borneOut(): boolean {
    return this.#borneOut;
  }

  /** Whether it has run without a step for longer than anything waits for a doubt to clear. */
  get longSteady(): boolean {
    return performance.now() - this.#steadySince > DOUBT_MS;
  }

  /** Whether another clock speaks against this one, and it is too early to overrule that. */
  get contested(): boolean {
    const { dissent = [], consent = 0 } = this.#witnesses ?? {};
    const outvoted = dissent.length >= Math.max(1, consent);
    return !this.longSteady && (outvoted || this.#behind > CLOSE_MS || Math.abs(this.#apart) > CLOSE_MS);
  }

  /** Whether it is too early to correct others by it. */
  get wary(): boolean {
    const settled = this.#unchallenged || this.#borneOut || performance.now() - this.#steadySince > SETTLE_MS;
    return this.#witnesses !== undefined && (!settled || this.contested);
  }

  /** Changes whenever a gateway might be told another time than before. */
  get stance(): string {
    return `${this.#steadySince} ${this.wary} ${this.contested}`;
  }

  get proven(): number {
    return this.#witnesses?.proven ?? 0;
  }

  /** Whether something besides the gateway that says so speaks for this time, and against ours. */
  supports(time: number): boolean {
    if (!this.#witnesses) return false;
    const { system, database, proven, dissent } = this.#witnesses;
    const elapsed = performance.now() - this.#heardAt;
    if ([system, database, ...dissent].some((shown) => close(shown + elapsed, time))) return true;
    return this.#behind > CLOSE_MS && time >= proven - CLOSE_MS && time < proven + UNSURE_LEEWAY_MS;
  }

  /** The latest that the true time may be. Only what lies beyond it is surely in the future. */
  horizon(): number {
    return this.wary || this.doubts().length > 0 ? Math.max(this.now(), this.proven) + UNSURE_LEEWAY_MS : this.now();
  }

  /** A reading counts from its time on. One that lies after this has to wait. */
  present(): number {
    return (this.doubts().length > 0 ? this.horizon() : this.now()) + SKEW_MS;
  }

  doubts(): string[] {
    const { system = 0, objectors = 0 } = this.#witnesses ?? {};
    const followed = Math.abs((this.#base ?? 0) + this.#heardAt - system) <= SAME_MS ? 'backend' : 'database';
    return [
      Math.abs(this.#apart) > SAME_MS &&
        `the backend's clock is ${describeDuration(this.#apart)} ${this.#apart > 0 ? 'ahead of' : 'behind'} the database's; times follow the ${followed}'s until one is set`,
      this.#behind > CLOSE_MS &&
        `the backend's clock is ${describeDuration(this.#behind)} behind a time that it has seen pass; is it set?`,
      objectors > 0 && `the clocks of ${objectors} gateway(s) speak against the backend's time; are the clocks set?`,
    ].filter((doubt) => doubt !== false);
  }

  get #apart(): number {
    return this.#witnesses ? this.#witnesses.system - this.#witnesses.database : 0;
  }

  get #behind(): number {
    return this.proven - this.now();
  }
}

/**
 * Of two clocks that differ, the one that has not jumped is followed. At a start, it is the database's, unless that
 * went back. More gateways for the other one than for this change that.
 */
function choose({ system, database, proven, dissent, consent }: Witnesses, kept: number | undefined): number {
  if (Math.abs(system - database) <= SAME_MS) return system;
  const steady = [database, system].find((time) => kept !== undefined && Math.abs(time - kept) <= SAME_MS);
  if (steady === undefined) return database < proven - CLOSE_MS && system >= proven - CLOSE_MS ? system : database;
  const other = steady === system ? database : system;
  const votes = dissent.filter((time) => close(time, other)).length;
  return votes > consent && other >= proven - CLOSE_MS ? other : steady;
}

/** Whether a step leads from far away to just after the proven time, which bears it out. */
function isReturn({ proven }: Witnesses, from: number | undefined, to: number): boolean {
  const near = (time: number): boolean => time >= proven - CLOSE_MS && time < proven + DAY_MS;
  return from !== undefined && near(to) && !near(from);
}
