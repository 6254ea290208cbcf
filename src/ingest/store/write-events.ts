import { iso } from '../../base/time.ts';
import { jsonb, type Transaction } from '../../platform/database.ts';
import type { EventOf } from '../batch.ts';

/** Whether a time is the later one. One that a wrong clock put into the future gives way to the present. */
export const supersedes = (fresh: string, stored: string): string =>
  `(${stored} IS NULL OR ${stored} <= ${fresh} OR ${stored} > now() + interval '1 min' AND ${fresh} < now() + interval '1 min')`;

export async function writeErrors(tx: Transaction, errors: EventOf<'error'>[]): Promise<void> {
  if (errors.length === 0) return;
  const list = errors.map(({ device, time, fault }) => ({
    ...fault,
    code: String(fault.code),
    device,
    time: iso(time),
  }));
  await tx.query(
    `WITH stored AS (
       INSERT INTO error_event (device_id, time, code, name, description, value)
       SELECT * FROM jsonb_to_recordset($1)
         AS e (device text, time timestamptz, code text, name text, description text, value jsonb)
       RETURNING *
     )
     INSERT INTO error_total AS t (device_id, code, name, description, count, first, last)
     SELECT device_id, code, name, min(description), count(*), min(time), max(time) FROM stored GROUP BY 1, 2, 3 ORDER BY 1, 2, 3
     ON CONFLICT (device_id, code, name) DO UPDATE SET description = excluded.description,
       count = t.count + excluded.count, first = least(t.first, excluded.first), last = greatest(t.last, excluded.last)`,
    [jsonb(list)],
  );
}

/** Only the newest counts: a backlog arrives after the live records. */
export async function writeDevices(
  tx: Transaction,
  announcements: EventOf<'device'>[],
  states: EventOf<'state'>[],
): Promise<void> {
  const inOrder = <Item extends { time: number; seq: number }>(events: Item[]): Item[] =>
    events.toSorted((a, b) => a.time - b.time || a.seq - b.seq);
  const announced = new Map<string, object>();
  for (const { device, time, driver, link, units, commands, present } of inOrder(announcements)) {
    const capabilities = commands ? { capabilities: commands } : {};
    announced.set(device, {
      ...announced.get(device),
      device,
      time: iso(time),
      driver,
      link,
      units,
      present,
      ...capabilities,
    });
  }
  if (announced.size > 0) {
    await tx.query(
      `UPDATE device d SET announced_at = n.time, driver = n.driver, link = n.link, present = n.present,
         units = coalesce(n.units, d.units), capabilities = coalesce(n.capabilities, d.capabilities)
       FROM jsonb_to_recordset($1)
         AS n (device text, time timestamptz, driver text, link text, units jsonb, capabilities jsonb, present boolean)
       WHERE d.id = n.device AND ${supersedes('n.time', 'd.announced_at')}`,
      [jsonb([...announced.values()])],
    );
  }
  const latest = new Map(
    inOrder(states).map(({ device, time, state }) => [device, { device, time: iso(time), state }]),
  );
  if (latest.size > 0) {
    await tx.query(
      `UPDATE device d SET state = n.state, state_at = n.time
       FROM jsonb_to_recordset($1) AS n (device text, time timestamptz, state jsonb)
       WHERE d.id = n.device AND ${supersedes('n.time', 'd.state_at')}`,
      [jsonb([...latest.values()])],
    );
  }
}
