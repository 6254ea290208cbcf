// Moves the rows, rollups, counters and blocks of earlier releases into today's blocks. Until then a view shows them as such.
import { groupBy } from '../../base/group-by.ts';
import { iso } from '../../base/time.ts';
import {
  type Database,
  fetchInTurn,
  LONG_TRANSACTION_MS,
  rows,
  type Sql,
  type Transaction,
} from '../../platform/database.ts';
import { migrate } from '../../platform/migrate.ts';
import { msSql } from '../../platform/time-range.ts';
import { monthOf, quarterOf } from '../calendar.ts';
import { concat, type SeriesColumns } from '../columns.ts';
import { copyBlocks } from '../format/block-rows.ts';
import { lockDevices } from '../locks.ts';
import { addRollupsOf, ROLLUPS, type RollupsRow } from '../read/rollups.ts';
import { mergeInOrder, RANKED } from '../read/scan.ts';
import { END_OF_TIME, type Series } from '../reading.ts';
import { Rollups } from '../rollup.ts';
import { SERIES } from '../series.ts';
import type { Progress } from './compact.ts';
import { mergeIntoBlocks } from './merge.ts';
import { fitPeriods } from './periods.ts';
import { truncate } from './reclaim.ts';
import { blockOfRollups } from './retention.ts';

const READINGS_PER_STEP = 100_000;
const MAX_SERIES_PER_STEP = 512;
const PER_FETCH = 500;
/** A series' rows lie all over their month, so a large one is gone through in stretches that the cache can hold. */
const BYTES_PER_STRETCH = 1024 ** 3;
/** A step takes at least one series through a stretch. */
const READINGS_PER_STRETCH = 1_000_000;
const LAST = 2 ** 31 - 1;

/** [since, until) is moved for the series up to `done`. */
type Stretch = Record<'since' | 'until' | 'done', number>;

const each = (select: string): string =>
  `SELECT n::int - 1 AS key, b.* FROM unnest($1::int[]) WITH ORDINALITY s (id, n), LATERAL (${select} OFFSET 0) b`;
const OLD = 'partitions.block_old b WHERE series_id = s.id AND last_time >= $2 AND last_time < $3';
const READINGS = `${each(`SELECT ${RANKED} FROM ${OLD} AND NOT expired`)} ORDER BY key, start`;
/** The series with which a step has enough. It reads no further. */
const ENOUGH = `SELECT key FROM (
  SELECT key, sum(greatest(count, 1)) OVER (ROWS UNBOUNDED PRECEDING) FROM (${each(`SELECT count FROM ${OLD}`)}) b) b
  WHERE sum >= ${READINGS_PER_STEP} LIMIT 1`;
/** A rollup counts rows too, unless retention has dropped them. Counting a least or a first value twice changes nothing. */
const EXPIRED = `${each(`
  SELECT b.rank, ${ROLLUPS} FROM (
    SELECT rank, expired, trends, encoding, count, bits, numbers, CASE WHEN r.found = 0 THEN quarters
      ELSE ARRAY[quarters[1] - r.found, quarters[2], quarters[3], quarters[4] - r.sum] || quarters[5:] END AS quarters
    FROM (SELECT * FROM ${OLD} AND expired) b, LATERAL (
      SELECT count(value) AS found, sum(value) FROM reading
      WHERE b.rank = 3e14 AND series_id = s.id AND time >= b.first_time AND time < b.first_time + interval '15 min') r
    WHERE r.found < quarters[1]) b`)} ORDER BY key, rank`;

/** The months that have a partition of rows or rollups, such as `2026-12`. A backup names them. */
export async function oldMonths(sql: Sql): Promise<string[]> {
  const found = await rows<{ month: string }>(
    sql,
    `SELECT DISTINCT replace(right(tablename, 7), '_', '-') AS month FROM pg_tables
     WHERE schemaname = 'partitions' AND tablename ~ '^(reading|rollup)_\\d{4}_\\d\\d$' ORDER BY 1`,
  );
  return found.map(({ month }) => month);
}

/** Lets the tables take a backup that has the old forms. */
export async function prepareOldTables(tx: Sql, months: string[]): Promise<void> {
  await tx.query('ALTER TABLE IF EXISTS block DROP CONSTRAINT IF EXISTS views_show_blocks');
  for (const month of months) {
    const { from, to } = monthOf(Date.parse(month));
    for (const table of ['reading', 'rollup'])
      await tx.query(`CREATE TABLE IF NOT EXISTS partitions.${table}_${month.replace('-', '_')}
        PARTITION OF ${table} FOR VALUES FROM ('${iso(from)}') TO ('${iso(to)}')`);
  }
}

/** Where stretches begin, the latest first. */
async function findCuts(tx: Transaction): Promise<number[]> {
  const months = await rows<{ time: number; parts: number }>(
    tx,
    `SELECT ${msSql('month')} AS time, max(count) / ${READINGS_PER_STRETCH} AS parts FROM (
       SELECT date_trunc('month', last_time) AS month, sum(count) AS count FROM old_block GROUP BY 1, series_id
       UNION SELECT date_trunc('month', time), 0 FROM counter_minute) old GROUP BY 1`,
  );
  for (const month of await oldMonths(tx)) {
    const table = `partitions.reading_${month.replace('-', '_')}`;
    const [size] = await rows<{ bytes: number | null }>(tx, 'SELECT pg_relation_size(to_regclass($1)) AS bytes', table);
    months.push({ time: Date.parse(month), parts: Math.floor((size?.bytes ?? 0) / BYTES_PER_STRETCH) });
  }
  const cuts = months.flatMap(({ time, parts }) => {
    const { from, to } = monthOf(time);
    return Array.from({ length: parts + 1 }, (_, part) => quarterOf(from + ((to - from) * part) / (parts + 1)));
  });
  return cuts.sort((a, b) => b - a);
}

const valuesOf = (all: Series[], { since, until }: Stretch): unknown[] => [
  all.map(({ series }) => series),
  iso(since),
  iso(until),
];

/** Gives the number of readings. */
async function move(tx: Transaction, all: Series[], stretch: Stretch): Promise<number> {
  const values = valuesOf(all, stretch);
  let [parts, held, moved] = [[] as SeriesColumns[], 0, 0];
  const flush = async (): Promise<void> => {
    const joined = [...groupBy(parts, ({ series }) => series).values()].map((own) => ({ ...own[0], ...concat(own) }));
    await mergeIntoBlocks(tx, joined as SeriesColumns[], false);
    [parts, held, moved] = [[], 0, moved + held];
  };
  for await (const [key, columns] of mergeInOrder(fetchInTurn(tx, READINGS, values, PER_FETCH))) {
    parts.push({ ...(all[key] as Series), ...columns });
    held += columns.times.length;
    if (held >= READINGS_PER_STEP) await flush();
  }
  await flush();

  const expired = all.map(() => new Rollups());
  for await (const blocks of fetchInTurn<RollupsRow>(tx, EXPIRED, values, PER_FETCH))
    for (const block of blocks) addRollupsOf(expired[block.key] as Rollups, block, 0, END_OF_TIME);
  const blocks = expired.flatMap((rollups, key) =>
    [...groupBy(rollups.all, ({ firstTime }) => monthOf(firstTime).from).values()].map((month) =>
      blockOfRollups(all[key] as Series, month),
    ),
  );
  await copyBlocks(tx, blocks);
  return blocks.reduce((total, { count }) => total + count, moved);
}

/** Moves the next series of a stretch. Undefined if nothing is left. `cuts` is filled when they are first needed. */
async function step(tx: Transaction, cuts: number[]): Promise<[moved: number, since: number] | undefined> {
  await tx.query('LOCK old_progress IN EXCLUSIVE MODE');
  const progress = `SELECT ${msSql('since')} AS since, ${msSql('until')} AS until, series_id AS done FROM old_progress`;
  let [stretch = { since: END_OF_TIME, until: END_OF_TIME, done: LAST }] = await rows<Stretch>(tx, progress);
  if (stretch.done === LAST) {
    const { since: until } = stretch;
    if (until === 0) return undefined;
    if (cuts.length === 0) cuts.push(...(await findCuts(tx)), 0);
    stretch = { since: cuts.find((cut) => cut < until) ?? 0, until, done: 0 };
  }
  const next = `SELECT ${SERIES} FROM series s WHERE id > $1 AND id <= $2 ORDER BY id LIMIT ${MAX_SERIES_PER_STEP}`;
  const ahead = await rows<Series>(tx, next, stretch.done, LAST);
  const [enough] = await rows<{ key: number }>(tx, ENOUGH, ...valuesOf(ahead, stretch));
  const some = ahead.slice(0, enough && enough.key + 1);
  const done = enough || some.length === MAX_SERIES_PER_STEP ? some.at(-1)?.series : LAST;
  await lockDevices(tx, 'blocks', some);
  // One may have been deleted before the lock was granted.
  const moved = await move(tx, await rows<Series>(tx, next, stretch.done, some.at(-1)?.series), stretch);
  await tx.query('DELETE FROM old_progress');
  await tx.query('INSERT INTO old_progress VALUES ($1, $2, $3)', [iso(stretch.since), iso(stretch.until), done]);
  return [moved, stretch.since];
}

export async function isUpgraded(sql: Sql): Promise<boolean> {
  return (await rows(sql, `SELECT WHERE to_regclass('old_progress') IS NULL`)).length > 0;
}

/** Each step is a transaction, so it may be killed at any moment. False if a reader keeps the old tables from being dropped. */
export async function upgrade(db: Database, onProgress: Progress): Promise<boolean> {
  try {
    if (await isUpgraded(db)) return true;
    for (const cuts: number[] = []; ; ) {
      const [moved, since] = (await db.transaction((tx) => step(tx, cuts), LONG_TRANSACTION_MS)) ?? [];
      if (moved === undefined) break;
      onProgress(moved, iso(since ?? 0).slice(0, 7));
    }
    await fitPeriods(db);
    if (!(await truncate(db, 'reading, rollup, old_block, counter_minute', async () => true))) return false;
    await migrate(db);
    return true;
  } catch (error) {
    // Another process may have finished it.
    if (await isUpgraded(db)) return true;
    throw error;
  }
}
