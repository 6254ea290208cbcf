import { HOUR_MS } from '../base/duration.ts';
import { rows, type Sql } from '../platform/database.ts';
import { fault } from '../protocols/faults.ts';
import { advance, type CommandRow } from './command-row.ts';

const RESTORED = fault(
  'RESTORED',
  'it was waiting at the time that the database has gone back to, and may have been sent afterwards',
);
/** How long after the restore a gateway has to say what became of a command. */
const ANSWER_MS = HOUR_MS;

/**
 * A command that was open in a backup, or on a replica, may have run since. A gateway is asked as if it had been sent, and its journal
 * answers. A direct device has none, so there nobody knows.
 */
export async function doubtOpenCommands(tx: Sql, time: number): Promise<void> {
  const open = await rows<CommandRow & { gateway: string | null; stream: string | null }>(
    tx,
    `SELECT c.*, g.id AS gateway, g.stream FROM command c JOIN device d ON d.id = c.device_id
     LEFT JOIN gateway g ON g.id = d.gateway_id WHERE c.open ORDER BY c.n`,
  );
  for (const command of open) {
    const { id, gateway, stream, status } = command;
    await tx.query(
      `UPDATE command SET sent_at = coalesce(sent_at, created_at), first_stream = coalesce(first_stream, $2),
         given_up_at = greatest(given_up_at, $3) WHERE id = $1`,
      [id, gateway && (stream ?? 'unknown'), gateway && new Date(time + ANSWER_MS)],
    );
    if (status === 'queued')
      await advance(tx, command, gateway ? { status: 'sent', time } : { status: 'unknown', time, error: RESTORED });
  }
}
