// A list of whole numbers in few bits. README.md specifies it, and `partitions.integers` reads it too.
import { type BitReader, type BitWriter, widthOf } from './bits.ts';

/** Up to here, steps and their differences are exact in a double. */
export const MAX_INTEGER = 2 ** 50;
const SAMPLES = 15;

/** How a list will be written. Each item is `least + unit * code`; a code outside the fields' reach is an outlier. */
export interface Plan {
  /** The items are steps, which add up from here. Undefined if they are the numbers themselves. */
  start: number | undefined;
  least: number;
  unit: number;
  codes: number[];
  /** A field holds its code less this. */
  floor: number;
  width: number;
  outliers: number;
  outlierWidth: number;
  bits: number;
}

type Fields = Pick<Plan, 'floor' | 'width' | 'outliers' | 'bits'>;

function commonDivisor(items: number[], least: number): number {
  let divisor = 0;
  for (let place = 0; place < items.length && divisor !== 1; place++) {
    for (let rest = (items[place] as number) - least; rest > 0; ) {
      const next = divisor % rest;
      divisor = rest;
      rest = next;
    }
  }
  return divisor || 1;
}

/** Kept, since making them would take longer than a short list does. */
const [sample, needing] = [new Float64Array(SAMPLES), new Int32Array(64)];

/** The cheapest fields around the typical code. */
function fieldsFor(codes: number[], fullWidth: number): Fields {
  const { length } = codes;
  let best: Fields = { floor: 0, width: fullWidth, outliers: 0, bits: length * fullWidth };
  if (length < 4 * SAMPLES || fullWidth === 0) return best;
  for (let n = 0; n < SAMPLES; n++) sample[n] = codes[Math.floor((n * length) / SAMPLES)] as number;
  const typical = sample.sort()[SAMPLES >> 1] as number;
  needing.fill(0);
  for (let place = 0; place < length; place++) {
    const off = (codes[place] as number) - typical;
    (needing[off === 0 ? 0 : 1 + widthOf(off < 0 ? -off - 1 : off)] as number)++;
  }
  for (let [width, outliers] = [0, length]; width < fullWidth; width++) {
    outliers -= needing[width] as number;
    const bits = length * width + outliers * (widthOf(length) + fullWidth);
    if (bits < best.bits) best = { floor: typical - Math.floor(2 ** width / 2), width, outliers, bits };
  }
  return best;
}

/** Takes `items` for its own. */
function planItems(items: number[], start: number | undefined): Plan {
  let least = items[0] as number;
  let most = least;
  for (let place = 1; place < items.length; place++) {
    const item = items[place] as number;
    if (item < least) least = item;
    else if (item > most) most = item;
  }
  const unit = least === most ? 1 : commonDivisor(items, least);
  for (let place = 0; place < items.length; place++) items[place] = ((items[place] as number) - least) / unit;
  const outlierWidth = widthOf((most - least) / unit);
  const { floor, width, outliers, bits } = fieldsFor(items, outlierWidth);
  return { start, least, unit, codes: items, floor, width, outliers, outlierWidth, bits };
}

export const planPlain = (list: number[]): Plan => planItems(list.slice(), undefined);

export function planSteps(list: number[]): Plan {
  const steps = list.slice();
  for (let place = 1; place < list.length; place++)
    steps[place] = (list[place] as number) - (list[place - 1] as number);
  // A first step like the second widens nothing.
  const first = steps[1] ?? 0;
  steps[0] = first;
  return planItems(steps, (list[0] as number) - first);
}

export function planBest(list: number[]): Plan {
  const plain = planPlain(list);
  const steps = plain.bits === 0 ? plain : planSteps(list);
  return steps.bits < plain.bits ? steps : plain;
}

export function writeIntegers(writer: BitWriter, plan: Plan): void {
  const { start, least, unit, codes, floor, width, outliers, outlierWidth } = plan;
  for (const number of [start === undefined ? 0 : 1, start ?? 0, least, unit, floor, width, outliers, outlierWidth])
    writer.sized(number);
  const end = floor + 2 ** width;
  for (let place = 0; width > 0 && place < codes.length; place++) {
    const code = codes[place] as number;
    writer.write(code >= floor && code < end ? code - floor : 0, width);
  }
  for (let place = 0; outliers > 0 && place < codes.length; place++) {
    const code = codes[place] as number;
    if (code >= floor && code < end) continue;
    writer.write(place, widthOf(codes.length));
    writer.write(code, outlierWidth);
  }
}

export function readIntegers(reader: BitReader, count: number): number[] {
  const [isSteps, start, least, unit, floor] = [
    reader.sized(),
    reader.sized(),
    reader.sized(),
    reader.sized(),
    reader.sized(),
  ];
  const [width, outliers, outlierWidth] = [reader.sized(), reader.sized(), reader.sized()];
  const list: number[] = new Array(count);
  if (width === 0) list.fill(least + unit * floor);
  else for (let place = 0; place < count; place++) list[place] = least + unit * (floor + reader.read(width));
  for (let left = outliers; left > 0; left--) {
    const place = reader.read(widthOf(count));
    list[place] = least + unit * reader.read(outlierWidth);
  }
  for (let place = 0, sum = start; isSteps && place < count; place++) {
    sum += list[place] as number;
    list[place] = sum;
  }
  return list;
}
