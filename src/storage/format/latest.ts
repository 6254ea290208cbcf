// The latest values of a head's series, which are stored as a chunk with four more lists.
import type { Value } from '../reading.ts';
import { decodeChunk, encodeChunk } from './chunk.ts';

/** Times that there are none of are 0. */
export interface Latest {
  series: number;
  /** Of its last reading whose time has come, or else of its first. */
  time: number;
  ord: number;
  value: Value;
  /** The times of the next and of the last reading that was stored ahead of its time. */
  dueAt: number;
  aheadUntil: number;
  seenAt: number;
  hasNumbers: boolean;
}

/** No reading of the series is later. */
export const endOf = ({ time, aheadUntil }: Latest): number => Math.max(time, aheadUntil);

export function decodeLatest(bytes: Buffer | null): Latest[] {
  if (!bytes) return [];
  const { lists, values } = decodeChunk(bytes);
  const at = (list: number, place: number): number => (lists[list] as number[])[place] as number;
  return values.map((value, place) => ({
    series: at(0, place),
    time: at(1, place),
    ord: at(2, place),
    value,
    dueAt: at(3, place),
    aheadUntil: at(4, place),
    seenAt: at(5, place),
    hasNumbers: at(6, place) === 1,
  }));
}

export const encodeLatest = (all: Latest[]): Buffer =>
  encodeChunk({
    lists: [
      all.map(({ series }) => series),
      all.map(({ time }) => time),
      all.map(({ ord }) => ord),
      all.map(({ dueAt }) => dueAt),
      all.map(({ aheadUntil }) => aheadUntil),
      all.map(({ seenAt }) => seenAt),
      all.map(({ hasNumbers }) => Number(hasNumbers)),
    ],
    values: all.map(({ value }) => value),
  });
