import type { Caller } from '../api/caller.ts';
import { notFound, Problem } from '../api/problem.ts';
import type { Clock } from '../platform/clock.ts';
import { type Database, rows, type Sql } from '../platform/database.ts';
import { checkRole, findRecipients } from './check.ts';
import { type CommandRow, lockCommandsOf } from './command-row.ts';
import { hashOrder, insertCommands } from './insert.ts';
import { auditCommand, getCommand } from './lookup.ts';
import { checkAt, type Order } from './order.ts';

interface CommandRequest extends Order {
  device: string;
  actor: Caller;
  idempotencyKey?: string;
}

async function findRepeated(tx: Sql, request: CommandRequest): Promise<CommandRow | undefined> {
  if (request.idempotencyKey === undefined) return undefined;
  const [earlier] = await rows<CommandRow>(
    tx,
    'SELECT * FROM command WHERE device_id = $1 AND idempotency_key = $2',
    request.device,
    request.idempotencyKey,
  );
  if (earlier && earlier.request_hash !== hashOrder(request)) {
    throw new Problem(409, `this Idempotency-Key was used for command ${earlier.id}, with another body`);
  }
  return earlier;
}

/** A command by hand. A repeated request gets the first one's row. */
export function submitCommand(db: Database, clock: Clock, request: CommandRequest): Promise<CommandRow> {
  const { device, actor, idempotencyKey } = request;
  return db.transaction(async (tx) => {
    await lockCommandsOf(tx, [device]);
    const [recipient] = await findRecipients(tx, { device: [device] }, request);
    if (!recipient) throw notFound('device', device);
    await checkRole(tx, actor, { device: [device] }, request);
    const earlier = await findRepeated(tx, request);
    if (earlier) return earlier;
    if (recipient.refusal) throw new Problem(recipient.isFull ? 429 : 400, recipient.refusal);
    const now = clock.now();
    checkAt(request, actor, now);
    const [id] = await insertCommands(tx, [recipient], request, { requestedBy: actor.name, idempotencyKey }, now);
    const command = await getCommand(tx, id as string);
    await auditCommand(tx, actor, 'send', command);
    return command;
  });
}
