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

export const FLAGS = ['outlier', 'restart', 'jump', 'estimated'] as const;
export type Flag = (typeof FLAGS)[number];

export interface Step {
  from: number;
  to: number;
  use: number;
  /** The size of what the meter showed, by which `use` is exact. */
  level: number;
  flag?: Flag;
  /** It is longer than is usual for the meter, or than any day. */
  long?: boolean;
}

/** The first step after a reset may be a burst, so it is held against this share of the others. */
const NEARLY_ALL = 0.97;
const LONGEST_DAY_MS = 25 * HOUR_MS;
/** A step of so many times the greatest ones around it stands out. */
const OUTSTANDING = 10;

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

function useAt(runs: Run[], place: number): Pick<Step, 'use' | 'flag'> {
  const change = changeAt(runs, place);
  // Nearly all steps end here.
  if (change > 0 && isKeptUp(runs, place, change, LEEWAY, 1)) return { use: change };
  const value = valueAt(runs, place);
  const countsFromZero = (): boolean =>
    Math.abs(value) < RESET_BELOW * Math.abs(value - change) &&
    Math.abs(value) <= LEEWAY * rateAt(runs, place, 1, undefined, NEARLY_ALL);
  if (change > 0) {
    if (!isJump(runs, place)) return { use: change };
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

/** Adds a reading, which must not be earlier than those so far. */
export function extend(runs: Run[], time: number, value: number): void {
  const last = runs.length > 0 ? runs[runs.length - 1] : undefined;
  if (last?.value !== value) runs.push({ from: time, to: time, value, count: 1, decimals: undefined });
  else {
    last.to = time;
    last.count++;
  }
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

/** `more` says on which sides the meter has further readings. */
export function stepsOf(runs: Run[], more = { before: false, after: false }): Steps {
  const outliers = findOutliers(runs);
  const start = more.before ? beyondReach(runs, CONTEXT, 1) : 0;
  const end = more.after ? beyondReach(runs, runs.length - CONTEXT, -1) : runs.length;
  const [kept, places, steps] = [[] as Run[], [] as number[], [] as Step[]];
  for (let place = start; place < end; place++) {
    const run = runs[place] as Run;
    const last = kept.length > 0 ? kept[kept.length - 1] : undefined;
    if (outliers[place]) steps.push({ from: run.from, to: run.to + 1, use: 0, level: 0, flag: 'outlier', long: false });
    else if (last?.value === run.value) kept[kept.length - 1] = { ...last, to: run.to, count: last.count + run.count };
    else {
      kept.push(run);
      places.push(place);
    }
  }
  for (let place = 1; place < kept.length; place++) {
    const { use, flag } = useAt(kept, place);
    const from = (kept[place - 1] as Run).to;
    const to = (kept[place] as Run).from;
    const level = Math.max(Math.abs(valueAt(kept, place)), Math.abs(use));
    steps.push({ from, to, use, level, flag, long: use !== 0 && isLong(kept, place) });
  }
  const from = more.before ? (kept[CONTEXT]?.to ?? Infinity) + 1 : -Infinity;
  const to = more.after ? (kept.at(-CONTEXT)?.from ?? -Infinity) : Infinity;
  const spent = beyondReach(runs, places.at(-2 * CONTEXT - 2) ?? 0, -1) - CONTEXT - 1;
  return { steps, from, to, spent: Math.max(0, spent) };
}
