// Alarms stay on record when their readings are changed afterwards. Call these before the heads are locked.
import type { Sql } from '../platform/database.ts';
import { listed } from '../platform/postgres/binary.ts';
import { timeSql } from '../platform/time-range.ts';
import type { Change } from '../storage/changes.ts';
import { isCorrectedSql } from '../storage/edit/undo-blocks.ts';
import { seriesMeantSql } from '../storage/series.ts';
import { LOCK_RULES } from './rules/rules.ts';

type Changed = Change & { device: string };

const CHANGES = listed({ device: 'text', series: 'int4', first: 'float8', last: 'float8' });
const isOnSeries = (condition: string): string =>
  `${condition} ?| '{above,below,equals}' AND ${seriesMeantSql('w.device', `${condition} ->> 'metric'`)} = w.series`;
const END = `coalesce(a.ended_at, 'infinity')`;

/** An excursion that has not raised an alarm yet is traced anew. */
const RETRACE = `
  UPDATE alarm_state a SET due_at = 'epoch', state = jsonb_set(state - 'pending', '{waiting}', (state -> 'waiting') || jsonb_build_object(
    'from', state #> '{pending,startedAt}', 'to', state #> '{pending,lastAt}', 'count', 0, 'mayBeBeyond', true))
  FROM ${CHANGES.sql} w, alarm_rule r
  WHERE a.device_id = w.device AND r.revision = a.revision AND (state #>> '{pending,startedAt}')::float8 <= w.last AND ${isOnSeries('r.condition')}`;

async function mark(tx: Sql, changes: Changed[], marked: string): Promise<void> {
  if (changes.length === 0) return;
  await tx.query(LOCK_RULES);
  await tx.query(
    `UPDATE alarm a SET readings_changed = ${marked} FROM ${CHANGES.sql} w
     WHERE a.device_id = w.device AND a.started_at <= ${timeSql('w.last')} AND ${END} >= ${timeSql('w.first')} AND ${isOnSeries('a.condition')}`,
    CHANGES.of(changes),
  );
  await tx.query(RETRACE, CHANGES.of(changes));
}

/** After a correction or its undoing, by the corrections that stand. */
export const markCorrectedAlarms = (tx: Sql, changes: Changed[]): Promise<void> =>
  mark(tx, changes, isCorrectedSql('w.series', 'a.started_at', END));

/** After a change that cannot be undone. */
export const markChangedAlarms = (tx: Sql, changes: Changed[]): Promise<void> => mark(tx, changes, 'true');
