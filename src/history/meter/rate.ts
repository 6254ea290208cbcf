// How much a meter can count in one step, going by its steps before and after.

/** Readings in a row that have one value. */
export interface Run {
  from: number;
  to: number;
  value: number;
  count: number;
  /** Those of its value, once they have been asked for. Counting them is slow. */
  decimals?: number;
  /** Where someone has read it off the meter at an exchange: by how much the two meters differ. */
  exchange: number | undefined;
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

/** Reading outside the list would slow all reading of it down. */
const has = (runs: Run[], place: number): boolean => place >= 0 && place < runs.length;

export const valueAt = (runs: Run[], place: number): number =>
  has(runs, place) ? (runs[place] as Run).value : Number.NaN;
/** What the step to this run adds, and how long it takes; NaN where there is no such step. */
export const changeAt = (runs: Run[], place: number): number => valueAt(runs, place) - valueAt(runs, place - 1);
export const lengthAt = (runs: Run[], place: number): number =>
  place > 0 && has(runs, place) ? (runs[place] as Run).from - (runs[place - 1] as Run).to : Number.NaN;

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

function decimalsOf(run: Run): number {
  if (run.decimals !== undefined) return run.decimals;
  const text = run.value.toExponential();
  const [point, exponent] = [text.indexOf('.'), text.indexOf('e')];
  run.decimals = (point < 0 ? 0 : exponent - point - 1) - Number(text.slice(exponent + 1));
  return run.decimals;
}

const DIGITS: number[] = [];

/** One of the last digit that the meter shows, and a margin for rounding. */
export function digitAt(runs: Run[], place: number): number {
  let decimals = 0;
  for (let near = Math.max(0, place - 2); near < Math.min(runs.length, place + 2); near++)
    decimals = Math.max(decimals, decimalsOf(runs[near] as Run));
  DIGITS[decimals] ??= 10 ** -decimals;
  return 1.01 * Math.max(DIGITS[decimals] as number, Math.abs(valueAt(runs, place)) * PRECISION);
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
  const earlier = valueAt(runs, place - 2);
  const before = valueAt(runs, place - 1);
  const value = valueAt(runs, place);
  const after = valueAt(runs, place + 1);
  const low = earlier > before && earlier <= value ? earlier : before;
  const high = after < value && after >= before && before !== 0 ? after : value;
  return high - low;
}

/** The least of three steps in a row in one direction, 1 or -1. Wrong readings seldom make three. */
export function keptUp(runs: Run[], middle: number, direction: number): number {
  if (middle < 2 || middle > runs.length - 2) return Number.NaN;
  const before = (runs[middle - 1] as Run).value;
  const value = (runs[middle] as Run).value;
  return Math.min(
    direction * (before - (runs[middle - 2] as Run).value),
    direction * (value - before),
    direction * ((runs[middle + 1] as Run).value - value),
  );
}

/** Whether a step of this size is at most so many times what the meter keeps up near there, from `nearest` steps away. */
export function isKeptUp(runs: Run[], place: number, change: number, times: number, nearest = 0): boolean {
  const size = Math.abs(change);
  const direction = Math.sign(change);
  for (let far = nearest; far <= NEAR; far++)
    if (size <= times * keptUp(runs, place - far, direction) || size <= times * keptUp(runs, place + far, direction))
      return true;
  return false;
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
    Math.max(1, (ms * (last - first + 1)) / Math.max(1, (runs[last] as Run).from - (runs[first - 1] as Run).from));
  const usual: number[] = [];
  let steady = Math.max(0, keptUp(runs, place, direction) || 0);
  for (let other = Math.max(1, place - NEAR); other <= place + NEAR && other < runs.length; other++) {
    if (other === place) continue;
    const rise = lastingRise(runs, other);
    const kept = keptUp(runs, other, direction);
    if (rise > 0) usual.push(direction > 0 ? rise * stretch(other, other) : rise);
    if (kept > 0) steady = Math.max(steady, kept * stretch(other - 1, other + 1));
  }
  return Math.max(quantile(usual, usualShare), steady);
}

/** Whether the step to this run is more than so many times the meter's rate. */
export function exceeds(runs: Run[], place: number, times: number): boolean {
  const change = changeAt(runs, place);
  // Nearly all steps end here, and cost little.
  if (isKeptUp(runs, place, change, times)) return false;
  const size = Math.abs(change);
  return size > times * digitAt(runs, place) && size > times * rateAt(runs, place, Math.sign(change));
}
