import { iso } from '../../base/time.ts';
import { prepared, type Sql } from '../../platform/database.ts';
import { isoSql } from '../../platform/time-range.ts';
import { readFacts } from '../alarms.ts';
import type { Rule } from '../rules/rules.ts';
import { addNotifications, type Notice } from './notifications.ts';

const MOST_AT_ONCE = 1000;

/** A target that has not yet got the last one gets no further one. An alarm keeps only its latest reminders. */
const TAKE_DUE = `
  WITH due AS (
    UPDATE alarm SET reminded_at = $3 WHERE id IN (
      SELECT id FROM alarm JOIN unnest($1::int[], $2::float8[]) r (revision, ms) USING (revision)
      WHERE ended_at IS NULL AND acknowledged_at IS NULL
        AND abs(extract(epoch FROM $3::timestamptz - coalesce(reminded_at, raised_at))) * 1000 >= ms
      ORDER BY coalesce(reminded_at, raised_at) LIMIT ${MOST_AT_ONCE})
    RETURNING id, revision, last_at
  ), earlier AS (
    DELETE FROM alarm_notification WHERE alarm_id IN (SELECT id FROM due) AND event = 'reminder' AND status NOT IN ('pending', 'held'))
  SELECT id, revision, ${isoSql('last_at')} AS "asOf", ARRAY(SELECT target_id FROM alarm_notification WHERE alarm_id = due.id
    GROUP BY 1 HAVING bool_and(status NOT IN ('pending', 'held'))) AS told
  FROM due`;

/** Tells targets again of the active alarms that nobody has acknowledged. Gives those that have something to deliver. */
export async function remind(tx: Sql, all: Rule[], now: number): Promise<string[]> {
  const rules = new Map(all.filter(({ mutedUntil }) => mutedUntil <= now).map((rule) => [rule.revision, rule]));
  if (rules.size === 0) return [];
  const due = await prepared<{ id: string; revision: number; asOf: string; told: string[] }>(
    tx,
    TAKE_DUE,
    ...[[...rules.keys()], [...rules.values()].map(({ remindMs }) => remindMs), iso(now)],
  );
  if (due.length === 0) return [];
  const ids = due.map(({ id }) => id);
  const factsOf = new Map((await readFacts(tx, ids)).map((facts) => [facts.id, facts]));
  const notices = due.map(({ id, revision, asOf, told }) => ({
    ...{ event: 'reminder', facts: factsOf.get(id), asOf },
    targets: told.filter((target) => rules.get(revision)?.notify.includes(target)),
  }));
  return addNotifications(tx, notices as Notice[], now);
}
