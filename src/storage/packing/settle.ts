// Puts readings into blocks for good, together with the settled blocks that they belong with.
import { groupBy } from '../../base/group-by.ts';
import { rows, type Transaction } from '../../platform/database.ts';
import { timeSql } from '../../platform/time-range.ts';
import { float8Array } from '../binary.ts';
import { FULL_BLOCK, packBlocks } from '../blocks/block.ts';
import { CONTENT, type Content, copyBlocks, unpack } from '../blocks/table.ts';
import { type Columns, concat, inOrder, placeOf, type SeriesColumns, slice } from '../columns.ts';
import { periodOf } from '../partitions.ts';

/** A series' full blocks are written again for late readings only up to this many readings; beyond, they stay beside them. */
const MAX_REWRITTEN = 200_000;
/** What is held at once. A kilobyte of text counts as four readings. */
const READINGS_PER_STEP = 100_000;
export const WEIGHT = `b.count + coalesce(octet_length(b.texts::text), 0) / 256`;

const OF_THE_SERIES = 'FROM partitions.block_settled b WHERE series_id = s.series AND count > 0';

/** For each stretch of a series' month: the blocks that it overlaps, and the one on either side if that is not full. */
const NEIGHBOURS = `
  SELECT key - 1 AS key, row, weight FROM (
    SELECT key, series, ${['month', 'since', 'until'].map((name) => `${timeSql(name)} AS ${name}`)}
    FROM unnest($1::int[], $2::float8[], $3::float8[], $4::float8[]) WITH ORDINALITY s (series, month, since, until, key)
  ) s, LATERAL (
    SELECT row, weight FROM (
      SELECT ctid AS row, count, ${WEIGHT} AS weight, sum(${WEIGHT}) OVER () AS total ${OF_THE_SERIES}
        AND last_time >= since AND first_time <= until AND last_time < partitions.month_end(until)) overlapped
    WHERE total <= ${MAX_REWRITTEN} OR (count < ${FULL_BLOCK} AND weight < ${FULL_BLOCK})
    UNION ALL SELECT row, weight FROM (
      (SELECT ctid AS row, ${WEIGHT} AS weight ${OF_THE_SERIES} AND last_time < since AND last_time >= month
       ORDER BY last_time DESC LIMIT 1)
      UNION ALL (SELECT ctid, ${WEIGHT} ${OF_THE_SERIES} AND last_time > until AND first_time > until
        AND last_time < partitions.month_end(until) ORDER BY last_time LIMIT 1)) beside
    WHERE weight < ${FULL_BLOCK}) b`;

function* byMonth(all: SeriesColumns[]): Generator<SeriesColumns> {
  for (const columns of all) {
    for (let start = 0, end = 0; start < columns.times.length; start = end) {
      end = placeOf(columns.times, periodOf(columns.times[start] as number).to);
      yield { ...slice(columns, start, end), series: columns.series };
    }
  }
}

interface Merge {
  fresh: SeriesColumns;
  /** The addresses of the blocks that it takes in. */
  rows: string[];
}

async function merge(tx: Transaction, merges: Merge[]): Promise<void> {
  const taken = await rows<Content & { row: string; id: number }>(
    tx,
    `DELETE FROM partitions.block_settled b WHERE ctid = ANY ($1::tid[]) RETURNING ctid::text AS row, id, ${CONTENT}`,
    merges.flatMap(({ rows }) => rows),
  );
  const byRow = new Map(taken.map((block) => [block.row, block]));
  const blocks = merges.flatMap(({ fresh, rows }) => {
    const older: Columns[] = rows
      .flatMap((row) => byRow.get(row) ?? [])
      .sort((a, b) => a.id - b.id)
      .map(unpack);
    return packBlocks(fresh.series, inOrder(concat([...older, fresh])), 'thorough');
  });
  await copyBlocks(tx, 'partitions.block_settled', blocks);
}

/** Each series comes once, in order. The caller holds the packing lock, so that no block moves meanwhile. */
export async function settle(tx: Transaction, all: SeriesColumns[]): Promise<void> {
  const stretches = [...byMonth(all)];
  const found = await rows<{ key: number; row: string; weight: number }>(
    tx,
    NEIGHBOURS,
    stretches.map(({ series }) => series),
    float8Array(stretches.map(({ times }) => periodOf(times[0] as number).from)),
    ...[0, -1].map((end) => float8Array(stretches.map(({ times }) => times.at(end) as number))),
  );
  const neighbours = groupBy(found, ({ key }) => key);
  let [merges, weight] = [[] as Merge[], 0];
  for (const [key, fresh] of stretches.entries()) {
    const own = neighbours.get(key) ?? [];
    merges.push({ fresh, rows: own.map(({ row }) => row) });
    for (const block of own) weight += block.weight;
    if (weight < READINGS_PER_STEP && key < stretches.length - 1) continue;
    await merge(tx, merges);
    [merges, weight] = [[], 0];
  }
}
