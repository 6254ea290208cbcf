import { HOUR_MS } from '../base/duration.ts';
import { iso } from '../base/time.ts';
import { CLOSE_MS } from '../platform/clock.ts';
import { rows, type Sql } from '../platform/database.ts';
import { fault } from '../protocols/faults.ts';
import { CommandChanges, type CommandRow } from './command-row.ts';

const RESTORED = fault(
  'RESTORED',
  'it was waiting at the time that the database has gone back to, and may have been sent afterwards',
);
/** How long after the restore a gateway has to say what became of a command. */
const ANSWER_MS = HOUR_MS;

/**
 * A command that was open in a backup, or on a replica, may have run since, unless its time is yet to come. An agent is
 * asked as if it had been sent, and its journal answers. Others have none, so there nobody knows. Nor is an agent asked
 * about a batch, which would then start on all its devices at once.
 */
export async function doubtOpenCommands(tx: Sql, time: number): Promise<void> {
  const open = await rows<CommandRow & { agent: string | null; stream: string | null }>(
    tx,
    `SELECT c.*, g.id AS agent, g.stream FROM command c JOIN device d ON d.id = c.device_id
     LEFT JOIN gateway g ON g.id = d.gateway_id AND d.format = 'wireloom' WHERE c.open AND coalesce(c.at <= $1, true) ORDER BY c.n`,
    iso(time),
  );
  const changes = new CommandChanges();
  for (const command of open) {
    const { agent, stream, status, batch_id, sent_at, created_at, first_stream, given_up_at } = command;
    const isAsked = agent !== null && (status !== 'queued' || !batch_id);
    changes.note(command, { sent_at: sent_at ?? created_at });
    if (isAsked) {
      const givenUpAt = new Date(Math.max(Number(given_up_at), time + ANSWER_MS));
      changes.note(command, { first_stream: first_stream ?? stream ?? 'unknown', given_up_at: givenUpAt });
    }
    if (status === 'queued')
      changes.advance(command, isAsked ? { status: 'sent', time } : { status: 'unknown', time, error: RESTORED });
  }
  await changes.write(tx);
}

export const ROLLED_BACK = 'the database has gone back to before this, so it may have been done already';

/** When the database last came back from a restore or a failover. What fell due before then must not be done again. */
export async function lastRollback(sql: Sql, now: number): Promise<number> {
  const latest = `SELECT max(to_time) AS time FROM gap WHERE gateway_id IS NULL AND reason = 'restored' AND to_time < $1`;
  return Number((await rows<{ time: Date | null }>(sql, latest, iso(now + CLOSE_MS)))[0]?.time);
}
