// In each epoch of the database, the backend compares what gateways keep with what it has stored, and asks for the rest.

import { type KeptRecords, type KeptStream, MAX_KEPT } from '../../contract/messages.ts';
import type { GatewayRequests } from '../../devices/gateway-requests.ts';
import { givenUpSql, holesSql } from '../../devices/gateways.ts';
import type { Clock } from '../../platform/clock.ts';
import { type Database, jsonb, prepared, rows, type Sql } from '../../platform/database.ts';
import { EPOCH } from '../../platform/postgres/epoch.ts';
import { msSql } from '../../platform/time-range.ts';
import { type Gap, reportGaps } from '../store/gaps.ts';
import { fromMultirange, toMultirange } from '../store/multiranges.ts';
import { reportRollback, restoredGap } from './rollbacks.ts';

/** An epoch has two rounds, because acknowledgements of the one before may be on their way for some seconds. */
const ROUND = `(SELECT epoch || CASE WHEN since BETWEEN now() - interval '10 s' AND now() THEN ' first' ELSE ' second' END
  FROM heartbeat WHERE epoch = ${EPOCH})`;

const LACKING = `
  SELECT k.stream, (kept - coalesce(stored, '{}'))::text AS missing,
    (int8multirange(int8range(0, gone)) - kept - coalesce(stored, '{}') - ${givenUpSql('$1', 'k.stream')})::text AS lost
  FROM jsonb_to_recordset($2) AS k (stream text, kept int8multirange, gone int8)
  LEFT JOIN stream s ON s.owner = $1 AND s.id = k.stream`;

export async function requestKeptRecords(db: Database, requests: GatewayRequests): Promise<void> {
  const due = await prepared<{ id: string; occasion: string }>(
    db,
    `SELECT id, concat_ws(' ', stream, round) AS occasion FROM gateway, ${ROUND} r (round)
     WHERE connected AND 'kept' = ANY (answers) AND compared IS DISTINCT FROM round`,
  );
  for (const { id, occasion } of due) requests.persistently(id, occasion, { ask: 'kept' });
}

/** A hole without a backlog has these gateways compared anew. An old primary may have acknowledged records that the new one lacks. */
export async function noticeHoles(tx: Sql, gateways: string[]): Promise<void> {
  await tx.query(
    `UPDATE gateway g SET compared = NULL FROM stream s WHERE g.id = ANY ($1) AND s.owner = g.id AND s.id = g.stream
       AND compared = ${ROUND} AND NOT spool @> '{"behind": true}' AND NOT stored @> int8range(0, upper(stored))
       AND NOT isempty(${holesSql('s')})`,
    [gateways],
  );
}

interface LostPeriod {
  round: string | null;
  from: number | null;
  to: number | null;
}

/** The times of what is gone from the spool, as far as they lie in what the rollback has taken. */
function lostTimes({ gone }: KeptStream, rollback: LostPeriod): { from: number; to: number } {
  const whole = { from: gone?.from ?? 0, to: gone?.to ?? 0 };
  const [from, to] = [Math.max(whole.from, rollback.from ?? 0), Math.min(whole.to, rollback.to ?? Infinity)];
  return from <= to ? { from, to } : whole;
}

/** Gives what the gateway should send again. What it no longer has becomes a gap. */
export function compareKept(
  { db, clock, warn }: { db: Database; clock: Clock; warn(message: string): void },
  gateway: string,
  { streams, settled }: KeptRecords,
): Promise<KeptStream[]> {
  return db.transaction(async (tx) => {
    const told = streams.map(({ stream, ranges, gone }) => ({
      stream,
      kept: toMultirange(ranges),
      gone: gone?.records ?? 0,
    }));
    const lacking = async (): Promise<{ stream: string; missing: string; lost: string }[]> =>
      rows(tx, LACKING, gateway, jsonb(told));
    const found = await lacking();
    const missing = found
      .map(({ stream, missing }) => ({ stream, ranges: fromMultirange(missing).slice(0, MAX_KEPT) }))
      .filter(({ ranges }) => ranges.length > 0);
    const lacksAny = missing.length > 0 || (settled && found.some(({ lost }) => lost !== '{}'));
    if (lacksAny && (await provesRollback(tx, gateway))) warn(await reportRollback(tx, clock.now()));
    if (missing.length > 0 || !settled) return missing;

    const [period] = await rows<LostPeriod>(
      tx,
      `SELECT ${ROUND} AS round, ${msSql('lost_from')} AS "from", ${msSql('lost_to')} AS "to" FROM gateway WHERE id = $1 FOR NO KEY UPDATE`,
      gateway,
    );
    if (!period?.round) return [];
    const byName = new Map(streams.map((own) => [own.stream, own]));
    // Asked again under the lock, so that no two processes report one loss.
    const gaps = (await lacking()).flatMap(({ stream, lost }) =>
      fromMultirange(lost).map(
        ([first, last]): Gap => ({
          ...restoredGap(gateway, { stream, first, last, ...lostTimes(byName.get(stream) as KeptStream, period) }),
          detail: 'the database has lost these records, and the spool no longer has them',
          records: last - first + 1,
        }),
      ),
    );
    await reportGaps(tx, gaps, clock.now());
    await tx.query('UPDATE gateway SET compared = $2 WHERE id = $1', [gateway, period.round]);
    await tx.query('UPDATE gateway SET lost_from = NULL, lost_to = NULL WHERE id = $1 AND kept_id = lost_kept_id', [
      gateway,
    ]);
    return [];
  });
}

/** Files that are put back look like a restart. The proof of a rollback is then a gateway that lacks what it had before. */
async function provesRollback(tx: Sql, gateway: string): Promise<boolean> {
  const unknown = `SELECT FROM heartbeat, gateway g WHERE g.id = $1 AND epoch = ${EPOCH} AND starts_with(compared, former_epoch)
    FOR UPDATE OF heartbeat`;
  return (await rows(tx, unknown, gateway)).length > 0;
}
