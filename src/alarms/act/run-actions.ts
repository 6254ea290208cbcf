// Turns what alarms call for into commands. Each transaction takes the oldest that waits for each rule and device.
import { type Author, isAuthorizedSql, lapsed } from '../../access/authors.ts';
import { MINUTE_MS } from '../../base/duration.ts';
import { groupBy } from '../../base/group-by.ts';
import { iso } from '../../base/time.ts';
import { findRecipients } from '../../commands/check.ts';
import { DEVICES_PER_TRANSACTION, type Send } from '../../commands/dispatcher.ts';
import { insertCommands } from '../../commands/insert.ts';
import { lastRollback, ROLLED_BACK } from '../../commands/restored.ts';
import type { Task } from '../../commands/tasks.ts';
import { holdDeletions } from '../../devices/known-peers.ts';
import { selectionIn } from '../../devices/selection.ts';
import { jsonb, rows, type Sql } from '../../platform/database.ts';
import { tryLock } from '../../platform/locks.ts';
import { ACTION_OF, type Actions, HELD, MOST_PER_MINUTE, RULE_CHANGED } from './actions.ts';

interface Waiting {
  n: number;
  event: keyof typeof ACTION_OF;
  rule: string;
  device: string;
  happenedAt: Date;
  createdAt: Date;
  /** These are null if the rule is no longer the alarm's. */
  actions: Actions | null;
  author: Author;
  owner: string | null;
  isAuthorized: boolean;
  /** When the rule may next command the device, if it is at its rate. */
  roomAt: Date | null;
  isLatest: boolean;
}

type Outcome = { n: number } & (
  | { status: 'done'; command: string }
  | { status: 'held'; reason: string; due: Date }
  | { status: 'skipped'; reason: string }
);

/** A time further ahead than a hold is from a clock that has since gone back. */
const DUE = `FROM alarm_action WHERE due_at <= $1 OR due_at > $1::timestamptz + interval '2 min'`;

const WAITING = `
  SELECT x.n, x.event, x.rule_id AS rule, x.device_id AS device, x.happened_at AS "happenedAt", x.created_at AS "createdAt",
    r.actions, r.author, r.customer_id AS owner, ${isAuthorizedSql('r')} AS "isAuthorized", x.n = pair.latest AS "isLatest",
    (SELECT done_at + interval '${MINUTE_MS} ms' FROM alarm_action WHERE rule_id = x.rule_id AND device_id = x.device_id AND status = 'done'
      AND done_at > $1::timestamptz - interval '${MINUTE_MS} ms' AND done_at <= $1 ORDER BY done_at DESC OFFSET ${MOST_PER_MINUTE - 1} LIMIT 1) AS "roomAt"
  FROM (SELECT DISTINCT rule_id, device_id FROM (SELECT * ${DUE} ORDER BY n LIMIT ${DEVICES_PER_TRANSACTION}) due) due,
    LATERAL (SELECT min(n) AS oldest, max(n) AS latest FROM alarm_action
      WHERE rule_id = due.rule_id AND device_id = due.device_id AND done_at IS NULL) pair
    JOIN alarm_action x ON x.n = pair.oldest JOIN alarm a ON a.id = x.alarm_id LEFT JOIN alarm_rule r ON r.revision = a.revision
  ORDER BY x.n`;

/** Undefined if it can go ahead. */
function obstacleTo(waiting: Waiting, rolledBackAt: number): Outcome | undefined {
  const { n, event, device, actions, author, roomAt } = waiting;
  const [action, skipped] = [actions?.[ACTION_OF[event]], { n, status: 'skipped' } as const];
  if (!action || (action.device ?? device) !== device) return { ...skipped, reason: RULE_CHANGED };
  if (!waiting.isAuthorized) return { ...skipped, reason: lapsed(author) };
  if (Math.max(Number(waiting.happenedAt), author.since) < rolledBackAt) return { ...skipped, reason: ROLLED_BACK };
  if (!roomAt) return undefined;
  return waiting.isLatest ? { n, status: 'held', reason: HELD, due: roomAt } : { ...skipped, reason: HELD };
}

/** For those of one rule, one event and one time. */
async function command(tx: Sql, alike: Waiting[], now: number): Promise<Outcome[]> {
  const [{ rule, event, createdAt, actions, author, owner }] = alike as [Waiting];
  const action = actions?.[ACTION_OF[event]] as NonNullable<Actions['onRaise']>;
  // If the clock has gone back far, nobody knows how long it has waited.
  const order = { ...action, ttl: Math.max(0, action.ttl - Math.abs(now - Number(createdAt)) / 1000) };
  const selection = selectionIn({ device: alike.map(({ device }) => device), customer: owner ?? undefined });
  const recipients = await findRecipients(tx, selection, order);
  const ids = await insertCommands(tx, recipients, order, { requestedBy: `rule ${rule} (${author.name})` }, now);
  const idOf = new Map(recipients.map(({ device }, place) => [device, ids[place]]));
  return alike.map(({ n, device }) => {
    const id = idOf.get(device);
    return id ? { n, status: 'done', command: id } : { n, status: 'skipped', reason: `there is no device "${device}"` };
  });
}

async function runSome(tx: Sql, send: Send, now: number): Promise<boolean> {
  if (!(await tryLock(tx, 'ruleCommands'))) return false;
  await holdDeletions(tx);
  const [waiting, rolledBackAt] = [await rows<Waiting>(tx, WAITING, iso(now)), await lastRollback(tx, now)];
  const obstacles = waiting.map((one) => obstacleTo(one, rolledBackAt));
  const [outcomes, free] = [obstacles.filter((one) => one !== undefined), waiting.filter((_, n) => !obstacles[n])];
  // Where two rules command one device, the order of their alarms holds.
  const firsts = [...groupBy(free, ({ device }) => device).values()].map(([first]) => first as Waiting);
  for (const alike of groupBy(firsts, ({ rule, event, createdAt }) => `${rule} ${event} ${Number(createdAt)}`).values())
    outcomes.push(...(await command(tx, alike, now)));
  await tx.query(
    `UPDATE alarm_action x SET status = o.status, reason = coalesce(o.reason, x.reason), command_id = o.command, due_at = o.due,
       done_at = CASE WHEN o.due IS NULL THEN $2::timestamptz END
     FROM jsonb_to_recordset($1) AS o (n int8, status text, reason text, command uuid, due timestamptz) WHERE x.n = o.n`,
    [jsonb(outcomes), iso(now)],
  );
  if (firsts.length > 0) await send(firsts.map(({ device }) => device));
  return outcomes.length > 0;
}

export const RULE_COMMANDS: Task = { due: DUE, step: runSome };
