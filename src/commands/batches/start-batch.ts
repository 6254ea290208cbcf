import { randomUUID } from 'node:crypto';
import { UserError } from '../../base/errors.ts';
import { groupBy } from '../../base/group-by.ts';
import { iso } from '../../base/time.ts';
import { holdDeletions } from '../../devices/known-peers.ts';
import { selectionIn } from '../../devices/selection.ts';
import { jsonb, type Sql } from '../../platform/database.ts';
import { findRecipients, type Recipient } from '../check.ts';
import { insertCommands } from '../insert.ts';
import { expiryOf } from '../order.ts';
import { type BatchSettings, concurrencyOf } from './batches.ts';

/** Each command has its own copy. */
const MAX_PARAMS_BYTES = 64 * 1024 * 1024;

/** They stay their customers' until the transaction ends. */
export async function recipientsOf(tx: Sql, settings: BatchSettings): Promise<Recipient[]> {
  await holdDeletions(tx);
  return findRecipients(tx, selectionIn(settings), settings);
}

export function refuseIfNoneTakes(recipients: Recipient[]): void {
  const [first] = recipients;
  if (first && recipients.every(({ refusal }) => refusal))
    throw new UserError(`no selected device can take the command; ${first.device}: ${first.refusal}`);
}

interface BatchCause {
  requestedBy: string;
  /** The cause that its commands name, if that is not the batch itself. */
  cause?: string;
  owner: string | null;
  idempotencyKey?: string;
}

/** Gives its id. It throws a `UserError`, before it has written anything, if no device can take the command. */
export async function startBatch(tx: Sql, settings: BatchSettings, origin: BatchCause, now: number): Promise<string> {
  const [id, recipients] = [randomUUID(), await recipientsOf(tx, settings)];
  if (recipients.length === 0) throw new UserError('no device is selected');
  refuseIfNoneTakes(recipients);
  const bytes = [...groupBy(recipients, ({ params }) => params)].map(
    ([params, { length }]) => JSON.stringify(params).length * length,
  );
  if (bytes.reduce((total, some) => total + some) > MAX_PARAMS_BYTES)
    throw new UserError('params: are too long for so many devices');
  const { owner, idempotencyKey, cause } = origin;
  const by = (what?: string): string => (what ? `${what} (${origin.requestedBy})` : origin.requestedBy);
  await tx.query(
    `INSERT INTO command_batch (id, settings, requested_by, customer_id, idempotency_key, created_at, due_at, expires_at)
     VALUES ($1, $2, $3, $4, $5, $6, $6, $7)`,
    [id, jsonb(settings), by(cause), owner, idempotencyKey, iso(now), iso(expiryOf(settings, now))],
  );
  const limited = concurrencyOf(settings) < Infinity;
  await insertCommands(tx, recipients, settings, { requestedBy: by(cause ?? `batch ${id}`), batch: id, limited }, now);
  return id;
}
