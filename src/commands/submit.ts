import { createHash, randomUUID } from 'node:crypto';
import { createContext, runInContext } from 'node:vm';
import type { Actor } from '../api/caller.ts';
import { notFound, Problem } from '../api/problem.ts';
import { codeOf } from '../base/errors.ts';
import { iso } from '../base/time.ts';
import { checkParams, type Params } from '../contract/command-params.ts';
import { firstInexact, isTooDeep, MAX_DEPTH } from '../contract/json.ts';
import type { Capability } from '../contract/records.ts';
import { MAX_MESSAGE_BYTES } from '../contract/topics.ts';
import type { Clock } from '../platform/clock.ts';
import { type Database, jsonb, rows, type Transaction } from '../platform/database.ts';
import { auditCommand, type CommandRow, emitCommand, lockCommandsOf } from './command-row.ts';

export interface CommandRequest {
  device: string;
  name: string;
  params: Params;
  ttl: number;
  actor: Actor;
  idempotencyKey?: string;
}

const MAX_OPEN_PER_DEVICE = 1000;
/** How long past its expiry and its own duration a sent command may stay unanswered before it is `unknown`. */
const GRACE_MS = { gateway: 30_000, direct: 5000 };

function hashRequest({ name, params, ttl }: CommandRequest): string {
  const sorted = (_: string, value: unknown): unknown =>
    value instanceof Object && !Array.isArray(value)
      ? Object.fromEntries(Object.entries(value).sort(([a], [b]) => (a < b ? -1 : 1)))
      : value;
  return createHash('sha256')
    .update(JSON.stringify([name, params, ttl], sorted))
    .digest('hex');
}

async function findRepeated(tx: Transaction, request: CommandRequest): Promise<CommandRow | undefined> {
  if (request.idempotencyKey === undefined) return undefined;
  const [earlier] = await rows<CommandRow>(
    tx,
    'SELECT * FROM command WHERE device_id = $1 AND idempotency_key = $2',
    request.device,
    request.idempotencyKey,
  );
  if (earlier && earlier.request_hash !== hashRequest(request)) {
    throw new Problem(409, `this Idempotency-Key was used for command ${earlier.id}, with another body`);
  }
  return earlier;
}

const CHECK_LIMIT_MS = 500;
const watched = createContext();

/** A device's schema may hold a pattern that takes years to match, or defaults that multiply. */
function checkInTime(schema: Capability['params'], params: Params): ReturnType<typeof checkParams> {
  watched.check = (): ReturnType<typeof checkParams> => {
    const checked = checkParams(schema, params);
    const swollen =
      'params' in checked &&
      (isTooDeep(checked.params) || JSON.stringify(checked.params).length > MAX_MESSAGE_BYTES / 2);
    return swollen ? { reason: "the defaults in this command's schema are too large" } : checked;
  };
  try {
    return runInContext('check()', watched, { timeout: CHECK_LIMIT_MS });
  } catch (error) {
    if (codeOf(error) !== 'ERR_SCRIPT_EXECUTION_TIMEOUT') throw error;
    return { reason: `the schema announced for this command takes more than ${CHECK_LIMIT_MS} ms to check` };
  }
}

/** A device that has announced nothing takes any command. */
function checkCapability(
  capabilities: Capability[] | null,
  { device, name, params }: CommandRequest,
): { params: Params; duration: number } {
  if (!capabilities) return { params, duration: 0 };
  const capability = capabilities.find((candidate) => candidate.name === name);
  if (!capability) {
    const names = capabilities.map((candidate) => candidate.name).join(', ');
    throw new Problem(
      400,
      `${device} has no command "${name}"; ${names ? `name must be one of ${names}` : 'it offers none'}`,
    );
  }
  const checked = checkInTime(capability.params, params);
  if ('reason' in checked) throw new Problem(400, checked.reason);
  return { params: checked.params, duration: capability.duration ?? 0 };
}

/** Writes the row that is the truth about a command. A repeated request gets the first one's row. */
export function submitCommand(db: Database, clock: Clock, request: CommandRequest): Promise<CommandRow> {
  if (isTooDeep(request.params)) throw new Problem(400, `params: must be nested no more than ${MAX_DEPTH} deep`);
  const inexact = firstInexact(request.params);
  if (inexact)
    throw new Problem(400, `params: ${inexact.slice(0, 64)} would not reach the device as it is; send it as text`);
  return db.transaction(async (tx) => {
    await lockCommandsOf(tx, request.device);
    const [device] = await rows<{ capabilities: Capability[] | null; direct: boolean; open: number }>(
      tx,
      `SELECT CASE WHEN format = 'wireloom' THEN capabilities ELSE '[]' END AS capabilities, gateway_id IS NULL AS direct,
         (SELECT count(*) FROM command WHERE open AND device_id = $1) AS open
       FROM device WHERE id = $1 FOR KEY SHARE`,
      request.device,
    );
    if (!device) throw notFound('device', request.device);
    const earlier = await findRepeated(tx, request);
    if (earlier) return earlier;
    const { params, duration } = checkCapability(device.capabilities, request);
    if (device.open >= MAX_OPEN_PER_DEVICE)
      throw new Problem(429, `${MAX_OPEN_PER_DEVICE} commands are already waiting for this device`);

    const now = clock.now();
    const expiresAt = now + request.ttl * 1000;
    const givenUpAt = expiresAt + duration * 1500 + GRACE_MS[device.direct ? 'direct' : 'gateway'];
    const [command] = (await rows<CommandRow>(
      tx,
      `INSERT INTO command (id, device_id, name, params, history, requested_by, idempotency_key, request_hash, created_at, expires_at, given_up_at)
       VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11) RETURNING *`,
      ...[randomUUID(), request.device, request.name, jsonb(params), jsonb([{ status: 'queued', time: iso(now) }])],
      ...[request.actor.name, request.idempotencyKey, hashRequest(request), iso(now), iso(expiresAt), iso(givenUpAt)],
    )) as [CommandRow];
    await emitCommand(tx, command);
    await auditCommand(tx, request.actor, 'send', command);
    return command;
  });
}
