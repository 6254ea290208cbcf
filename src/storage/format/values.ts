// The values of a block. A number is made of its digits where that gives it back exactly; all else is listed whole.
import type { Value } from '../reading.ts';
import type { BitReader, BitWriter } from './bits.ts';
import { MAX_INTEGER, type Plan, planBest, planPlain, planSteps, readIntegers, writeIntegers } from './integers.ts';

/** The powers of ten that a double holds exactly. */
const POWERS = Array.from({ length: 23 }, (_, decimals) => Number(`1e${decimals}`));
const SAMPLES = { quick: 6, thorough: 24 };
/** A `Map` takes -0 for 0. */
const MINUS_ZERO = Symbol();

export type Effort = keyof typeof SAMPLES;

export interface Listed {
  numbers: number[];
  texts: string[];
}

/** `single` says that the quotient is rounded to 32 bits, as many devices' numbers are. */
interface Scale {
  decimals: number;
  single: boolean;
}

interface Coding extends Listed, Scale {
  digits: Plan;
  /** 0 for a number made of its digits; else the place in `numbers`, or minus that in `texts`, counted from 1. */
  picks: Plan;
  bits: number;
}

const numberOf = (digits: number, { decimals, single }: Scale): number =>
  single ? Math.fround(digits / (POWERS[decimals] as number)) : digits / (POWERS[decimals] as number);

/** NaN if none give the number back. */
function digitsOf(number: number, scale: Scale): number {
  // Adding 0 turns -0 into the 0 that would be read.
  const digits = Math.round(number * (POWERS[scale.decimals] as number)) + 0;
  return Math.abs(digits) < MAX_INTEGER && Object.is(numberOf(digits, scale), number) ? digits : Number.NaN;
}

function scaleOf(number: number): Scale | undefined {
  const kinds = Math.fround(number) === number ? [false, true] : [false];
  for (let decimals = 0; decimals < POWERS.length; decimals++) {
    for (const single of kinds) if (!Number.isNaN(digitsOf(number, { decimals, single }))) return { decimals, single };
  }
  return undefined;
}

/** Those that some of the numbers need, the most decimals first. */
function likelyScales(values: Value[], samples: number): Scale[] {
  const scales: Scale[] = [];
  for (let n = 0; n < samples; n++) {
    const value = values[Math.floor((n * values.length) / samples)];
    const scale = typeof value === 'number' ? scaleOf(value) : undefined;
    if (scale && !scales.some(({ decimals, single }) => decimals === scale.decimals && single === scale.single))
      scales.push(scale);
  }
  return scales.sort((a, b) => b.decimals - a.decimals);
}

/** Without a scale, every value is listed. */
function code(values: Value[], scale: Scale | undefined, effort: Effort, listed: number): Coding {
  const digits: number[] = new Array(values.length);
  const unfit: number[] = [];
  let latest = Number.NaN;
  for (let place = 0; place < values.length; place++) {
    const value = values[place];
    const own = scale && typeof value === 'number' ? digitsOf(value, scale) : Number.NaN;
    // What is listed takes its neighbour's digits, which cost least.
    if (Number.isNaN(own)) unfit.push(place);
    else if (Number.isNaN(latest)) digits.fill(own, 0, place);
    if (!Number.isNaN(own)) latest = own;
    digits[place] = Number.isNaN(latest) ? 0 : latest;
  }
  const { picks, numbers, texts } = list(values, unfit, listed);
  const plans =
    effort === 'quick'
      ? { digits: planSteps(digits), picks: planPlain(picks) }
      : { digits: planBest(digits), picks: planBest(picks) };
  const bits = plans.digits.bits + plans.picks.bits + 64 * numbers.length;
  return { decimals: scale?.decimals ?? 0, single: scale?.single ?? false, ...plans, numbers, texts, bits };
}

/** Each value once. The numbers ascend, so that a slow change is a small step in the picks too. */
function list(values: Value[], places: number[], listed: number): Listed & { picks: number[] } {
  if (places.length === 0) return { picks: [0], numbers: [], texts: [] };
  const keyOf = (value: Value): Value | symbol => (Object.is(value, -0) ? MINUS_ZERO : value);
  const distinct = [...new Map(places.map((place) => [keyOf(values[place] as Value), values[place]])).values()];
  const numbers = distinct.filter((value) => typeof value === 'number').sort((a, b) => a - b);
  const texts = distinct.filter((value) => typeof value === 'string');
  const known = new Map(numbers.map((number, place) => [keyOf(number), listed + place + 1]));
  for (const [place, text] of texts.entries()) known.set(text, -1 - place);
  const picks: number[] = new Array(values.length).fill(0);
  for (const place of places) picks[place] = known.get(keyOf(values[place] as Value)) as number;
  return { picks, numbers, texts };
}

/** Whether the numbers that this scale leaves to be listed take fewer than so many bits. */
function mayListLess(values: Value[], scale: Scale | undefined, bits: number): boolean {
  const listed = new Set<number>();
  for (let place = 0; place < values.length && 64 * listed.size < bits; place++) {
    const value = values[place];
    if (typeof value === 'number' && (!scale || Number.isNaN(digitsOf(value, scale)))) listed.add(value);
  }
  return 64 * listed.size < bits;
}

/** Its `numbers` go behind so many that are `listed` already. */
export function writeValues(writer: BitWriter, values: Value[], effort: Effort, listed = 0): Listed {
  const scales = likelyScales(values, SAMPLES[effort]);
  let best = code(values, scales[0], effort, listed);
  for (const scale of effort === 'thorough' && scales.length > 0 ? [...scales.slice(1, 5), undefined] : []) {
    // So few bits are not worth another try.
    if (best.bits <= 2 * values.length) break;
    if (!mayListLess(values, scale, best.bits)) continue;
    const coding = code(values, scale, effort, listed);
    if (coding.bits < best.bits) best = coding;
  }
  writer.sized(best.decimals);
  writer.sized(best.single ? 1 : 0);
  writeIntegers(writer, best.digits);
  writeIntegers(writer, best.picks);
  return best;
}

export function readValues(reader: BitReader, count: number, { numbers, texts }: Listed): Value[] {
  const scale = { decimals: reader.sized(), single: reader.sized() === 1 };
  const [digits, picks] = [readIntegers(reader, count), readIntegers(reader, count)];
  const values: Value[] = digits;
  for (let place = 0; place < count; place++) {
    const pick = picks[place] as number;
    if (pick === 0) values[place] = numberOf(digits[place] as number, scale);
    else values[place] = (pick > 0 ? numbers[pick - 1] : texts[-pick - 1]) as Value;
  }
  return values;
}
