// A restore or a failover rolls the database back. The backend notices that by itself, and says what it has cost.

import { iso } from '../../base/time.ts';
import { doubtOpenCommands } from '../../commands/restored.ts';
import type { Clock } from '../../platform/clock.ts';
import { BRIEF_MS, type Database, prepared, rows, type Sql } from '../../platform/database.ts';
import { EPOCH, lineageOf } from '../../platform/postgres/epoch.ts';
import { msSql, timeSql } from '../../platform/time-range.ts';
import { within } from '../../platform/timing.ts';
import { type Gap, reportGaps, writeGaps } from '../store/gaps.ts';

const DETAIL = 'the database was restored, or a replica has taken over; what was sent in this time may be missing';
const ANY_WITHOUT_SPOOL = `SELECT FROM device WHERE gateway_id IS NULL UNION ALL SELECT FROM gateway WHERE format <> 'wireloom' LIMIT 1`;
/** What a gateway had not yet delivered by then is older. */
const MARK_GATEWAYS = `UPDATE gateway g SET lost_kept_id = CASE WHEN lost_to IS NULL THEN kept_id ELSE lost_kept_id END,
  lost_to = $2, lost_from = least(lost_from, $1, last_seen - reading_delay_ms * interval '1 ms',
    CASE WHEN (spool ->> 'oldest')::float8 BETWEEN 0 AND 1e14 THEN ${timeSql("(spool ->> 'oldest')::float8")} END)
  WHERE id IN (SELECT id FROM gateway WHERE format = 'wireloom' AND (stream IS NOT NULL OR id IN (SELECT owner FROM stream))
    ORDER BY id FOR NO KEY UPDATE)`;

export const restoredGap = (gateway: string | undefined, range: Gap['range']): Gap => ({
  gateway,
  reason: 'restored',
  detail: DETAIL,
  range,
});

/** What was stored between the former epoch's last heartbeat and this epoch is gone. Gives a sentence for the log. */
export async function reportRollback(tx: Sql, now: number): Promise<string> {
  const [{ from, to }] = (await rows(
    tx,
    `UPDATE heartbeat SET former_epoch = NULL RETURNING ${msSql('least(former_until, since)')} AS "from", ${msSql('since')} AS "to"`,
  )) as [{ from: number; to: number }];
  await tx.query(MARK_GATEWAYS, [iso(from), iso(to)]);
  const gap = restoredGap(undefined, { from, to });
  // One may have been added in that very time. That is worth a record, but no alarm.
  if ((await rows(tx, ANY_WITHOUT_SPOOL)).length > 0) await reportGaps(tx, [gap], now);
  else await writeGaps(tx, [{ ...gap, time: to }]);
  return `the database has gone back to ${iso(from)}, by a restore or a failover: gateways send their records again, and keys and logins are as they were then`;
}

/** Notes in the database how far that has come. */
export class Heartbeat {
  readonly #db: Database;
  readonly #clock: Clock;
  #written: Date | undefined;

  constructor(db: Database, clock: Clock) {
    this.#clock = clock;
    this.#db = db;
  }

  /** Gives a sentence for the log if the database has gone back. */
  async beat(): Promise<string | undefined> {
    const usual = `UPDATE heartbeat SET until = now() WHERE epoch = ${EPOCH} RETURNING until`;
    const [row] = await within(BRIEF_MS, 'the database', prepared<{ until: Date }>(this.#db, usual));
    const rollback = row ? undefined : await beginEpoch(this.#db, this.#written, this.#clock.now());
    this.#written = row?.until;
    return rollback;
  }
}

/** `written` is this process's last heartbeat. A copy of the files lacks it, though its lineage is the same. */
async function beginEpoch(db: Database, written: Date | undefined, now: number): Promise<string | undefined> {
  const lineage = await lineageOf(db);
  return db.transaction(async (tx) => {
    await tx.query(
      `INSERT INTO heartbeat (lineage, epoch, since, until) VALUES ($1, ${EPOCH}, now(), now()) ON CONFLICT DO NOTHING`,
      [lineage],
    );
    const [former] = await rows<{ lineage: string; until: Date; confirmed: boolean }>(
      tx,
      `SELECT lineage, until, former_epoch IS NULL OR EXISTS (SELECT FROM gateway WHERE starts_with(compared, epoch)) AS confirmed
       FROM heartbeat WHERE epoch <> ${EPOCH} FOR UPDATE`,
    );
    if (!former) return undefined;
    const wentBack = former.lineage !== lineage || (written !== undefined && former.until < written);
    // Until a gateway has been compared, the epoch before may still turn out to have been cut short.
    if (wentBack || former.confirmed) await tx.query('UPDATE heartbeat SET former_epoch = epoch, former_until = until');
    await tx.query(`UPDATE heartbeat SET lineage = $1, epoch = ${EPOCH}, since = now(), until = now()`, [lineage]);
    if (!wentBack) return undefined;
    await doubtOpenCommands(tx, now);
    return reportRollback(tx, now);
  });
}

/** A gateway that keeps nothing, or has only begun to since the backup, gets its gap once it has said so. */
export async function reportUnkept(db: Database, now: number): Promise<void> {
  const due = `FROM gateway WHERE lost_to IS NOT NULL AND (kept_id = lost_kept_id) IS NOT TRUE AND coalesce(status_at > lost_to, true)`;
  if ((await prepared(db, `SELECT ${due} LIMIT 1`)).length === 0) return;
  await db.transaction(async (tx) => {
    const lost = await rows<{ id: string; from: number; to: number }>(
      tx,
      `SELECT id, ${msSql('lost_from')} AS "from", ${msSql('lost_to')} AS "to" ${due} ORDER BY id FOR NO KEY UPDATE`,
    );
    await tx.query('UPDATE gateway SET lost_from = NULL, lost_to = NULL WHERE id = ANY ($1)', [
      lost.map(({ id }) => id),
    ]);
    await reportGaps(
      tx,
      lost.map(({ id, ...range }) => restoredGap(id, range)),
      now,
    );
  });
}
