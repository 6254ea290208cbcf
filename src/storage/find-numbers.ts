// Where the numbers of some series begin, and where they were last.

import { DAY_MS } from '../base/duration.ts';
import { iso } from '../base/time.ts';
import { fetchInTurn, prepared, rows, type Sql, type Transaction } from '../platform/database.ts';
import { msSql } from '../platform/time-range.ts';
import { blocksSql, CONTENT, type Content, overlapsSql, unpack } from './blocks/table.ts';
import { within } from './columns.ts';
import { PIECES_PER_FETCH } from './scan.ts';
import { quarterOf } from './summaries.ts';

const FEW_SERIES = 20;
const NEAR_MS = 62 * DAY_MS;

/** Blocks are found by their end, and none that begins after the soonest one's first number can have an earlier. */
function firstSql(exact: boolean): string {
  const inBlocks = (bounds: string): string =>
    `FROM block b WHERE series_id = s.id AND ${bounds} AND first_number < $3
     ${exact ? 'AND count > 0 AND first_number >= $2' : ''}`;
  return `
    SELECT ${msSql(`min(least(
      (SELECT time FROM ${exact ? 'reading' : 'rollup'} WHERE series_id = s.id AND time >= $2 AND time < $3
        ${exact ? 'AND value IS NOT NULL' : ''} ORDER BY time LIMIT 1),
      (SELECT (SELECT min(first_number) ${inBlocks(overlapsSql('$2', 'soonest.until'))}) FROM (
        SELECT first_number + interval '1 ms' AS until ${inBlocks('last_time >= $2')} ORDER BY last_time LIMIT 1) soonest)
    ))`)} AS time FROM unnest($1::int[]) s (id)`;
}

const BEGUN_BEFORE = `SELECT b.* FROM ${blocksSql('$2', '$2', CONTENT, 'count > 0 AND first_number < $2')}`;

/** The first number in [from, to) of the blocks whose numbers begin before that; `to` if they have none. */
async function firstInBegun(tx: Transaction, ids: number[], from: number, to: number): Promise<number> {
  let first = to;
  for await (const blocks of fetchInTurn<Content>(tx, BEGUN_BEFORE, [ids, iso(from)], PIECES_PER_FETCH)) {
    for (const block of blocks) {
      const { times, values } = within(unpack(block), from, first);
      first = times[values.findIndex((value) => typeof value === 'number')] ?? first;
    }
  }
  return first;
}

/**
 * The time of the first number in a range, to the millisecond. If it need not be exact, it is the start of that
 * number's quarter of an hour, or `from` where a block spans that.
 */
export async function firstNumber(
  tx: Transaction,
  ids: number[],
  from: number,
  to: number,
  exact: boolean,
): Promise<number | undefined> {
  const between = async (start: number, end: number): Promise<number | undefined> => {
    const bounds = [exact ? start : quarterOf(start), end].map(iso);
    const [found] = await prepared<{ time: number | null }>(
      tx,
      `first-number-${exact}`,
      firstSql(exact),
      ids,
      ...bounds,
    );
    if (!exact) return found?.time == null ? undefined : Math.max(start, quarterOf(found.time));
    const first = await firstInBegun(tx, ids, start, found?.time ?? end);
    return first < end ? first : undefined;
  };
  // Each series is looked for in each month, so the nearest months are asked first.
  if (ids.length <= FEW_SERIES || to - from <= NEAR_MS) return between(from, to);
  return (await between(from, from + NEAR_MS)) ?? between(from + NEAR_MS, to);
}

/** For each series, a time from which a scan is sure to meet its last number before `time`, if it has one. */
export async function beforeLastNumbers(sql: Sql, ids: number[], time: number): Promise<number[]> {
  const found = await rows<{ time: number }>(
    sql,
    `SELECT ${msSql(`coalesce(greatest(
       (SELECT time FROM reading WHERE series_id = s.id AND time < $2 AND value IS NOT NULL ORDER BY time DESC LIMIT 1),
       (SELECT first_number FROM block WHERE series_id = s.id AND last_time < partitions.month_end($2) AND first_time < $2
          AND first_number < $2 AND count > 0 ORDER BY last_time DESC LIMIT 1)), $2)`)} AS time
     FROM unnest($1::int[]) WITH ORDINALITY s (id, n) ORDER BY n`,
    ...[ids, iso(time)],
  );
  return found.map(({ time }) => time);
}
