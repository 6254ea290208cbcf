import { z } from 'zod';
import { audit } from '../access/audit/audit.ts';
import { customerOf } from '../access/customers/owned.ts';
import type { Actor } from '../api/caller.ts';
import { notFound, Problem } from '../api/problem.ts';
import { faultSchema } from '../contract/records.ts';
import { type Database, rows, type Sql } from '../platform/database.ts';
import type { BusEvent, EventBus } from '../platform/events.ts';
import { fault } from '../protocols/faults.ts';
import { CommandChanges, type CommandRow, endQueued } from './command-row.ts';
import { withoutSecrets } from './order.ts';
import { isOpen, STATUSES } from './states.ts';

export const commandSchema = z.object({
  id: z.uuid(),
  device: z.string(),
  name: z.string(),
  params: z.record(z.string(), z.unknown()),
  status: z.enum(STATUSES),
  result: z.unknown().describe("The device's own answer"),
  error: faultSchema.nullable(),
  attempts: z.int().describe('How often the request went onto the wire'),
  deliveries: z.int().describe('How often it was published to the gateway or device'),
  history: z.array(z.object({ status: z.enum(STATUSES), time: z.string() })),
  requestedBy: z.string().describe('The key or user that asked; or the batch, schedule or rule, with that in brackets'),
  batch: z.uuid().nullable(),
  idempotencyKey: z.string().nullable(),
  createdAt: z.date(),
  at: z.date().nullable(),
  expiresAt: z.date(),
});

export function commandView(row: CommandRow): z.output<typeof commandSchema> {
  const { id, name, params, status, result, error, attempts, deliveries, history } = row;
  const origin = {
    requestedBy: row.requested_by,
    idempotencyKey: row.idempotency_key,
    createdAt: row.created_at,
    batch: row.batch_id,
    at: row.at,
    expiresAt: row.expires_at,
  };
  return { id, device: row.device_id, name, params, status, result, error, attempts, deliveries, history, ...origin };
}

export async function getCommand(sql: Sql, id: string, lock: '' | 'FOR UPDATE' = ''): Promise<CommandRow> {
  const [command] = z.uuid().safeParse(id).success
    ? await rows<CommandRow>(sql, `SELECT * FROM command WHERE id = $1 ${lock}`, id)
    : [];
  if (!command) throw notFound('command', id);
  return command;
}

export async function auditCommand(tx: Sql, actor: Actor, done: 'send' | 'cancel', command: CommandRow): Promise<void> {
  const { id, device_id: device, name, params, status, at } = withoutSecrets(command);
  await audit(tx, actor, {
    action: `command.${done}`,
    subject: id,
    devices: [device],
    customer: await customerOf(tx, 'device', device),
    before: done === 'cancel' ? { name, params, status: 'queued' } : undefined,
    after: { name, params, status, at: at ?? undefined },
  });
}

export function cancelCommand(db: Database, actor: Actor, id: string, time: number): Promise<CommandRow> {
  return db.transaction(async (tx) => {
    // A move locks the device before its commands.
    await tx.query('SELECT FROM device WHERE id = $1 FOR SHARE', [(await getCommand(tx, id)).device_id]);
    const command = await getCommand(tx, id, 'FOR UPDATE');
    if (command.status === 'cancelled') return command;
    if (command.status !== 'queued')
      throw new Problem(409, `only a queued command can be cancelled; this one is ${command.status}`);
    const changes = new CommandChanges();
    changes.advance(command, { status: 'cancelled', time });
    await changes.write(tx);
    await auditCommand(tx, actor, 'cancel', command);
    return command;
  });
}

/** What a customer has queued must not reach a device that is no longer theirs. */
export function cancelQueued(tx: Sql, devices: string[], time: number): Promise<void> {
  const error = fault('MOVED', 'the device has gone to another customer');
  return endQueued(tx, 'device_id = ANY ($1)', devices, { status: 'cancelled', time, error });
}

/** In case an event is missed. */
const LOOK_AGAIN_MS = 1000;

/** Gives the command once it has ended, or as it stands when the time is up. */
export async function awaitCommand(
  db: Database,
  bus: EventBus,
  id: string,
  ms: number,
  giveUp: () => boolean,
): Promise<CommandRow> {
  const deadline = performance.now() + ms;
  let wake = (): void => {};
  const listener = (events: BusEvent[]): void => {
    if (events.some(({ type, data }) => type === 'command' && data.id === id)) wake();
  };
  bus.on('events', listener);
  try {
    for (;;) {
      const woken = new Promise<void>((resolve) => {
        wake = resolve;
      });
      const command = await getCommand(db, id);
      const left = deadline - performance.now();
      if (!isOpen(command.status) || left <= 0 || giveUp()) return command;
      const timer = setTimeout(wake, Math.min(left, LOOK_AGAIN_MS));
      await woken;
      clearTimeout(timer);
    }
  } finally {
    bus.off('events', listener);
  }
}
