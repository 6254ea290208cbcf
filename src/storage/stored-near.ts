// What a series holds at and near some instants.
import { groupBy } from '../base/group-by.ts';
import { rows, type Transaction } from '../platform/database.ts';
import { msSql, timeSql } from '../platform/time-range.ts';
import { MAX_BLOCK } from './blocks/block.ts';
import { CONTENT, type Content, unpack } from './blocks/table.ts';
import { type Columns, concat, inOrder, placeOf, slice, within } from './columns.ts';
import type { Reading } from './reading.ts';

/** The `ord` of a reading with its own time is its nanoseconds, times this, plus its place among the values of that instant. */
export const PLACES = 2048;
/** So many changes under one lagging time are still known when they come again. */
const CHANGES = 16;
/** A clock that stands still fills block after block with one instant. No more of them are read than hold so many. */
const MAX_AT_ONE_TIME = 2 * MAX_BLOCK;

/** An echo comes within this time. */
export const ECHO_MS = 5000;

/** A status is told from an event by the place of a nanosecond. */
export const firstOrd = ({ own }: Reading): number => (own?.echo === 'status' ? 1 : (own?.nanos ?? 0)) * PLACES;

/** What is looked for near the instant `i`: among rows, among blocks, and then in what those held. */
interface Lookup {
  rows: string;
  blocks: string;
  take(found: Columns, reading: Reading): Columns;
}

const OF_THE_SERIES = 'FROM block WHERE series_id = i.series AND count > 0';

export const AT_THE_INSTANT: Lookup = {
  rows: `time = i.time AND ord BETWEEN i.ord AND i.ord + ${PLACES - 1} ORDER BY ord LIMIT ${PLACES}`,
  blocks: `SELECT id, last_time FROM (
      SELECT *, sum(count) FILTER (WHERE first_time = last_time) OVER (ORDER BY loose, id) AS before
      FROM (SELECT id, loose, count, first_time, last_time ${OF_THE_SERIES}
        AND last_time >= i.time AND first_time <= i.time AND last_time < partitions.month_end(i.time)) spanning) counted
    WHERE first_time < last_time OR before <= ${MAX_AT_ONE_TIME}`,
  take(found, reading) {
    const then = within(found, reading.time, reading.time + 1);
    const start = placeOf(then.ords, firstOrd(reading));
    return slice(then, start, Math.min(start + PLACES, placeOf(then.ords, firstOrd(reading) + PLACES)));
  },
};

/** Whatever their `ord`. Of very many, the last. */
export const IN_THE_MILLISECOND: Lookup = {
  rows: `time = i.time ORDER BY ord DESC LIMIT ${PLACES}`,
  blocks: AT_THE_INSTANT.blocks,
  take: (found, { time }) => within(found, time, time + 1),
};

const [BEFORE, AFTER] = ['-', '+'].map((sign) => `i.time ${sign} interval '${ECHO_MS} ms'`);

export const AROUND: Lookup = {
  rows: `time > ${BEFORE} AND time < ${AFTER} ORDER BY time DESC LIMIT ${CHANGES}`,
  blocks: `SELECT id, last_time ${OF_THE_SERIES} AND last_time > ${BEFORE} AND first_time < ${AFTER} ORDER BY last_time LIMIT ${CHANGES}`,
  take: (found, { time }) => within(found, time - ECHO_MS + 1, time + ECHO_MS),
};

export const SOON_AFTER: Lookup = {
  rows: `time > i.time ORDER BY time LIMIT ${CHANGES}`,
  blocks: `SELECT id, last_time ${OF_THE_SERIES} AND last_time > i.time ORDER BY last_time LIMIT ${CHANGES}`,
  take(found, { time }) {
    const start = placeOf(found.times, time + 1);
    return slice(found, start, start + CHANGES);
  },
};

/** One statement, so that nothing is missed that is being packed. Most instants are newer than all blocks of their series. */
const lookupSql = ({ rows, blocks }: Lookup): string => `
  WITH i AS (SELECT series, ${timeSql('ms')} AS time, ord FROM unnest($1::int[], $2::float8[], $3::int[]) u (series, ms, ord)),
  late AS MATERIALIZED (SELECT series, min(time) FROM i GROUP BY 1
    HAVING EXISTS (SELECT FROM block WHERE series_id = series AND last_time >= min(i.time))),
  wanted AS (SELECT DISTINCT series, b.* FROM i JOIN late USING (series), LATERAL (${blocks}) b)
  SELECT series, NULL::float8 AS time, NULL::int AS ord, NULL::float8 AS value, NULL AS text, ${CONTENT} FROM wanted w, LATERAL (
    SELECT * FROM block WHERE series_id = w.series AND last_time = w.last_time AND id = w.id OFFSET 0) b
  UNION ALL SELECT series, ${msSql('r.time')}, r.ord, r.value, r.text, NULL, NULL, NULL, NULL, NULL FROM (
    SELECT DISTINCT series, r.* FROM i, LATERAL (
      SELECT time, ord, ctid, value, text FROM reading WHERE series_id = i.series AND ${rows}) r) r`;

type Stored = Pick<Reading, 'series' | 'ord'> & Content & { time: number | null; value: number; text: string | null };

function columnsOf(stored: Stored[]): Columns {
  const asRows = stored.filter(({ time }) => time !== null);
  return inOrder(
    concat([
      ...stored.filter(({ time }) => time === null).map(unpack),
      {
        times: asRows.map(({ time }) => time as number),
        ords: asRows.map(({ ord }) => ord),
        values: asRows.map(({ value, text }) => text ?? value),
      },
    ]),
  );
}

/** For each reading, in their order, what the lookup finds of its series. */
export async function storedNear(tx: Transaction, readings: Reading[], lookup: Lookup): Promise<Columns[]> {
  if (readings.length === 0) return [];
  const stored = await rows<Stored>(
    tx,
    lookupSql(lookup),
    readings.map(({ series }) => series),
    readings.map(({ time }) => time),
    readings.map(firstOrd),
  );
  const found = new Map([...groupBy(stored, ({ series }) => series)].map(([series, own]) => [series, columnsOf(own)]));
  return readings.map((reading) => {
    const columns = found.get(reading.series);
    return columns ? lookup.take(columns, reading) : concat([]);
  });
}
