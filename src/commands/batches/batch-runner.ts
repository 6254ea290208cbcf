// Batches take turns. Each turn sends some commands, in a transaction that holds the batch's row.
import { iso } from '../../base/time.ts';
import { gatewayOf } from '../../contract/names.ts';
import { CLOSE_MS } from '../../platform/clock.ts';
import { prepared, rows, type Sql } from '../../platform/database.ts';
import { fault } from '../../protocols/faults.ts';
import { endQueued } from '../command-row.ts';
import { DEVICES_PER_TRANSACTION, isFromTheFuture, type Send } from '../dispatcher.ts';
import { MAY_BE_THERE } from '../send/peers.ts';
import type { Task } from '../tasks.ts';
import { type BatchRow, concurrencyOf, countOpen } from './batches.ts';

/** The devices of a gateway or a hub share its wire or its radio, where a single command would wait behind them all. */
const MOST_PER_GATEWAY = 16;
/** Until the next turn: while commands are under way, and while all that are left wait for their devices. */
const PAUSE_MS = { busy: 100, idle: 1000, eachOlder: 200, longest: 30_000 };

const FUTURE = `$1::timestamptz + interval '${CLOSE_MS} ms'`;
/** A time further ahead than a pause is from a clock that has since gone back. */
const DUE = `FROM command_batch WHERE due_at IS NOT NULL AND (due_at <= $1 OR due_at > ${FUTURE})
  AND (coalesce((settings ->> 'at')::timestamptz <= $1, true) OR stopped IS NOT NULL OR created_at > ${FUTURE})`;

const PROGRESS = `SELECT
  ARRAY(SELECT device_id FROM command WHERE batch_id = $1 AND status IN ('sent', 'acknowledged')) AS running,
  (SELECT count(*) FROM command WHERE $2 AND batch_id = $1 AND status IN ('failed', 'unknown', 'expired') AND sent_at IS NOT NULL) AS failures,
  EXISTS (SELECT FROM command WHERE batch_id = $1 AND status = 'queued') AS "anyQueued"`;

interface Progress {
  running: string[];
  failures: number;
  anyQueued: boolean;
}

const STOPS = {
  stopped: fault('STOPPED', 'its batch has had too many failures'),
  cancelled: fault('CANCELLED', 'its batch was cancelled'),
};

/** The caller holds the batch's row. What is under way goes on. */
export async function stopBatch(tx: Sql, id: string, why: keyof typeof STOPS, time: number): Promise<void> {
  await endQueued(tx, 'batch_id = $1', id, { status: 'cancelled', time, error: STOPS[why] });
  await tx.query('UPDATE command_batch SET stopped = $2 WHERE id = $1', [id, why]);
}

/** Goes through the queued commands from the batch's position on. Gives the new position, which is 0 at their end. */
async function sendSome(tx: Sql, send: Send, batch: BatchRow, running: string[]): Promise<[number, started: number]> {
  const room = Math.min(concurrencyOf(batch.settings) - running.length, DEVICES_PER_TRANSACTION);
  if (room <= 0) return [batch.position, 0];
  const load = new Map<string, number>();
  const fitsIn = (device: string): boolean => {
    const gateway = gatewayOf(device);
    return !gateway || (load.set(gateway, (load.get(gateway) ?? 0) + 1).get(gateway) as number) <= MOST_PER_GATEWAY;
  };
  running.forEach(fitsIn);
  const full = [...load].flatMap(([gateway, count]) => (count >= MOST_PER_GATEWAY ? gateway : []));
  const found = await rows<{ device: string; n: number }>(
    tx,
    `SELECT d.id AS device, c.n FROM command c JOIN device d ON d.id = c.device_id LEFT JOIN gateway g ON g.id = d.gateway_id
     WHERE c.batch_id = $1 AND c.status = 'queued' AND c.n > $2 AND ${MAY_BE_THERE} AND (g.id = ANY ($3)) IS NOT TRUE
     ORDER BY c.n LIMIT $4`,
    ...[batch.id, batch.position, full, room],
  );
  const devices = found.map(({ device }) => device).filter(fitsIn);
  return [found[room - 1]?.n ?? 0, devices.length > 0 ? await send(devices, batch.id) : 0];
}

/** A schedule leaves a batch open each time that a device is away. Their turns must not crowd out the others'. */
async function idlePauseOf(tx: Sql, batch: BatchRow): Promise<number> {
  return Math.min(PAUSE_MS.idle + PAUSE_MS.eachOlder * (await countOpen(tx, batch)), PAUSE_MS.longest);
}

async function takeTurn(tx: Sql, send: Send, batch: BatchRow, now: number): Promise<void> {
  const { id, settings, created_at, expires_at } = batch;
  const { maxFailures = Infinity } = settings;
  const [{ running, failures, anyQueued }] = (await rows(tx, PROGRESS, id, maxFailures < Infinity)) as [Progress];
  let [position, started] = [0, 0];
  if (!anyQueued && running.length === 0) {
    await tx.query('UPDATE command_batch SET due_at = NULL, finished_at = $2 WHERE id = $1', [id, iso(now)]);
    return;
  }
  if (anyQueued && failures >= maxFailures) await stopBatch(tx, id, 'stopped', now);
  else if (Number(expires_at) <= now || isFromTheFuture(created_at, now))
    await endQueued(tx, 'batch_id = $1', id, { status: 'expired', time: now });
  else [position, started] = await sendSome(tx, send, batch, running);
  const [goesOn, isBusy] = [position > batch.position, running.length + started > 0];
  const pauseMs = goesOn ? 0 : isBusy ? PAUSE_MS.busy : await idlePauseOf(tx, batch);
  await tx.query('UPDATE command_batch SET position = $2, due_at = $3 WHERE id = $1', [
    id,
    position,
    iso(now + pauseMs),
  ]);
}

export const BATCHES: Task = {
  due: DUE,
  async step(tx, send, now) {
    const next = `SELECT * ${DUE} ORDER BY due_at, n LIMIT 1 FOR NO KEY UPDATE SKIP LOCKED`;
    const [batch] = await prepared<BatchRow>(tx, next, iso(now));
    if (batch) await takeTurn(tx, send, batch, now);
    return batch !== undefined;
  },
};
