// Where the numbers of some series begin, and where they were last.
import { prepared, type Transaction } from '../../platform/database.ts';
import { msSql } from '../../platform/time-range.ts';
import { quarterOf } from '../calendar.ts';
import type { Columns } from '../columns.ts';
import { scanReadings } from './scan.ts';
import { ofTheSeriesSql, overlappingSql, type Readable, readUncompacted, SPANS, spanValues } from './spans.ts';

const isNumber = (value: unknown): boolean => typeof value === 'number';
const firstIn = ({ times, values }: Columns): number => times[values.findIndex(isNumber)] ?? Infinity;

/** Blocks are found by their end, and none that begins after the soonest one's first number can have an earlier. */
function firstSql(wanted: string): string {
  return `SELECT ${msSql('min(earliest.time)')} AS time FROM ${SPANS}, LATERAL (
      SELECT b.device_id, first_number + interval '1 ms' AS until FROM ${ofTheSeriesSql()} AND last_time >= s.since AND ${wanted}
      ORDER BY last_time LIMIT 1) soonest, LATERAL (
      SELECT min(first_number) AS time FROM ${overlappingSql({ to: 'soonest.until' })} AND ${wanted}) earliest`;
}

/**
 * The time of the first number in a range, to the millisecond. If it need not be exact, rollups count too, and it is
 * the start of that number's quarter of an hour, or `from` where a block spans that.
 */
export async function firstNumber(
  tx: Transaction,
  all: Readable[],
  from: number,
  to: number,
  exact: boolean,
): Promise<number | undefined> {
  const spans = all.map((one) => ({ ...one, from: exact ? from : quarterOf(from), to }));
  const wanted = `first_number < s.until ${exact ? 'AND first_number >= s.since AND NOT expired' : ''}`;
  const [found] = await prepared<{ time: number | null }>(tx, firstSql(wanted), ...spanValues(spans));
  let first = found?.time ?? to;
  for (const columns of await readUncompacted(tx, spans)) first = Math.min(first, firstIn(columns));
  if (!exact) return first < to ? Math.max(from, quarterOf(first)) : undefined;
  // That leaves the blocks whose numbers begin before the range.
  const rest = spans.map((span) => ({ ...span, to: first }));
  for await (const [, columns] of scanReadings(tx, rest)) first = Math.min(first, firstIn(columns));
  return first < to ? first : undefined;
}

const KINDS = {
  number: { column: 'first_number', fits: isNumber },
  reading: { column: 'first_time', fits: () => true },
};

/** For each span, a time from which a scan is sure to meet the last of a kind before it; or its start, if there is none. */
export async function beforeLast(
  tx: Transaction,
  kind: keyof typeof KINDS,
  all: (Readable & { from: number })[],
): Promise<number[]> {
  const { column, fits } = KINDS[kind];
  const blocks = `SELECT s.key, ${msSql(`b.${column}`)} AS time FROM ${SPANS}, LATERAL (
    SELECT ${column} FROM ${overlappingSql()} AND ${column} < s.until AND NOT expired ORDER BY last_time DESC LIMIT 1) b`;
  const spans = all.map((one) => ({ ...one, from: 0, to: one.from }));
  const found = (await readUncompacted(tx, spans)).map(({ times, values }) => times[values.findLastIndex(fits)]);
  for (const block of await prepared<{ key: number; time: number }>(tx, blocks, ...spanValues(spans)))
    found[block.key] = Math.max(found[block.key] ?? 0, block.time);
  return spans.map(({ to }, place) => found[place] ?? to);
}

export const beforeLastNumbers = (tx: Transaction, all: Readable[], from: number): Promise<number[]> =>
  beforeLast(
    tx,
    'number',
    all.map((one) => ({ ...one, from })),
  );
