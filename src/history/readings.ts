import { z } from 'zod';
import { cursorTime } from '../api/paging.ts';
import { type Database, type Found, MAX_PAGE_BYTES, type Transaction } from '../platform/database.ts';
import type { TimeRange } from '../platform/time-range.ts';
import { compareKeys, firstReadings, type Key, type Search } from '../storage/read/first-readings.ts';
import { END_OF_TIME, type Value } from '../storage/reading.ts';
import { seriesOf } from '../storage/series.ts';

const MAX_TIES = 1_000_000;

/** Time, ord, series, and how many readings with those three have been given. */
export const positionSchema = z.tuple([cursorTime, z.int32(), z.int32(), z.int().min(1).max(MAX_TIES)]);
export type Position = z.output<typeof positionSchema>;

export interface ReadingQuery extends TimeRange {
  device: string;
  metrics?: string[];
  order: 'asc' | 'desc';
  after?: Position;
  limit: number;
}

export interface StoredReading extends Key {
  /** Its place among those with the same key, from 1. */
  tie: number;
  metric: string;
  value: Value;
}

export const positionOf = ({ time, ord, series, tie }: StoredReading): Position => [time, ord, series, tie];

function rangeOf({ order, after, from = 0, to = END_OF_TIME }: ReadingQuery): Pick<Search, 'from' | 'to' | 'start'> {
  if (!after) return { from, to };
  const [time, ord, series] = after;
  const narrowed = order === 'asc' ? { from: Math.max(from, time), to } : { from, to: Math.min(to, time + 1) };
  return { ...narrowed, start: { time, ord, series } };
}

async function readPage(tx: Transaction, query: ReadingQuery): Promise<Found<StoredReading>> {
  const { device, metrics, order, after, limit } = query;
  const all = await seriesOf(tx, [device], 'metrics', { metrics });
  const names = new Map(all.map(({ series, metric }) => [series, metric]));
  const [range, given] = [rangeOf(query), after?.[3] ?? 0];
  const candidates = await firstReadings(tx, { all, order, ...range, wanted: given + limit + 1 });

  const readings: StoredReading[] = [];
  const isTie = (one: Key, other: Key | undefined): boolean => other !== undefined && compareKeys(one, other) === 0;
  let [tie, bytes] = [0, 0];
  for (const [place, candidate] of candidates.entries()) {
    tie = isTie(candidate, candidates[place - 1]) ? tie + 1 : 1;
    if (tie <= given && isTie(candidate, range.start)) continue;
    if (readings.length === limit || bytes >= MAX_PAGE_BYTES) return { rows: readings, more: true };
    const { time, ord, series, value } = candidate;
    readings.push({ time, ord, series, tie, metric: names.get(series) ?? '', value });
    if (typeof value === 'string') bytes += Buffer.byteLength(value);
  }
  return { rows: readings, more: false };
}

export function readReadings(db: Database, query: ReadingQuery): Promise<Found<StoredReading>> {
  return db.snapshot((tx) => readPage(tx, query));
}
