// Takes readings out of where they were first written, series by series, a bounded number at a time.
import { groupBy } from '../../base/group-by.ts';
import { iso } from '../../base/time.ts';
import { rows, type Transaction } from '../../platform/database.ts';
import { timeSql } from '../../platform/time-range.ts';
import { float8Array } from '../binary.ts';
import { FULL_BLOCK } from '../blocks/block.ts';
import { CONTENT, type Content, unpack } from '../blocks/table.ts';
import { concat, inOrder, type SeriesColumns } from '../columns.ts';
import { RUN, type Run, readRun } from '../row-runs.ts';
import { quarterOf, rollUp } from '../summaries.ts';
import { WEIGHT } from './settle.ts';

const SERIES_PER_TAKE = 500;
const ROWS_PER_TAKE = 20_000;
const LOOSE_PER_TAKE = { blocks: 2000, readings: 100_000 };
/** Each merge writes a series' last block again, which does not pay for fewer. */
const MANY_LOOSE = 32;
const TEXT_PER_TAKE = 16 * 1024 * 1024;

export interface Taken {
  all: SeriesColumns[];
  /** The series to go on with; undefined after the last. */
  next: number | undefined;
}

/** `take` gets some series' ids, and may stop within any of them. */
async function takeFrom(
  tx: Transaction,
  first: number,
  take: (ids: number[]) => Promise<{ all: SeriesColumns[]; stopped: boolean }>,
): Promise<Taken> {
  const some = `SELECT id FROM series WHERE id >= $1 ORDER BY id LIMIT ${SERIES_PER_TAKE}`;
  const ids = (await rows<{ id: number }>(tx, some, first)).map(({ id }) => id);
  const { all, stopped } = await take(ids);
  if (stopped) return { all, next: Math.max(...all.map(({ series }) => series)) };
  return { all, next: ids.length < SERIES_PER_TAKE ? undefined : (ids.at(-1) as number) + 1 };
}

/** Of the series that have many, or one that begins before `before`. The oldest first, so that twins keep their order. */
export const takeLoose = (tx: Transaction, before: number, first: number): Promise<Taken> =>
  takeFrom(tx, first, async (ids) => {
    const blocks = await rows<Content & { series: number; id: number; stopped: boolean }>(
      tx,
      `WITH some_blocks AS (
         SELECT row, sum(weight) OVER (ROWS UNBOUNDED PRECEDING) - weight AS before FROM (
           SELECT b.* FROM unnest($1::int[]) s (id), LATERAL (
             SELECT row, ${WEIGHT} AS weight FROM (
               SELECT ctid AS row, count, texts FROM partitions.block_loose WHERE series_id = s.id
               ORDER BY id LIMIT ${LOOSE_PER_TAKE.blocks}) b) b
           WHERE (SELECT count(*) >= ${MANY_LOOSE} OR sum(count) >= ${FULL_BLOCK} OR min(first_time) < $2
             FROM partitions.block_loose WHERE series_id = s.id)
           LIMIT ${LOOSE_PER_TAKE.blocks}) listed)
       DELETE FROM partitions.block_loose b
       WHERE ctid = ANY (ARRAY(SELECT row FROM some_blocks WHERE before < ${LOOSE_PER_TAKE.readings}))
       RETURNING series_id AS series, id, ${CONTENT},
         (SELECT count(*) = ${LOOSE_PER_TAKE.blocks} OR max(before) >= ${LOOSE_PER_TAKE.readings} FROM some_blocks) AS stopped`,
      ...[ids, iso(before)],
    );
    const groups = groupBy(
      blocks.sort((a, b) => a.id - b.id),
      ({ series }) => series,
    );
    const all = [...groups].map(([series, own]) => ({ ...inOrder(concat(own.map(unpack))), series }));
    return { all, stopped: blocks[0]?.stopped ?? false };
  });

/**
 * Takes the readings' share out of their rollups. A rollup holds more only where a reading has come meanwhile, or
 * retention has taken some; its other figures may stay, since counting a least or a first value twice changes nothing.
 */
async function releaseRollups(tx: Transaction, suffix: string, all: SeriesColumns[]): Promise<void> {
  const rollups = all.flatMap((columns) => rollUp(columns.series, columns));
  const table = `partitions.rollup_${suffix}`;
  if (rollups.length === 0 || (await rows(tx, 'SELECT WHERE to_regclass($1) IS NULL', table)).length > 0) return;
  const values = [
    rollups.map(({ series }) => series),
    rollups.map(({ firstTime }) => quarterOf(firstTime)),
    rollups.map(({ count }) => count),
    rollups.map(({ sum }) => sum),
  ].map(float8Array);
  const found = `
    SELECT r.*, n.count AS taken, n.sum AS taken_sum FROM (
      SELECT * FROM unnest($1::float8[], $2::float8[], $3::float8[], $4::float8[]) n (series, ms, count, sum) ORDER BY 1, 2
    ) n, LATERAL (SELECT ctid AS row, count FROM ${table} WHERE series_id = series::int AND time = ${timeSql('ms')} FOR UPDATE) r`;
  // Locked in the writers' order first, so that the next statement sees them as they stay.
  await tx.query(`SELECT count(*) FROM (${found}) locked`, values);
  await tx.query(
    `WITH found AS (${found}),
     gone AS (DELETE FROM ${table} WHERE ctid = ANY (ARRAY(SELECT row FROM found WHERE count <= taken)))
     UPDATE ${table} r SET count = r.count - taken, sum = r.sum - taken_sum FROM found
     WHERE r.ctid = row AND r.ctid = ANY (ARRAY(SELECT row FROM found WHERE count > taken))`,
    values,
  );
}

/** The rows of a month that are older than `before`. */
export const takeRows = (tx: Transaction, suffix: string, before: number, first: number): Promise<Taken> =>
  takeFrom(tx, first, async (ids) => {
    const table = `partitions.reading_${suffix}`;
    const runs = await rows<Run & { series: number; stopped: boolean }>(
      tx,
      `WITH some_rows AS (
         SELECT row, sum(size) OVER (ROWS UNBOUNDED PRECEDING) - size AS before FROM (
           SELECT r.* FROM unnest($1::int[]) s (id), LATERAL (
             SELECT ctid AS row, coalesce(octet_length(text), 0) AS size FROM ${table}
             WHERE series_id = s.id AND time < $2 ORDER BY time, ord, ctid LIMIT ${ROWS_PER_TAKE}) r
           LIMIT ${ROWS_PER_TAKE}) listed),
       gone AS (
         DELETE FROM ${table} WHERE ctid = ANY (ARRAY(SELECT row FROM some_rows WHERE before < ${TEXT_PER_TAKE}))
         RETURNING *, ctid)
       SELECT series_id AS series, ${RUN},
         (SELECT count(*) = ${ROWS_PER_TAKE} OR max(before) >= ${TEXT_PER_TAKE} FROM some_rows) AS stopped
       FROM gone r GROUP BY 1`,
      ...[ids, iso(before)],
    );
    const all = runs.map((run) => ({ ...readRun(run), series: run.series }));
    await releaseRollups(tx, suffix, all);
    return { all, stopped: runs[0]?.stopped ?? false };
  });
