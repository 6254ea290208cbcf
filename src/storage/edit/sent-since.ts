// What devices send for times that a correction has changed must outlast its undoing: a reading that was dropped because
// the correction had put the same there, and a value that has taken the place of all others of its instant.
import { groupBy } from '../../base/group-by.ts';
import type { Range } from '../../contract/messages.ts';
import { mergeRanges, rangeWith } from '../../contract/ranges.ts';
import { prepared, type Transaction } from '../../platform/database.ts';
import { listed } from '../../platform/postgres/binary.ts';
import { msSql, timeSql } from '../../platform/time-range.ts';
import { type Columns, inOrder, noColumns, type SeriesColumns } from '../columns.ts';
import type { DueHead } from '../compact/compact.ts';
import { IN_THE_MILLISECOND, PLACES, storedNear } from '../read/stored-near.ts';
import type { Reading, Series, Value } from '../reading.ts';
import { addHistory } from '../write/history.ts';
import { noteOverwrites } from './overwrites.ts';
import { forgetKept, IS_CHANGE, keepForUndo, keptSql, readKept, WITH_REMOVED } from './undo-blocks.ts';

const HULLS = listed({ device: 'text', series: 'int4', first: 'float8', last: 'float8' });
const CORRECTED = `SELECT w.series, u.* FROM ${HULLS.sql} w, LATERAL (
  SELECT correction_id AS correction, json_agg(ARRAY[${msSql('first_time')}, ${msSql('last_time')}]) AS ranges FROM undo_block
  WHERE device_id = w.device AND series_id = w.series AND ${IS_CHANGE}
    AND last_time >= ${timeSql('w.first')} AND first_time <= ${timeSql('w.last')} GROUP BY 1) u`;

function bySeries(readings: Reading[]): (Series & Columns)[] {
  return [...groupBy(readings, ({ series }) => series).values()].map((own) => ({
    ...(own[0] as Series),
    ...inOrder({
      times: own.map(({ time }) => time),
      ords: own.map(({ ord }) => ord),
      values: own.map(({ value }) => value),
    }),
  }));
}

const readingsOf = (all: SeriesColumns[]): Reading[] =>
  all.flatMap(({ times, ords, values, ...series }) =>
    times.map((time, n) => ({ ...(series as Series), time, ord: ords[n] as number, value: values[n] as Value })),
  );

/** For each correction, those of the readings that lie among what it has changed. */
async function byCorrection(tx: Transaction, readings: Reading[]): Promise<[number, Reading[]][]> {
  if (readings.length === 0) return [];
  const own = groupBy(readings, ({ series }) => series);
  const hulls = [...own.values()].map((all) => ({
    ...(all[0] as Series),
    first: all.reduce((least, { time }) => Math.min(least, time), Infinity),
    last: all.reduce((most, { time }) => Math.max(most, time), 0),
  }));
  type Found = { series: number; correction: number; ranges: Range[] };
  const among = ({ series, ranges }: Found): Reading[] => {
    const merged = mergeRanges(ranges);
    return own.get(series)?.filter(({ time }) => rangeWith(merged, time)) ?? [];
  };
  const found = groupBy(await prepared<Found>(tx, CORRECTED, ...HULLS.of(hulls)), ({ correction }) => correction);
  return [...found].map(([correction, all]) => [correction, all.flatMap(among)]);
}

/** Those whose values these blocks have at their times, or have not. */
async function where(
  tx: Transaction,
  readings: Reading[],
  has: boolean,
  blocks: string,
  ...values: unknown[]
): Promise<Reading[]> {
  const found = await storedNear(tx, readings, IN_THE_MILLISECOND, blocks, ...values);
  return readings.filter(({ value }, place) => found[place]?.values.includes(value) === has);
}

/** `tx` holds the lock of the heads. */
export async function noteSentSince(tx: Transaction, repeats: Reading[], overwriting: Reading[]): Promise<void> {
  for (const [correction, all] of await byCorrection(tx, repeats)) {
    const known = (await where(tx, all, true, WITH_REMOVED)).map((one) => ({ ...one, uncompacted: noColumns() }));
    const unnoted = await where(tx, known, false, keptSql('repeated', '$6'), correction);
    await keepForUndo(tx, correction, 'repeated', bySeries(unnoted));
    await keepForUndo(tx, correction, 'overwriting', bySeries(unnoted.filter(({ own }) => own?.timing === 'unique')));
  }
  for (const [correction, own] of await byCorrection(tx, overwriting))
    await keepForUndo(tx, correction, 'overwriting', bySeries(own));
}

/** After a correction of these series was undone, in a transaction that holds the lock of their heads. */
export async function restoreSentSince(
  tx: Transaction,
  correction: number,
  all: Series[],
  present: number,
): Promise<DueHead[]> {
  const due: DueHead[][] = [];
  for await (const parts of readKept(tx, correction, 'repeated', all)) {
    const keyOf = ({ series, time, value }: Reading): string => JSON.stringify([series, time, value]);
    const distinct = [...new Map(readingsOf(parts).map((one) => [keyOf(one), one])).values()];
    due.push(await addHistory(tx, bySeries(await where(tx, distinct, false, WITH_REMOVED)), present));
  }
  for await (const parts of readKept(tx, correction, 'overwriting', all)) {
    const instants = readingsOf(parts).map((one) => ({ ...one, own: { nanos: Math.floor(one.ord / PLACES) } }));
    await noteOverwrites(tx, instants);
  }
  await forgetKept(tx, correction, ['repeated', 'overwriting']);
  return due.flat();
}
