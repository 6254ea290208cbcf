import { z } from 'zod';
import { cursorTime } from '../api/paging.ts';
import { type Database, type Found, MAX_PAGE_BYTES, prepared, type Transaction } from '../platform/database.ts';
import type { TimeRange } from '../platform/time-range.ts';
import { firstInBlocks } from './page-of-blocks.ts';
import { firstInRows } from './page-of-rows.ts';
import { type Candidate, comparing, type Search } from './page-search.ts';
import { END_OF_TIME, type Value } from './reading.ts';

const MAX_TWINS = 1_000_000;

/** Time, ord, series, and how many twins with those three have been given. */
export const positionSchema = z.tuple([cursorTime, z.int32(), z.int32(), z.int().min(1).max(MAX_TWINS)]);
export type Position = z.output<typeof positionSchema>;

export interface ReadingQuery extends TimeRange {
  device: string;
  metrics?: string[];
  order: 'asc' | 'desc';
  after?: Position;
  limit: number;
}

export interface StoredReading {
  time: number;
  ord: number;
  series: number;
  /** Its place among its twins, from 1. */
  twin: number;
  metric: string;
  value: Value;
}

export const positionOf = ({ time, ord, series, twin }: StoredReading): Position => [time, ord, series, twin];

function searchFor({ order, after, ...range }: ReadingQuery, ids: number[], wanted: number): Search {
  const [from, to] = [range.from ?? 0, range.to ?? END_OF_TIME];
  if (!after) return { ids, order, wanted, from, to };
  const [time, ord, series] = after;
  const narrowed = order === 'asc' ? { from: Math.max(from, time), to } : { from, to: Math.min(to, time + 1) };
  return { ids, order, wanted, ...narrowed, start: { time, ord, series } };
}

async function readPage(tx: Transaction, query: ReadingQuery): Promise<Found<StoredReading>> {
  const { order, after, limit } = query;
  const series = await prepared<{ id: number; metric: string; packed: boolean }>(
    tx,
    'series-of-page',
    `SELECT id, metric, EXISTS (SELECT FROM block WHERE series_id = s.id OFFSET 0) AS packed
     FROM series s WHERE device_id = $1 AND ($2::text[] IS NULL OR metric = ANY ($2))`,
    query.device,
    query.metrics ?? null,
  );
  const names = new Map(series.map(({ id, metric }) => [id, metric]));
  const given = after?.[3] ?? 0;
  const search = searchFor(query, [...names.keys()], given + limit + 1);
  const inRows = await firstInRows(tx, search);
  const packed = series.filter(({ packed }) => packed).map(({ id }) => id);
  // Beyond the last row that was fetched, other rows may come before anything in a block.
  const last = inRows.more ? inRows.rows.at(-1) : undefined;
  const inBlocks = packed.length > 0 ? await firstInBlocks(tx, { ...search, ids: packed }, last) : [];
  const candidates = inBlocks.concat(inRows.rows).sort(comparing(order));

  const readings: StoredReading[] = [];
  const isTwin = (one: Candidate, other: Search['start']): boolean =>
    one.time === other?.time && one.ord === other.ord && one.series === other.series;
  let [twin, bytes] = [0, 0];
  for (const [place, candidate] of candidates.entries()) {
    twin = isTwin(candidate, candidates[place - 1]) ? twin + 1 : 1;
    if (twin <= given && isTwin(candidate, search.start)) continue;
    if (readings.length === limit || bytes >= MAX_PAGE_BYTES) return { rows: readings, more: true };
    const { time, ord, series, value } = candidate;
    readings.push({ time, ord, series, twin, metric: names.get(series) ?? '', value });
    if (typeof value === 'string') bytes += Buffer.byteLength(value);
  }
  return { rows: readings, more: inRows.more && readings.length > 0 };
}

export function readReadings(db: Database, query: ReadingQuery): Promise<Found<StoredReading>> {
  return db.snapshot((tx) => readPage(tx, query));
}
