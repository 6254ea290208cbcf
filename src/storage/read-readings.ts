import { z } from 'zod';
import { cursorTime } from '../api/paging.ts';
import { iso } from '../contract/instants.ts';
import { type Found, firstRows, rows, type Sql } from '../platform/database.ts';
import { sqlBounds, type TimeRange } from '../platform/time-range.ts';

/** Time, ord, series and row address: together they tell any two readings apart. */
export const positionSchema = z.tuple([cursorTime, z.int32(), z.int32(), z.string().regex(/^\(\d{1,9},\d{1,4}\)$/)]);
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
  row: string;
  metric: string;
  value: number | string;
}

export const positionOf = ({ time, ord, series, row }: StoredReading): Position => [time, ord, series, row];

/** Up to this many rows may be read beyond the page, to spare a query. */
const CHEAP_EXCESS = 20_000;

export async function readReadings(sql: Sql, query: ReadingQuery): Promise<Found<StoredReading>> {
  const { device, metrics, order, after, limit } = query;
  const series = await rows<{ id: number; metric: string }>(
    sql,
    'SELECT id, metric FROM series WHERE device_id = $1 AND ($2::text[] IS NULL OR metric = ANY ($2))',
    device,
    metrics ?? null,
  );
  const names = new Map(series.map(({ id, metric }) => [id, metric]));
  const range: TimeRange = { from: query.from, to: query.to };
  if (after && order === 'asc') range.from = Math.max(after[0], range.from ?? after[0]);
  if (after && order === 'desc') range.to = Math.min(after[0] + 1, range.to ?? after[0] + 1);

  const beyond = `AND (r.time, r.ord, r.series_id, r.ctid) ${order === 'asc' ? '>' : '<'} ($5::timestamptz, $6, $7, $8::tid)`;
  const read = async (bounds: TimeRange, each: number): Promise<Found<StoredReading>> => {
    const found = await firstRows<Omit<StoredReading, 'metric'> & { text: string | null }>(
      sql,
      `SELECT round(date_part('epoch', r.time) * 1000) AS time, r.ord, s.id AS series, r.ctid::text AS row, r.value, r.text
       FROM unnest($1::int[]) s (id) CROSS JOIN LATERAL (
         SELECT r.time, r.ord, r.ctid, r.value, r.text FROM reading r
         WHERE r.series_id = s.id AND r.time >= $2 AND r.time < $3 ${after ? beyond : ''}
         ORDER BY r.time ${order}, r.ord ${order}, r.ctid ${order} LIMIT $4) r
       ORDER BY r.time ${order}, r.ord ${order}, s.id ${order}, r.ctid ${order}`,
      [[...names.keys()], ...sqlBounds(bounds), each, ...(after ? [iso(after[0]), ...after.slice(1)] : [])],
      limit,
      'octet_length(r.text)',
    );
    const readings = found.rows.map(({ text, value, ...place }) => ({
      ...place,
      metric: names.get(place.series) ?? '',
      value: text ?? value,
    }));
    return { ...found, rows: readings };
  };

  // With many metrics, a few rows of each first show how far a full page can reach at most.
  if (series.length * limit > limit + CHEAP_EXCESS) {
    const sample = await read(range, Math.ceil((2 * limit) / series.length));
    const reach = sample.more ? sample.rows.at(-1)?.time : undefined;
    if (reach !== undefined)
      return {
        ...(await read({ ...range, ...(order === 'asc' ? { to: reach + 1 } : { from: reach }) }, limit)),
        more: true,
      };
  }
  return read(range, limit + 1);
}
