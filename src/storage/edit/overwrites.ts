// Ingest stores a second value for one instant as it does any other. The first goes just after, since that needs other locks.
import { groupBy } from '../../base/group-by.ts';
import { type Database, prepared, type Sql, type Transaction } from '../../platform/database.ts';
import { listed } from '../../platform/postgres/binary.ts';
import { type Columns, concat, inOrder, type SeriesColumns, slice } from '../columns.ts';
import { compactSeries } from '../compact/compact.ts';
import { claimUncorrected, lockDevices } from '../locks.ts';
import { AT_THE_INSTANT, storedNear } from '../read/stored-near.ts';
import type { Reading, Series } from '../reading.ts';
import { seriesById } from '../series.ts';
import { Edit } from './edit.ts';

const AT_ONCE = 5000;
const INSTANTS = listed({ device: 'text', series: 'int4', time: 'float8', nanos: 'int4' });
const WAITING = `SELECT id, series_id AS series, time, nanos FROM overwrite WHERE id > $1 ORDER BY id LIMIT ${AT_ONCE}`;

type OnRemoved = (tx: Sql, removed: SeriesColumns[]) => Promise<void>;
type Waiting = Record<'id' | 'series' | 'time' | 'nanos', number>;

export async function noteOverwrites(tx: Sql, readings: Reading[]): Promise<void> {
  if (readings.length === 0) return;
  await tx.query(
    `INSERT INTO overwrite (device_id, series_id, time, nanos) SELECT device, series, time, nanos FROM ${INSTANTS.sql} w`,
    INSTANTS.of(readings.map((one) => ({ ...one, nanos: one.own?.nanos ?? 0 }))),
  );
}

/** Leaves only the last value of each instant. */
async function keepLast(
  tx: Transaction,
  waiting: (Series & Waiting)[],
  present: number,
  onRemoved: OnRemoved,
): Promise<void> {
  const distinct = new Map(waiting.map((one) => [`${one.series} ${one.time} ${one.nanos}`, one]));
  const instants = [...distinct.values()].map((one) => ({ ...one, own: { nanos: one.nanos } }));
  await lockDevices(tx, 'blocks', instants);
  const stored = await storedNear(tx, instants, AT_THE_INSTANT);
  const earlier = [...groupBy([...instants.entries()], ([, { series }]) => series).values()].flatMap((own) => {
    const all = inOrder(concat(own.map(([place]) => slice(stored[place] as Columns, 0, -1))));
    return all.times.length > 0 ? { ...(own[0]?.[1] as Series), ...all } : [];
  });
  const edit = new Edit(tx);
  await edit.remove(earlier);
  await onRemoved(tx, earlier);
  await edit.finish(present);
}

/** Those of a device that a correction is at work on stay for a later call. */
export async function dropOverwritten(db: Database, present: number, onRemoved: OnRemoved): Promise<void> {
  for (let after: number | undefined = 0; after !== undefined; ) {
    const found: Waiting[] = await prepared<Waiting>(db, WAITING, after);
    if (found.length === 0) return;
    after = found[AT_ONCE - 1]?.id;
    const bySeries = groupBy(found, ({ series }) => series);
    const all = await seriesById(db, [...bySeries.keys()]);
    await compactSeries(db, all);
    await db.transaction(async (tx) => {
      const free = await claimUncorrected(tx, all);
      const waiting = free.flatMap(
        (series) => bySeries.get(series.series)?.map((one) => ({ ...series, ...one })) ?? [],
      );
      await keepLast(tx, waiting, present, onRemoved);
      await tx.query('DELETE FROM overwrite WHERE id = ANY ($1)', [waiting.map(({ id }) => id)]);
    });
  }
}
