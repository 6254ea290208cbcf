import { iso } from '../base/time.ts';
import { fetchInTurn, prepared, rows, type Sql, type Transaction } from '../platform/database.ts';
import { msSql } from '../platform/time-range.ts';
import { float8Array } from './binary.ts';
import { blocksSql, CONTENT, type Content, unpack } from './blocks/table.ts';
import { addTo, type Part, partOf, quartersIn } from './bucket-parts.ts';
import { type Columns, placeOf, within } from './columns.ts';
import { PIECES_PER_FETCH, RANK, ROW_RANK } from './scan.ts';
import { quarterOf, ROLLUP_MS, rollUp } from './summaries.ts';

/** What the numbers of one series in one bucket come to. */
export interface Figures extends Record<'min' | 'max' | 'avg' | 'sum' | 'first' | 'last', number | null> {
  count: number;
}

export interface NumericSeries {
  id: number;
  device: string;
  metric: string;
  /** All its numbers lie before this. */
  end: number;
  /** Whether it has blocks. */
  packed: boolean;
}

const EDGE = `ARRAY[${msSql('time')}, ord, value, value]`;

/** Whole quarters of an hour, [$4, $5), come from the rollups, and the edges beside them from the rows. */
const SUMMARIZE = `
  WITH part AS (
    SELECT series_id, ${msSql('time')} AS time, count, min, max, sum,
      ARRAY[${msSql('first_time')}, first_ord, ${ROW_RANK}, first] AS first,
      ARRAY[${msSql('last_time')}, last_ord, ${ROW_RANK}, last] AS last
    FROM rollup WHERE series_id = ANY ($1) AND time >= $4 AND time < $5
    ${[
      ['$3', '$4'],
      ['$5', '$6'],
    ]
      .map(
        ([from, to]) => `UNION ALL SELECT series_id, ${msSql('time')}, 1, value, value, value, ${EDGE}, ${EDGE}
    FROM reading WHERE series_id = ANY ($1) AND time >= ${from} AND time < ${to} AND value IS NOT NULL`,
      )
      .join(' ')}
  )
  SELECT width_bucket(time, $2::float8[]) - 1 AS bucket, series_id AS series, sum(count) AS count,
    min(min), max(max), sum(sum), to_json(min(first)) AS first, to_json(max(last)) AS last FROM part GROUP BY 1, 2`;

/** The quarters of those blocks in [$2, $3) that have theirs, each block's behind its rank. A month's come as one row. */
const QUARTERS = `
  SELECT s.id AS series, string_agg(sent, '') AS sent
  FROM ${blocksSql('$2', '$3', `last_time, float8send(${RANK}) || array_send(quarters) AS sent`, 'quarters IS NOT NULL')}
  GROUP BY s.id, date_bin('30 days', last_time, 'epoch')`;

/** The blocks with numbers in [$2, $5) that their quarters in [$3, $4) do not account for. */
const UNSUMMARIZED = `
  SELECT s.id AS series, b.* FROM ${blocksSql(
    '$2',
    '$5',
    `${RANK} AS rank, b.quarters IS NOT NULL AS summarized, ${CONTENT}`,
    `count > 0 AND first_number < $5
     AND (quarters IS NULL OR (first_time < $3 AND $2 < $3) OR (last_time >= $4 AND $4 < $5))`,
  )}`;

/** The series of some devices that have numbers, up to `limit`. */
export function numericSeries(
  sql: Sql,
  devices: string[],
  metrics: string[] | undefined,
  limit: number,
): Promise<NumericSeries[]> {
  return prepared(
    sql,
    'numeric-series',
    `SELECT id, device_id AS device, metric, ${msSql('greatest(last_time, end_time)')} + 1 AS end,
       EXISTS (SELECT FROM block WHERE series_id = s.id OFFSET 0) AS packed
     FROM series s JOIN series_total ON series_id = id
     WHERE device_id = ANY ($1) AND numbers > 0 AND ($2::text[] IS NULL OR metric = ANY ($2)) LIMIT $3`,
    ...[devices, metrics, limit],
  );
}

export const figuresKey = (bucket: number, series: number): number => bucket * 2 ** 31 + series;

/** For the buckets that begin at `starts`, within [from, to), by `figuresKey` of a place in that list. `tx` must be a snapshot. */
export async function readFigures(
  tx: Transaction,
  all: NumericSeries[],
  starts: number[],
  from: number,
  to: number,
): Promise<Map<number, Figures>> {
  const whole = [quarterOf(from + ROLLUP_MS - 1), quarterOf(to)] as const;
  const rolledUp = whole[0] < whole[1] && starts.slice(1).every((start) => start % ROLLUP_MS === 0);
  const inner = rolledUp ? whole : ([to, to] as const);
  const bounds = [from, ...inner, to].map(iso);
  const parts = new Map<number, Part>();
  const add = (part: Part): void => {
    const key = figuresKey(part.bucket, part.series);
    const known = parts.get(key);
    if (known) addTo(known, part);
    else parts.set(key, part);
  };

  const bucketOf = (time: number): number => placeOf(starts, time + 1) - 1;
  const addAll = (series: number, columns: Columns, rank?: number): void => {
    // Sums are made by the quarter first where rollups would be, so that they round alike.
    const endOf = rank === undefined ? (time: number): number => starts[bucketOf(time) + 1] ?? to : undefined;
    for (const summary of rollUp(series, columns, endOf))
      add(partOf(bucketOf(summary.firstTime), summary, columns, rank));
  };
  const [ids, packed] = [all, all.filter(({ packed }) => packed)].map((some) => some.map(({ id }) => id));
  const inBlocks = <Row extends object>(text: string, times: string[], size: number): AsyncIterable<Row[]> | [] =>
    packed?.length ? fetchInTurn<Row>(tx, text, [packed, ...times], size) : [];
  for await (const months of rolledUp ? inBlocks<{ series: number; sent: Buffer }>(QUARTERS, inner.map(iso), 16) : [])
    for (const { series, sent } of months)
      for (const part of quartersIn(series, sent, bucketOf))
        if ((part.first[0] as number) >= inner[0] && (part.first[0] as number) < inner[1]) add(part);
  type Unsummarized = Content & { series: number; rank: number; summarized: boolean };
  for await (const blocks of inBlocks<Unsummarized>(UNSUMMARIZED, bounds, PIECES_PER_FETCH)) {
    for (const block of blocks) {
      const columns = unpack(block);
      addAll(block.series, within(columns, from, inner[0]));
      if (!block.summarized) addAll(block.series, within(columns, ...inner), block.rank);
      addAll(block.series, within(columns, inner[1], to));
    }
  }
  for (const part of await rows<Part>(tx, SUMMARIZE, ids, float8Array(starts), ...bounds)) add(part);

  const figures = new Map<number, Figures>();
  for (const [key, { count, min, max, sum, first, last }] of parts)
    figures.set(key, { count, min, max, avg: sum / count, sum, first: first[3] as number, last: last[3] as number });
  return figures;
}
