// Readings that jump away from a meter's count, and jump back to it.
import { DAY_MS } from '../../base/duration.ts';
import {
  anyNear,
  changeAt,
  digitAt,
  exceeds,
  fallAt,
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
} from './rate.ts';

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
    // That is the end of another outlier, on the line that began with `first`.
    const resumed = back > first + 1 ? Math.abs(valueAt(runs, back) - valueAt(runs, back - 2)) : Infinity;
    if (2 * resumed < jump && resumed <= LEEWAY * rateAt(runs, back, 1)) continue;
    // A counter that was reset climbs back by its own steps.
    const climbed = (valueAt(runs, back - 1) - valueAt(runs, first)) * Math.sign(changeAt(runs, back));
    if (climbed >= jump || !exceeds(runs, back, LEEWAY)) break;
    const rate = rateAt(runs, first, Math.sign(gained), (runs[back] as Run).from - left.to);
    if (Math.abs(gained) <= LEEWAY * Math.max(rate, digitAt(runs, back))) return back;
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

/** Whether it is a fall at the time of day at which the counter begins anew on other days. */
function isDailyReset(runs: Run[], place: number): boolean {
  const middleOf = (step: number): number => (runs[step] as Run).from - lengthAt(runs, step) / 2;
  const isAlike = (other: number): boolean => {
    const apart = Math.abs(middleOf(other) - middleOf(place));
    const leeway = (lengthAt(runs, other) + lengthAt(runs, place)) / 2;
    return apart > DAY_MS / 2 && leeway < DAY_MS / 2 && Math.abs(apart - Math.round(apart / DAY_MS) * DAY_MS) < leeway;
  };
  const lasts = (other: number): boolean =>
    Math.max(valueAt(runs, other), valueAt(runs, other + 1)) < RESET_BELOW * valueAt(runs, other - 1) &&
    valueAt(runs, other - 2) < valueAt(runs, other - 1) &&
    valueAt(runs, other) < valueAt(runs, other - 2);
  return changeAt(runs, place) < 0 && anyNear(place, (other) => lasts(other) && isAlike(other));
}

/** One reading that is out of order, while the two beside it are as far apart as usual: a slip of the pen, say. */
function isMisplaced(runs: Run[], place: number): boolean {
  const fall = fallAt(runs, place) > 0 ? place : fallAt(runs, place + 1) > 0 && place + 1;
  const gained = valueAt(runs, place + 1) - valueAt(runs, place - 1);
  if (!fall || !(gained > 0) || (runs[place] as Run).count > 1 || isNet(runs, place)) return false;
  // Of the two readings at a fall, the wrong one has the greater step on its other side.
  const [rise, rival] = fall === place ? [place + 1, place - 1] : [place, place + 2];
  const usual = quantile(
    nearby(runs, rise, (other) => changeAt(runs, other)),
    0.75,
  );
  const isRare = nearby(runs, fall, (other) => fallAt(runs, other)).length < 2;
  return (
    isRare &&
    usual > 0 &&
    gained >= usual &&
    !(changeAt(runs, rival) >= changeAt(runs, rise)) &&
    !isDailyReset(runs, fall)
  );
}

/** Whether the runs from `first` up to `back`, which jump away and back, have no other explanation. */
function areWrong(runs: Run[], first: number, back: number): boolean {
  const [left, own, value] = [valueAt(runs, first - 1), valueAt(runs, first), valueAt(runs, back)];
  if (value < left && isDailyReset(runs, first)) return false;
  const isBrief = runs.slice(first, back).reduce((sum, { count }) => sum + count, 0) <= BRIEF;
  // Smaller jumps than these are also those of a counter that is reset, and has bursts of use.
  const isOneSlip =
    back === first + 1 &&
    (value === left || ((isBrief || own === 0) && value > left)) &&
    ![first, back].some((place) => isDailyReset(runs, place));
  if (!isOneSlip && !(exceeds(runs, first, JUMP) && exceeds(runs, back, JUMP))) return false;
  const before = runs.slice(Math.max(0, first - NEAR), first);
  const around = [...before, ...runs.slice(back, back + NEAR)];
  const isReset = own > value && value >= 0 && value <= LEEWAY * rateAt(around, before.length, 1, lengthAt(runs, back));
  return (isBrief || !isReset) && isOutvoted(around, left, own);
}

/** The places of the runs that are outliers. There is a fall among each row of them, or just after. */
export function findOutliers(runs: Run[]): Set<number> {
  const outliers = new Set<number>();
  for (let fall = 1, first = 1; fall < runs.length; fall++) {
    if ((runs[fall] as Run).value >= (runs[fall - 1] as Run).value) continue;
    while (!inReach(runs, first, fall - 1)) first++;
    for (; first <= fall; first++) {
      const back = exceeds(runs, first, LEEWAY) ? findReturn(runs, first) : undefined;
      if (back && areWrong(runs, first, back)) for (let place = first; place < back; place++) outliers.add(place);
      else if (!outliers.has(first - 1) && !outliers.has(first) && isMisplaced(runs, first)) outliers.add(first);
    }
  }
  return outliers;
}
