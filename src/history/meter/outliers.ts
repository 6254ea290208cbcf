// Readings that jump away from a meter's count, and jump back to it.
import { DAY_MS } from '../../contract/instants.ts';
import { changeAt, digitAt, exceeds, JUMP, LEEWAY, lengthAt, NEAR, paceAt, type Run, valueAt } from './pace.ts';

/** Outliers in a row may change so often whatever that takes, and more often within a day. One value may stand for any time. */
const FEW_RUNS = 8;
const MOST_RUNS = 20_000;
/** What lasts for more readings than this may be true: a count that is then reset, or the zero after that. */
const BRIEF = 2;

/** Whether the runs `first` to `last` are few enough to be outliers. */
export const inReach = (runs: Run[], first: number, last: number): boolean =>
  last - first < FEW_RUNS ||
  (last - first < MOST_RUNS && (runs[last] as Run).from - (runs[first] as Run).from <= DAY_MS);

/** The run with which the meter jumps back, after it has jumped away to `first`. */
function findReturn(runs: Run[], first: number): number | undefined {
  const left = runs[first - 1] as Run;
  const landings: number[] = [];
  for (let back = first + 1; back < runs.length && inReach(runs, first, back - 1); back++) {
    const [gained, jump] = [valueAt(runs, back) - left.value, Math.abs(changeAt(runs, back))];
    if (Math.abs(gained) >= jump) continue;
    // A counter that was reset climbs back by its own steps.
    const climbed = (valueAt(runs, back - 1) - valueAt(runs, first)) * Math.sign(changeAt(runs, back));
    if (climbed >= 2 * jump || !exceeds(runs, back, LEEWAY)) break;
    const pace = paceAt(runs, first, Math.sign(gained), (runs[back] as Run).from - left.to);
    if (Math.abs(gained) <= LEEWAY * Math.max(pace, digitAt(runs, back))) return back;
    if (landings.push(back) === FEW_RUNS) break;
  }
  // It may come back with another count, as after a restart.
  return landings.find((back) => 2 * Math.abs(valueAt(runs, back) - left.value) < Math.abs(changeAt(runs, first)));
}

/** True readings between two outliers also jump away and back. They have more like them around, and are not 0. */
function isOutvoted(around: Run[], left: number, own: number): boolean {
  const votes = ({ value, count }: Run): number =>
    value === 0 ? 0 : Math.log(1 + count) * Math.sign(Math.abs(value - own) - Math.abs(value - left));
  return own === 0 || around.reduce((sum, run) => sum + votes(run), 0) >= 0;
}

/** Whether the runs from `first` up to `back`, which jump away and back, have no other explanation. */
function areWrong(runs: Run[], first: number, back: number): boolean {
  const [left, own, value] = [valueAt(runs, first - 1), valueAt(runs, first), valueAt(runs, back)];
  const isBrief = runs.slice(first, back).reduce((sum, { count }) => sum + count, 0) <= BRIEF;
  // Smaller jumps than these are also those of a counter that is reset, and has bursts of use.
  const isOneSlip = back === first + 1 && (value === left || (isBrief && value > left));
  if (!isOneSlip && !(exceeds(runs, first, JUMP) && exceeds(runs, back, JUMP))) return false;
  const before = runs.slice(Math.max(0, first - NEAR), first);
  const around = [...before, ...runs.slice(back, back + NEAR)];
  const isReset = own > value && value >= 0 && value <= LEEWAY * paceAt(around, before.length, 1, lengthAt(runs, back));
  return (isBrief || !isReset) && isOutvoted(around, left, own);
}

/** For each run, whether it is an outlier. */
export function findOutliers(runs: Run[]): boolean[] {
  const outliers = runs.map(() => false);
  const lastFall = runs.findLastIndex((_, place) => changeAt(runs, place) < 0);
  for (let first = 1; first <= lastFall; first++) {
    const back = exceeds(runs, first, LEEWAY) ? findReturn(runs, first) : undefined;
    if (back && areWrong(runs, first, back)) outliers.fill(true, first, back);
  }
  return outliers;
}
