import type { SeriesKey, Value } from './reading.ts';

/** Readings of one series, one list for each of their parts. */
export interface Columns {
  times: number[];
  ords: number[];
  values: Value[];
}

export type SeriesColumns = SeriesKey & Columns;

export const noColumns = (): Columns => ({ times: [], ords: [], values: [] });

export function push(columns: Columns, time: number, ord: number, value: Value): void {
  columns.times.push(time);
  columns.ords.push(ord);
  columns.values.push(value);
}

/** The first place in an ascending list that holds `wanted` or more. */
export function placeOf(list: number[], wanted: number): number {
  let [low, high] = [0, list.length];
  while (low < high) {
    const middle = (low + high) >>> 1;
    if ((list[middle] as number) < wanted) low = middle + 1;
    else high = middle;
  }
  return low;
}

export function slice(columns: Columns, start: number, end = columns.times.length): Columns {
  const { times, ords, values } = columns;
  if (start === 0 && end === times.length) return columns;
  return { times: times.slice(start, end), ords: ords.slice(start, end), values: values.slice(start, end) };
}

/** Those of ordered columns that lie in [from, to). */
export const within = (columns: Columns, from: number, to: number): Columns =>
  slice(columns, placeOf(columns.times, from), placeOf(columns.times, to));

export function pick({ times, ords, values }: Columns, places: number[]): Columns {
  return {
    times: places.map((place) => times[place] as number),
    ords: places.map((place) => ords[place] as number),
    values: places.map((place) => values[place] as Value),
  };
}

export const pickWhere = (columns: Columns, isWanted: (place: number) => boolean): Columns =>
  pick(columns, [...columns.times.keys()].filter(isWanted));

export function concat(parts: Columns[]): Columns {
  if (parts.length === 1) return parts[0] as Columns;
  const all = noColumns();
  for (const { times, ords, values } of parts)
    for (let place = 0; place < times.length; place++)
      push(all, times[place] as number, ords[place] as number, values[place] as Value);
  return all;
}

/** By time, and then by `ord`. Ties, which have both in common, stay in their order. */
export function inOrder(columns: Columns): Columns {
  const { times, ords } = columns;
  const compare = (a: number, b: number): number =>
    (times[a] as number) - (times[b] as number) || (ords[a] as number) - (ords[b] as number);
  for (let place = 1; place < times.length; place++)
    if (compare(place - 1, place) > 0) return pick(columns, [...times.keys()].sort(compare));
  return columns;
}

export function without(columns: Columns, unwanted: number[]): Columns {
  if (unwanted.length === 0) return columns;
  const isOut = new Uint8Array(columns.times.length);
  for (const place of unwanted) isOut[place] = 1;
  return pickWhere(columns, (place) => !isOut[place]);
}
