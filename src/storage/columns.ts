import type { Value } from './reading.ts';

/** Readings of one series, one list for each of their parts. */
export interface Columns {
  times: number[];
  ords: number[];
  values: Value[];
  /** Where each one lay as a row, or 0. It orders those of one time and `ord`. */
  rows?: number[];
}

/** With the id of their series, and when their device was last heard, unless they are history. */
export interface SeriesColumns extends Columns {
  series: number;
  seenAt?: number;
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
  const { times, ords, values, rows } = columns;
  if (start === 0 && end === times.length) return columns;
  return {
    times: times.slice(start, end),
    ords: ords.slice(start, end),
    values: values.slice(start, end),
    rows: rows?.slice(start, end),
  };
}

/** Those of ordered columns that lie in [from, to). */
export const within = (columns: Columns, from: number, to: number): Columns =>
  slice(columns, placeOf(columns.times, from), placeOf(columns.times, to));

export function pick({ times, ords, values, rows }: Columns, places: number[]): Columns {
  return {
    times: places.map((place) => times[place] as number),
    ords: places.map((place) => ords[place] as number),
    values: places.map((place) => values[place] as Value),
    rows: rows && places.map((place) => rows[place] as number),
  };
}

export function concat(parts: Columns[]): Columns {
  if (parts.length === 1) return parts[0] as Columns;
  const all: Columns = { times: [], ords: [], values: [], rows: parts.some(({ rows }) => rows) ? [] : undefined };
  for (const { times, ords, values, rows } of parts) {
    for (let place = 0; place < times.length; place++) {
      all.times.push(times[place] as number);
      all.ords.push(ords[place] as number);
      all.values.push(values[place] as Value);
      all.rows?.push(rows?.[place] ?? 0);
    }
  }
  return all;
}

/** 0 for twins: readings that have both their time and their `ord` in common. */
export const compareAt = ({ times, ords }: Columns, a: number, b: number): number =>
  (times[a] as number) - (times[b] as number) || (ords[a] as number) - (ords[b] as number);

/** By time, and then by `ord`. Twins stay in their order. */
export function inOrder(columns: Columns): Columns {
  for (let place = 1; place < columns.times.length; place++) {
    if (compareAt(columns, place - 1, place) <= 0) continue;
    const places = columns.times.map((_, index) => index).sort((a, b) => compareAt(columns, a, b));
    return pick(columns, places);
  }
  return columns;
}

export function without(columns: Columns, unwanted: number[]): Columns {
  if (unwanted.length === 0) return columns;
  const isOut = new Uint8Array(columns.times.length);
  for (const place of unwanted) isOut[place] = 1;
  return pick(
    columns,
    columns.times.map((_, place) => place).filter((place) => !isOut[place]),
  );
}
