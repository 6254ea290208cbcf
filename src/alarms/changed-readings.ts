// Alarms stay on record when their readings are changed afterwards. Call these before the heads are locked.
import { rows, type Sql } from '../platform/database.ts';
import { listed } from '../platform/postgres/binary.ts';
import { msSql, timeSql } from '../platform/time-range.ts';
import type { Change } from '../storage/changes.ts';
import { placeOf, type SeriesColumns } from '../storage/columns.ts';
import { seriesMeantSql } from '../storage/series.ts';
import { LOCK_RULES } from './rules/rules.ts';

/** Without `times`, all readings from the first to the last have changed. */
type Changed = Change & { device: string; times?: number[] };

const CHANGES = listed({ device: 'text', series: 'int4', first: 'float8', last: 'float8' });
const isOnSeries = (condition: string): string =>
  `${condition} ?| '{above,below,equals}' AND ${seriesMeantSql('w.device', `${condition} ->> 'metric'`)} = w.series`;

const ALARMS = `SELECT w.key, a.id, ${msSql('a.started_at')} AS start, ${msSql('a.ended_at')} AS end FROM ${CHANGES.sql} w JOIN alarm a
  ON a.device_id = w.device AND a.started_at <= ${timeSql('w.last')} AND coalesce(a.ended_at, 'infinity') >= ${timeSql('w.first')}
  WHERE ${isOnSeries('a.condition')}`;

/** An excursion that has not raised an alarm yet is traced anew. */
const RETRACE = `
  UPDATE alarm_state a SET due_at = 'epoch', state = jsonb_set(state - 'pending', '{waiting}', (state -> 'waiting') || jsonb_build_object(
    'from', state #> '{pending,startedAt}', 'to', state #> '{pending,lastAt}', 'count', 0, 'mayBeBeyond', true))
  FROM ${CHANGES.sql} w, alarm_rule r
  WHERE a.device_id = w.device AND r.revision = a.revision AND (state #>> '{pending,startedAt}')::float8 <= w.last AND ${isOnSeries('r.condition')}`;

export async function markAlarms(tx: Sql, changes: Changed[], correction: number): Promise<void> {
  if (changes.length === 0) return;
  await tx.query(LOCK_RULES);
  type Found = { key: number; id: string; start: number; end: number | null };
  const marked = (await rows<Found>(tx, ALARMS, ...CHANGES.of(changes))).filter(({ key, start, end }) => {
    const { times } = changes[key] as Changed;
    return !times || placeOf(times, start) < placeOf(times, (end ?? Infinity) + 1);
  });
  await tx.query('UPDATE alarm SET changed_by = array_remove(changed_by, $2) || $2::int WHERE id = ANY ($1)', [
    marked.map(({ id }) => id),
    correction,
  ]);
  await tx.query(RETRACE, CHANGES.of(changes));
}

/** The same for some readings. The correction 0 stands for all that cannot be undone. */
export const markAlarmsOf = (tx: Sql, removed: SeriesColumns[], correction = 0): Promise<void> =>
  markAlarms(
    tx,
    removed.map((one) => ({ ...one, first: one.times[0] as number, last: one.times.at(-1) as number })),
    correction,
  );

/** For the changes by which a correction is undone. */
export async function unmarkAlarms(tx: Sql, changes: Changed[], correction: number): Promise<void> {
  await tx.query(LOCK_RULES);
  await tx.query(
    'UPDATE alarm SET changed_by = array_remove(changed_by, $2) WHERE device_id = ANY ($1) AND $2 = ANY (changed_by)',
    [changes.map(({ device }) => device), correction],
  );
  await tx.query(RETRACE, CHANGES.of(changes));
}
