import { audit } from '../access/audit/audit.ts';
import { customerOf } from '../access/customers/owned.ts';
import type { Actor } from '../api/caller.ts';
import { iso } from '../base/time.ts';
import type { Fault } from '../contract/records.ts';
import { jsonb, type Sql } from '../platform/database.ts';
import { emitEvents } from '../platform/events.ts';
import { lock } from '../platform/locks.ts';
import { isOpen, movesForward, type Status, type Step, withStep } from './states.ts';

const SECRET_WORDS = /pass|pwd|psk|secret|token|key|credential|pin|code|otp/i;
/** They only happen to hold one of those. */
const ORDINARY_WORDS = /bypass|damping|encoder|spindle/gi;

const maybeSecret = (name: string): boolean => SECRET_WORDS.test(name.replace(ORDINARY_WORDS, ' '));

/** Any text may be a secret, and so may numbers under such a name. */
const withoutSecrets = (name: string, value: unknown): unknown =>
  typeof value === 'string' || (typeof value !== 'boolean' && maybeSecret(name)) ? '***' : value;

export interface CommandRow {
  id: string;
  n: number;
  device_id: string;
  name: string;
  params: Record<string, unknown>;
  status: Status;
  result: unknown;
  error: Fault | null;
  attempts: number;
  deliveries: number;
  history: Step[];
  requested_by: string;
  idempotency_key: string | null;
  request_hash: string;
  created_at: Date;
  expires_at: Date;
  given_up_at: Date;
  sent_at: Date | null;
  first_stream: string | null;
}

export interface Change {
  status: Status;
  time: number;
  result?: unknown;
  error?: Fault;
  attempts?: number;
}

/** Keeps a device's commands in order across processes, until the transaction ends. */
export async function lockCommandsOf(tx: Sql, device: string): Promise<void> {
  await lock(tx, 'deviceCommands', { keys: [device] });
}

export function emitCommand(sql: Sql, { id, device_id, name, status }: CommandRow): Promise<void> {
  return emitEvents(sql, [{ type: 'command', data: { device: device_id, id, name, status } }]);
}

export async function auditCommand(tx: Sql, actor: Actor, done: 'send' | 'cancel', command: CommandRow): Promise<void> {
  const { id, device_id: device, name, status } = command;
  const params = JSON.parse(JSON.stringify(command.params), withoutSecrets);
  await audit(tx, actor, {
    action: `command.${done}`,
    subject: id,
    devices: [device],
    customer: await customerOf(tx, 'device', device),
    before: done === 'cancel' ? { name, params, status: 'queued' } : undefined,
    after: { name, params, status },
  });
}

/** The one place where a command's state changes. The caller has locked the row. */
export async function advance(sql: Sql, command: CommandRow, change: Change): Promise<CommandRow> {
  const forward = movesForward(command.status, change.status);
  if (!forward && !isOpen(change.status)) return command;
  const next = { ...command, history: withStep(command.history, { status: change.status, time: iso(change.time) }) };
  if (!forward && next.history === command.history) return command;
  if (forward) {
    const { status, result = null, error = null, attempts = command.attempts } = change;
    Object.assign(next, { status, result, error, attempts });
  }
  await sql.query(
    'UPDATE command SET status = $2, open = $3, result = $4, error = $5, attempts = $6, history = $7 WHERE id = $1',
    [
      next.id,
      next.status,
      isOpen(next.status),
      jsonb(next.result),
      jsonb(next.error),
      next.attempts,
      jsonb(next.history),
    ],
  );
  if (forward) await emitCommand(sql, next);
  return next;
}
