// How much a meter can count in one step, going by its steps before and after.

/** Readings in a row that have one value. */
export interface Run {
  from: number;
  to: number;
  value: number;
  count: number;
}

/** So many runs on each side show a meter's rate. */
export const NEAR = 24;
/** A step of up to so many times that rate is believed. */
export const LEEWAY = 3;
/** One of more than so many times that rate is no burst of use. */
export const JUMP = 30;
/** A last digit wavers by so much, from one above to one below. */
export const WAVER = 2;
/** A counter that begins anew falls below this share of what it showed. */
export const RESET_BELOW = 0.9;
/** Of a float32, in which many meters count. */
const PRECISION = 2e-7;

export const valueAt = (runs: Run[], place: number): number => runs[place]?.value ?? Number.NaN;
/** What the step to this run adds, and how long it takes; NaN where there is no such step. */
export const changeAt = (runs: Run[], place: number): number => valueAt(runs, place) - valueAt(runs, place - 1);
export const lengthAt = (runs: Run[], place: number): number =>
  (runs[place]?.from ?? Number.NaN) - (runs[place - 1]?.to ?? Number.NaN);

/** What `measure` gives for the other steps near one, where that is above 0. */
export function nearby(runs: Run[], place: number, measure: (other: number) => number): number[] {
  const found: number[] = [];
  for (let other = Math.max(1, place - NEAR); other <= place + NEAR && other < runs.length; other++) {
    const measured = other === place ? 0 : measure(other);
    if (measured > 0) found.push(measured);
  }
  return found;
}

/** The nearest are tried first. */
export function anyNear(place: number, test: (other: number) => boolean): boolean {
  for (let far = 0; far <= NEAR; far++) if (test(place - far) || test(place + far)) return true;
  return false;
}

export const quantile = (list: number[], share: number): number =>
  new Float64Array(list).sort()[Math.floor((list.length - 1) * share)] ?? 0;

/** One of the last digit that the meter shows, and a margin for rounding. */
export function digitAt(runs: Run[], place: number): number {
  const decimals = runs.slice(Math.max(0, place - 2), place + 2).map(({ value }) => {
    const [digits = '', exponent] = value.toExponential().split('e');
    return (digits.split('.')[1]?.length ?? 0) - Number(exponent);
  });
  return 1.01 * Math.max(10 ** -Math.max(0, ...decimals), Math.abs(valueAt(runs, place)) * PRECISION);
}

/** What the step to this run takes away, if that is more than a last digit wavers; else 0. */
export function fallAt(runs: Run[], place: number): number {
  const fall = -changeAt(runs, place);
  return fall > 0 && fall > WAVER * digitAt(runs, place) ? fall : 0;
}

/** No counter that is reset falls twice in a row, or below zero. */
export const isNet = (runs: Run[], place: number): boolean =>
  anyNear(
    place,
    (other) =>
      valueAt(runs, other) < 0 ||
      (changeAt(runs, other + 1) < 0 && fallAt(runs, other) > 0 && fallAt(runs, other + 1) > 0),
  );

/** A rise, less the part that only undoes the step before or is undone by the next. A return to 0 undoes nothing. */
function lastingRise(runs: Run[], place: number): number {
  const [earlier, before] = [valueAt(runs, place - 2), valueAt(runs, place - 1)];
  const [value, after] = [valueAt(runs, place), valueAt(runs, place + 1)];
  const low = earlier > before && earlier <= value ? earlier : before;
  const high = after < value && after >= before && before !== 0 ? after : value;
  return high - low;
}

/** The least of three steps in a row in one direction, 1 or -1. Wrong readings seldom make three. */
export function keptUp(runs: Run[], middle: number, direction: number): number {
  const along = (place: number): number => direction * changeAt(runs, place);
  return Math.min(along(middle - 1), along(middle), along(middle + 1));
}

/**
 * The most that the meter is seen to move in this direction in so long: its usual step, or the greatest that it keeps
 * up. It is 0 where nothing shows that.
 */
export function rateAt(
  runs: Run[],
  place: number,
  direction: number,
  ms = lengthAt(runs, place),
  usualShare = 0.75,
): number {
  const stretch = (first: number, last: number): number =>
    Math.max(1, (ms * (last - first + 1)) / Math.max(1, (runs[last]?.from ?? 0) - (runs[first - 1]?.from ?? 0)));
  const usual = nearby(runs, place, (other) => lastingRise(runs, other) * (direction > 0 ? stretch(other, other) : 1));
  const steady = nearby(runs, place, (other) => keptUp(runs, other, direction) * stretch(other - 1, other + 1));
  return Math.max(quantile(usual, usualShare), ...steady, keptUp(runs, place, direction) || 0);
}

/** Whether the step to this run is more than so many times the meter's rate. */
export function exceeds(runs: Run[], place: number, times: number): boolean {
  const change = changeAt(runs, place);
  const [size, direction] = [Math.abs(change), Math.sign(change)];
  // Nearly all steps end here, and cost little.
  if (anyNear(place, (other) => size <= times * keptUp(runs, other, direction))) return false;
  return size > times * rateAt(runs, place, direction) && size > times * digitAt(runs, place);
}
