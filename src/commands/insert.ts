import { createHash, randomUUID } from 'node:crypto';
import { iso } from '../base/time.ts';
import { gatewayOf } from '../contract/names.ts';
import type { Fault } from '../contract/records.ts';
import { jsonb, type Sql } from '../platform/database.ts';
import { emitEvents } from '../platform/events.ts';
import { fault } from '../protocols/faults.ts';
import type { Recipient } from './check.ts';
import { commandEvent, ROWS_AT_ONCE } from './command-row.ts';
import { expiryOf, type Order } from './order.ts';
import { isOpen, type Status } from './states.ts';

/** How long past its expiry and its own duration a sent command may stay unanswered before it is `unknown`. */
export const GRACE_MS = { gateway: 30_000, direct: 5000 };

export const notSent = (reason: string): Fault => fault('NOT_SENT', reason.slice(0, 1024));

export interface Cause {
  requestedBy: string;
  idempotencyKey?: string;
  batch?: string;
  limited?: boolean;
}

/** The same for any order of the keys. */
export function hashOf(request: unknown): string {
  const sorted = (_: string, value: unknown): unknown =>
    value instanceof Object && !Array.isArray(value)
      ? Object.fromEntries(Object.entries(value).sort(([a], [b]) => (a < b ? -1 : 1)))
      : value;
  return createHash('sha256').update(JSON.stringify(request, sorted)).digest('hex');
}

export const hashOrder = ({ name, params, ttl, at }: Order): string => hashOf([name, params, ttl, ...(at ? [at] : [])]);

const INSERT = `
  INSERT INTO command (id, device_id, params, status, open, error, history, given_up_at,
    name, at, requested_by, idempotency_key, request_hash, batch_id, limited, created_at, expires_at)
  SELECT *, $2, $3, $4, $5, $6, $7, $8, $9, $10 FROM jsonb_to_recordset($1) AS c (id uuid, device_id text, params jsonb,
    status text, open boolean, error jsonb, history jsonb, "givenUpAt" timestamptz)`;

/** Writes the rows that are the truth about commands, and gives their ids. That of a device which refuses has failed at once. */
export async function insertCommands(
  tx: Sql,
  recipients: Recipient[],
  order: Order,
  { requestedBy, idempotencyKey, batch, limited = false }: Cause,
  now: number,
): Promise<string[]> {
  const [{ name, at }, time, expiresAt, ids] = [order, iso(now), expiryOf(order, now), [] as string[]];
  const rowOf = ({ device, params, duration, refusal }: Recipient) => {
    const status: Status = refusal ? 'failed' : 'queued';
    return {
      ...{ id: randomUUID(), device_id: device, name, params, status, open: isOpen(status) },
      error: refusal && notSent(refusal),
      history: [...new Set(['queued', status])].map((status) => ({ status, time })),
      givenUpAt: iso(expiresAt + duration * 1500 + GRACE_MS[gatewayOf(device) ? 'gateway' : 'direct']),
    };
  };
  const shared = [name, at, requestedBy, idempotencyKey, hashOrder(order), batch, limited, time, iso(expiresAt)];
  for (let start = 0; start < recipients.length; start += ROWS_AT_ONCE) {
    const some = recipients.slice(start, start + ROWS_AT_ONCE).map(rowOf);
    await tx.query(INSERT, [jsonb(some), ...shared]);
    await emitEvents(tx, some.map(commandEvent));
    ids.push(...some.map(({ id }) => id));
  }
  return ids;
}
