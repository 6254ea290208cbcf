import { rows, type Sql } from '../platform/database.ts';
import { type Buckets, bucketFor, bucketsOf, lengthOf } from './buckets.ts';
import { iso } from './instants.ts';
import type { TimeRange } from './readings.ts';
import { ROLLUP_MS } from './summaries.ts';
import type { Zone } from './zone.ts';

export interface SeriesQuery extends TimeRange {
  device: string;
  metrics?: string[];
  bucket?: string;
  points: number;
  zone: Zone;
  fill: boolean;
  after?: [time: number, metric: string];
  limit: number;
}

export interface Point extends Record<'min' | 'max' | 'avg' | 'sum' | 'first' | 'last', number | null> {
  time: number;
  metric: string;
  count: number;
}

const EMPTY = { count: 0, min: null, max: null, avg: null, sum: null, first: null, last: null };
const MAX_WINDOW = 10_000;

/** Whole quarters of an hour come from the rollups, [$4, $5), and the edges beside them from the readings. */
const SUMMARIZE = `
  WITH part AS (
    SELECT series_id, time, count, min, max, sum,
      ARRAY[date_part('epoch', first_time), first_ord, first] AS first, ARRAY[date_part('epoch', last_time), last_ord, last] AS last
    FROM rollup WHERE series_id = ANY ($1) AND time >= $4 AND time < $5
    ${[
      ['$3', '$4'],
      ['$5', '$6'],
    ]
      .map(
        ([from, to]) => `UNION ALL
    SELECT series_id, time, 1, value, value, value, ARRAY[date_part('epoch', time), ord, value], ARRAY[date_part('epoch', time), ord, value]
    FROM reading WHERE series_id = ANY ($1) AND time >= ${from} AND time < ${to} AND value IS NOT NULL`,
      )
      .join(' ')}
  )
  SELECT width_bucket(round(date_part('epoch', time) * 1000), $2::float8[]) - 1 AS bucket, series_id AS series, sum(count) AS count,
    min(min), max(max), sum(sum) / sum(count) AS avg, sum(sum), (min(first))[3] AS first, (max(last))[3] AS last
  FROM part GROUP BY 1, 2`;

/** The time of the first number in a range; in the rollups, of its quarter of an hour. */
async function firstData(
  sql: Sql,
  table: 'reading' | 'rollup',
  ids: number[],
  from: number,
  to: number,
): Promise<number | undefined> {
  const [found] = await rows<{ time: Date | null }>(
    sql,
    `SELECT min((SELECT time FROM ${table} WHERE series_id = s.id AND time >= $2 AND time < $3
       ${table === 'reading' ? 'AND value IS NOT NULL' : ''} ORDER BY time LIMIT 1)) AS time FROM unnest($1::int[]) s (id)`,
    ...[ids, iso(table === 'rollup' ? from - (from % ROLLUP_MS) : from), iso(to)],
  );
  return found?.time ? Math.max(from, found.time.getTime()) : undefined;
}

/** The points of up to `size` buckets from `from` on, and where they end. */
async function readWindow(
  sql: Sql,
  names: Map<number, string>,
  buckets: Buckets,
  { from, to, size, fill }: { from: number; to: number; size: number; fill: boolean },
): Promise<{ points: Point[]; end: number }> {
  const starts: number[] = [];
  let end = buckets.start(from);
  for (; end < to && starts.length < size; end = buckets.next(end)) starts.push(end);
  end = Math.min(end, to);

  const inner = [Math.ceil(from / ROLLUP_MS) * ROLLUP_MS, end - (end % ROLLUP_MS)] as const;
  const rolledUp = inner[0] < inner[1] && starts.slice(1).every((start) => start % ROLLUP_MS === 0);
  const found = await rows<Omit<Point, 'time' | 'metric'> & { bucket: number; series: number }>(
    sql,
    SUMMARIZE,
    ...[[...names.keys()], `{${starts}}`, ...[from, ...(rolledUp ? inner : [end, end]), end].map(iso)],
  );
  const figures = new Map(found.map(({ bucket, series, ...rest }) => [`${bucket} ${series}`, rest]));
  const points: Point[] = [];
  for (const [bucket, time] of starts.entries()) {
    for (const [series, metric] of names) {
      const own = figures.get(`${bucket} ${series}`);
      if (own || fill) points.push({ time, metric, ...(own ?? EMPTY) });
    }
  }
  return { points, end };
}

/** Gives at least `limit` points if there are so many, by time and then by metric. Text readings are left out. */
export async function readSeries(sql: Sql, query: SeriesQuery): Promise<{ bucket: string; points: Point[] }> {
  const { fill, after, limit } = query;
  const series = await rows<{ id: number; metric: string; last: Date }>(
    sql,
    `SELECT id, metric, last_time AS last FROM series JOIN series_total ON series_id = id
     WHERE device_id = $1 AND numbers > 0 AND ($2::text[] IS NULL OR metric = ANY ($2))`,
    ...[query.device, query.metrics],
  );
  const names = new Map(series.sort((a, b) => (a.metric < b.metric ? -1 : 1)).map(({ id, metric }) => [id, metric]));
  const ids = [...names.keys()];
  const dataEnd = series.reduce((end, { last }) => Math.max(end, last.getTime() + 1), 0);
  const to = query.to ?? Math.max(dataEnd, fill ? Date.now() : 0);
  const from = query.from ?? (await firstData(sql, 'reading', ids, 0, to)) ?? to;
  const earliest = query.from ?? (await firstData(sql, 'rollup', ids, 0, to)) ?? to;
  // Rollups may outlive their readings.
  const begin = from - earliest >= ROLLUP_MS ? earliest : from;
  const bucket = query.bucket ?? bucketFor(to - begin, query.points);
  const buckets = bucketsOf(bucket, query.zone);
  const table = lengthOf(bucket) % ROLLUP_MS === 0 ? 'rollup' : 'reading';

  const found: Point[] = [];
  const end = fill ? to : Math.min(to, Math.ceil(dataEnd / ROLLUP_MS) * ROLLUP_MS);
  let position = Math.max(query.from ?? (fill ? Math.max(0, buckets.start(begin)) : 0), after?.[0] ?? 0);
  for (
    let size = Math.ceil(limit / ids.length) + 1;
    ids.length > 0 && position < end && found.length < limit;
    size *= 2
  ) {
    const start = fill ? position : await firstData(sql, table, ids, position, end);
    if (start === undefined) break;
    const window = await readWindow(sql, names, buckets, {
      from: start,
      to: end,
      size: Math.min(size, MAX_WINDOW),
      fill,
    });
    for (const point of window.points)
      if (!after || point.time > after[0] || point.metric > after[1]) found.push(point);
    position = window.end;
  }
  return { bucket, points: found };
}
