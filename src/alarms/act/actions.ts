// The commands of a rule. An alarm's transaction writes down which of them it calls for.
import { z } from 'zod';
import { UserError } from '../../base/errors.ts';
import { iso } from '../../base/time.ts';
import { findRecipients } from '../../commands/check.ts';
import { orderSchema } from '../../commands/order.ts';
import { STATUSES } from '../../commands/states.ts';
import { checkNamed, type Scope, selectionIn } from '../../devices/selection.ts';
import { jsonb, type Sql } from '../../platform/database.ts';

export const MOST_PER_MINUTE = 10;
export const HELD = `the rule has sent this device ${MOST_PER_MINUTE} commands within a minute, so it sends only the latest, when there is room`;
export const RULE_CHANGED = 'its rule was changed, or is no longer for this device';

const actionSchema = orderSchema.extend({ device: z.string().optional().describe("By default the alarm's own") });

export const actionKeys = {
  onRaise: actionSchema.optional().describe('A command for when an alarm is raised'),
  onClear: actionSchema.optional().describe('A command for when it clears'),
};
export type Actions = { [Key in keyof typeof actionKeys]?: z.output<typeof actionSchema> };

export const ACTION_OF = { raised: 'onRaise', ended: 'onClear' } as const;

/** A command for one device that is there is checked now. Any other is when its time comes. */
export async function checkActions(
  sql: Sql,
  actions: Actions,
  { scope, owner, hasDevices }: { scope: Scope; owner: string | null; hasDevices: boolean },
): Promise<void> {
  for (const key of Object.values(ACTION_OF)) {
    const action = actions[key];
    if (action && !action.device && !hasDevices)
      throw new UserError(`${key}.device: is needed for a rule about gateways`);
    const device = action?.device ?? scope.device;
    if (!action || !device) continue;
    const selection = selectionIn({ device, customer: owner ?? undefined });
    if (action.device) await checkNamed(sql, selection, { within: key });
    const [recipient] = await findRecipients(sql, selection, action);
    if (recipient?.refusal && !recipient.isFull) throw new UserError(`${key}: ${recipient.refusal}`);
  }
}

export interface Occasion {
  alarm: string;
  event: keyof typeof ACTION_OF;
  /** By the readings' times. */
  time: number;
}

/** They will be carried out in this order. */
export async function addActions(tx: Sql, occasions: Occasion[], now: number): Promise<void> {
  if (occasions.length === 0) return;
  const list = occasions.map(({ time, ...rest }, place) => ({
    ...rest,
    key: ACTION_OF[rest.event],
    time: iso(time),
    place,
  }));
  await tx.query(
    `INSERT INTO alarm_action (alarm_id, event, rule_id, device_id, happened_at, created_at, status, reason, due_at, done_at)
     SELECT a.id, o.event, r.id, device, o.time, $2, CASE WHEN lost THEN 'skipped' ELSE 'pending' END, CASE WHEN lost THEN $3::text END,
       CASE WHEN NOT lost THEN $2::timestamptz END, CASE WHEN lost THEN $2::timestamptz END
     FROM jsonb_to_recordset($1) AS o (alarm uuid, event text, key text, time timestamptz, place int)
       JOIN alarm a ON a.id = o.alarm JOIN alarm_rule r ON r.id = a.rule_id AND r.actions ? o.key,
       LATERAL (SELECT coalesce(r.actions -> o.key ->> 'device', a.device_id) AS device, a.end_reason IS NOT DISTINCT FROM 'rule changed' AS lost) known
     WHERE device IS NOT NULL ORDER BY o.place ON CONFLICT DO NOTHING`,
    [jsonb(list), iso(now), RULE_CHANGED],
  );
}

export const actionViewSchema = z.object({
  event: z.enum(['raised', 'ended']),
  device: z.string(),
  id: z.uuid().nullable().describe("The command's, once there is one"),
  status: z.enum(['pending', 'held', 'skipped', ...STATUSES]),
  reason: z.string().nullable().describe('Why it was held or skipped'),
});

/** SQL for those of the alarm `a`. Customers are shown only those for their own devices. */
export const actionViewsSql = (customers: string): string => `(
  SELECT coalesce(json_agg(json_build_object('event', x.event, 'device', x.device_id, 'id', x.command_id, 'reason', x.reason,
    'status', CASE x.status WHEN 'done' THEN coalesce(c.status, 'unknown') ELSE x.status END) ORDER BY x.n), '[]')
  FROM alarm_action x LEFT JOIN command c ON c.id = x.command_id WHERE x.alarm_id = a.id
    AND (${customers} IS NULL OR EXISTS (SELECT FROM device WHERE id = x.device_id AND customer_id = ANY (${customers}))))`;

/** SQL for whether the rule `r` has been held to its rate in the last hour. */
export const WAS_HELD = `EXISTS (SELECT FROM alarm_action x WHERE x.rule_id = r.id AND x.status = ANY ('{held,skipped,done}') AND x.reason = '${HELD}'
  AND (x.done_at IS NULL OR x.done_at > now() - interval '1 hour'))`;
