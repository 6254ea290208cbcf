// What a meter has counted from each of its readings to the next. Each step goes by its neighbours alone, so it comes
// out the same whatever range is asked for.
import { HOUR_MS } from '../../base/duration.ts';
import { findOutliers, inReach } from './outliers.ts';
import {
  changeAt,
  digitAt,
  exceeds,
  fallAt,
  isKeptUp,
  isNet,
  JUMP,
  LEEWAY,
  lengthAt,
  NEAR,
  nearby,
  quantile,
  RESET_BELOW,
  type Run,
  rateAt,
  valueAt,
  WAVER,
} from './rate.ts';

export const FLAGS = ['outlier', 'restart', 'jump', 'estimated', 'meterChange'] as const;
export type Flag = (typeof FLAGS)[number];

export interface Step {
  from: number;
  to: number;
  use: number;
  /** What the meter showed. */
  before: number;
  after: number;
  flag?: Flag;
  /** It is longer than is usual for the meter, or than any day. */
  long?: boolean;
}

/** The first step after a reset may be a burst, so it is held against this share of the others. */
const NEARLY_ALL = 0.97;
export const LONGEST_DAY_MS = 25 * HOUR_MS;
/** A step of so many times the greatest ones around it stands out. */
const OUTSTANDING = 10;

/** A meter's display may lack its decimals. */
export const DISPLAYED = 1;
/** Next to an exchange, a step of up to this share of the meters' difference is no jump, however quiet they were before. */
const BELIEVED = 0.02;

/** Whether a fall is next to nothing, or that of a meter which runs both ways. */
function runsBackwards(runs: Run[], place: number): boolean {
  const fall = fallAt(runs, place);
  const rises = nearby(runs, place, (other) => changeAt(runs, other));
  if (fall <= quantile(rises, 0.5) / OUTSTANDING) return true;
  const others = nearby(runs, place, (other) => fallAt(runs, other));
  const isOften = others.length > 1 && 10 * others.length >= rises.length;
  return (isOften || isNet(runs, place)) && (fall <= LEEWAY * Math.max(...others) || !exceeds(runs, place, JUMP));
}

/** Far above the meter's rate, or above all its steps. A corrected scale changes the steps after it too. */
function isJump(runs: Run[], place: number): boolean {
  const [rise, ms] = [changeAt(runs, place), lengthAt(runs, place)];
  const scaled = (other: number): number =>
    changeAt(runs, other) * Math.max(1, ms / Math.max(1, lengthAt(runs, other)));
  const [before = [], after = []] = [-1, 1].map((side) =>
    nearby(runs, place, (other) => (Math.sign(other - place) === side ? scaled(other) : 0)),
  );
  const [early, late, digit] = [Math.max(0, ...before), Math.max(0, ...after), digitAt(runs, place)];
  // A meter that stands, or only wavers, shows no rate.
  if (nearby(runs, place, (other) => changeAt(runs, other) - WAVER * digit).length === 0)
    return (early > 0 || (runs[place - 1] as Run).count > 1) && rise > 1000 * digit;
  const standsOut =
    before.length > 1 &&
    rise > Math.max(LEEWAY * Math.max(early, late), OUTSTANDING * Math.sqrt(early * (late || early)), JUMP * digit);
  return standsOut || (exceeds(runs, place, JUMP) && rateAt(runs, place, 1) > 0);
}

/** These two are quick tests that nearly all steps pass. They tell only that `isJump` would say no. */
function isLikeNeighbours(runs: Run[], place: number, rise: number): boolean {
  if (place < 2 || place > runs.length - 2) return false;
  const early = (runs[place - 1] as Run).value - (runs[place - 2] as Run).value;
  const late = (runs[place + 1] as Run).value - (runs[place] as Run).value;
  return rise <= OUTSTANDING * early && rise <= OUTSTANDING * late;
}

function isPlainRise(runs: Run[], place: number, rise: number): boolean {
  let early = 0;
  let late = 0;
  for (let far = 1; far <= NEAR; far++) {
    early = Math.max(early, changeAt(runs, place - far) || 0);
    late = Math.max(late, changeAt(runs, place + far) || 0);
    if (rise <= LEEWAY * Math.max(early, late) || rise <= OUTSTANDING * Math.min(early, late))
      return isKeptUp(runs, place, rise, JUMP);
  }
  return false;
}

function useAt(runs: Run[], place: number): Pick<Step, 'use' | 'flag'> {
  const change = changeAt(runs, place);
  const exchange = runs[place]?.exchange ?? runs[place - 1]?.exchange;
  if (exchange !== undefined && change > -DISPLAYED && change <= exchange * BELIEVED) return { use: change };
  const value = valueAt(runs, place);
  const countsFromZero = (): boolean =>
    Math.abs(value) < RESET_BELOW * Math.abs(value - change) &&
    Math.abs(value) <= LEEWAY * rateAt(runs, place, 1, undefined, NEARLY_ALL);
  if (change > 0) {
    if (isPlainRise(runs, place, change) || !isJump(runs, place)) return { use: change };
    return countsFromZero() ? { use: value, flag: 'restart' } : { use: change, flag: 'jump' };
  }
  if (isNet(runs, place) && !exceeds(runs, place, LEEWAY)) return { use: change };
  if (countsFromZero()) return { use: value, flag: 'restart' };
  return runsBackwards(runs, place) ? { use: change } : { use: 0, flag: 'restart' };
}

function isLong(runs: Run[], place: number): boolean {
  const ms = lengthAt(runs, place);
  if (ms > LONGEST_DAY_MS) return true;
  if (ms <= LEEWAY * Math.min(lengthAt(runs, place - 1), lengthAt(runs, place + 1))) return false;
  const lengths = nearby(runs, place, (other) => lengthAt(runs, other));
  return lengths.length > 0 && ms > LEEWAY * quantile(lengths, 0.5);
}

/** Runs that are no longer needed. Filling one in again is several times as fast as making one. */
const spare: Run[] = [];
const MOST_SPARE = 20_000;

/** Takes the first runs out of the list. Nothing may hold on to them. */
export function release(runs: Run[], count = runs.length): void {
  for (const run of runs.splice(0, count)) if (spare.length < MOST_SPARE) spare.push(run);
}

/** Adds a reading, which must not be earlier than those so far. */
export function extend(runs: Run[], time: number, value: number, exchange?: number): void {
  let run = runs.length > 0 ? runs[runs.length - 1] : undefined;
  if (run === undefined || run.value !== value) {
    run = spare.pop() ?? { from: time, to: time, value, count: 0, decimals: undefined, exchange };
    run.from = time;
    run.value = value;
    run.count = 0;
    run.decimals = undefined;
    run.exchange = exchange;
    runs.push(run);
  }
  run.to = time;
  run.count++;
}

export interface Steps {
  steps: Step[];
  /** The steps that begin in [from, to) are certain. Others depend on readings that were not given. */
  from: number;
  to: number;
  /** How many of the first runs no later step depends on. */
  spent: number;
}

/** So many runs on each side decide about one. */
export const CONTEXT = NEAR + 4;

/** The nearest run in this direction that cannot be among the same outliers. */
function beyondReach(runs: Run[], place: number, direction: number): number {
  let far = place;
  while (runs[far] && inReach(runs, Math.min(place, far), Math.max(place, far))) far += direction;
  return far;
}

/** Those from `start` to `end` that are no outliers, and where each begins. The others give steps that count nothing. */
function withoutOutliers(runs: Run[], start: number, end: number, steps: Step[]): [kept: Run[], places?: number[]] {
  const outliers = findOutliers(runs);
  if (outliers.size === 0) return [runs.slice(start, Math.max(start, end))];
  const [kept, places] = [[] as Run[], [] as number[]];
  for (let place = start; place < end; place++) {
    const run = runs[place] as Run;
    const last = kept.length > 0 ? kept[kept.length - 1] : undefined;
    if (outliers.has(place))
      steps.push({ from: run.from, to: run.to + 1, use: 0, before: 0, after: 0, flag: 'outlier' });
    else if (last?.value === run.value) kept[kept.length - 1] = { ...last, to: run.to, count: last.count + run.count };
    else {
      kept.push(run);
      places.push(place);
    }
  }
  return [kept, places];
}

/** Plain rises in a row are given as one step, as far as they end by `edgeAfter` their start. */
function addSteps(runs: Run[], edgeAfter: (time: number) => number, steps: Step[]): void {
  for (let place = 1; place < runs.length; ) {
    const [first, { to: from, value: before }] = [place, runs[place - 1] as Run];
    for (const edge = edgeAfter(from); place < runs.length; place++) {
      const last = runs[place - 1] as Run;
      const run = runs[place] as Run;
      const rise = run.value - last.value;
      if (run.from > edge || last.to >= edge || rise < 0) break;
      if (!isLikeNeighbours(runs, place, rise) && !isPlainRise(runs, place, rise)) break;
    }
    if (place > first) {
      const { from: to, value: after } = runs[place - 1] as Run;
      steps.push({ from, to, use: after - before, before, after });
    } else {
      const [{ from: to, value: after }, { use, flag }] = [runs[place] as Run, useAt(runs, place)];
      steps.push({ from, to, use, before, after, flag, long: use !== 0 && isLong(runs, place) });
      place++;
    }
  }
}

/**
 * `more` says on which sides the meter has further readings. No step is joined with others across the `known` time, across
 * what `edgeAfter` gives, or across the bounds of what is certain.
 */
export function stepsOf(
  runs: Run[],
  more: Record<'before' | 'after', boolean>,
  { known, edgeAfter }: { known: number; edgeAfter(time: number): number },
): Steps {
  const start = more.before ? beyondReach(runs, CONTEXT, 1) : 0;
  const end = more.after ? beyondReach(runs, runs.length - CONTEXT, -1) : runs.length;
  const steps: Step[] = [];
  const [kept, places] = withoutOutliers(runs, start, end, steps);
  const from = more.before ? (kept[CONTEXT]?.to ?? Infinity) + 1 : -Infinity;
  const to = more.after ? (kept.at(-CONTEXT)?.from ?? -Infinity) : Infinity;
  addSteps(kept, (time) => Math.min(edgeAfter(time), ...[known, from, to].filter((bound) => bound > time)), steps);
  const needed = kept.length - 2 * CONTEXT - 2;
  const spent = beyondReach(runs, needed < 0 ? 0 : (places?.[needed] ?? start + needed), -1) - CONTEXT - 1;
  return { steps, from, to, spent: Math.max(0, spent) };
}
