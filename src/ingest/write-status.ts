import { iso } from '../contract/instants.ts';
import { FRAME_RING, type RawFrame, type StatusMessage } from '../contract/messages.ts';
import { holdDeletions } from '../devices/known-peers.ts';
import { jsonb, rows, type Sql } from '../platform/database.ts';

export type HeardStatus = StatusMessage & { gateway: string; clockLeadMs?: number; clockDoubt?: string };
export type HeardFrame = RawFrame & { gateway: string };

/** Gives the gateways where a stream spoke that had been followed by another, as happens when two agents have one name. */
export async function writeStatuses(tx: Sql, statuses: HeardStatus[]): Promise<string[]> {
  const latest = new Map<string, HeardStatus>();
  for (const status of statuses) {
    const before = latest.get(status.gateway);
    // The last will of an earlier run can arrive after the next one has begun.
    if (status.online || !before) latest.set(status.gateway, status);
    else if (before.stream === status.stream) latest.set(status.gateway, { ...before, online: false });
  }
  await holdDeletions(tx);
  const written = await rows<{ id: string; twin: boolean | null }>(
    tx,
    `INSERT INTO gateway AS g (id, connected, stream, version, clock_skew_ms, clock_lead_ms, clock_doubt, spool, links, last_seen)
     SELECT gateway, online, stream, version, "clockSkewMs", coalesce("clockLeadMs", 0), "clockDoubt", spool, coalesce(links, '[]'), now()
     FROM jsonb_to_recordset($1) AS s (gateway text, online boolean, stream text, version text,
       "clockSkewMs" float8, "clockLeadMs" float8, "clockDoubt" text, spool jsonb, links jsonb)
     WHERE NOT EXISTS (SELECT FROM deleted WHERE kind = 'gateway' AND id = gateway) ORDER BY 1
     ON CONFLICT (id) DO UPDATE SET connected = excluded.connected, stream = excluded.stream, last_seen = now(),
       version = coalesce(excluded.version, g.version), spool = coalesce(excluded.spool, g.spool),
       clock_skew_ms = coalesce(excluded.clock_skew_ms, g.clock_skew_ms),
       clock_lead_ms = excluded.clock_lead_ms, clock_doubt = excluded.clock_doubt,
       links = CASE WHEN excluded.connected THEN excluded.links ELSE g.links END,
       former_streams = CASE WHEN g.stream <> excluded.stream THEN g.stream || g.former_streams[:7] ELSE g.former_streams END,
       twin_at = CASE WHEN g.stream <> excluded.stream AND excluded.stream = ANY (g.former_streams) THEN now() ELSE g.twin_at END
     WHERE excluded.connected OR g.stream = excluded.stream
     RETURNING id, twin_at = last_seen AS twin`,
    jsonb([...latest.values()]),
  );
  return written.filter(({ twin }) => twin).map(({ id }) => id);
}

/** Each frame overwrites a slot of its link's ring, so the table grows only with the links. */
export async function writeFrames(sql: Sql, frames: HeardFrame[]): Promise<void> {
  const slots = new Map<string, object>();
  for (const { n, order, time, ...frame } of frames) {
    const slot = (n % FRAME_RING) + (frame.reason ? FRAME_RING : 0);
    slots.set(`${frame.gateway} ${frame.link} ${slot}`, { ...frame, slot, n: order, time: iso(time) });
  }
  await sql.query(
    `INSERT INTO frame (gateway_id, link, slot, n, time, direction, bytes, meaning, reason)
     SELECT * FROM jsonb_to_recordset($1) AS f (gateway text, link text, slot int, n int8, time timestamptz,
       direction text, bytes text, meaning text, reason text)
     WHERE gateway IN (SELECT id FROM gateway) ORDER BY 1, 2, 3
     ON CONFLICT (gateway_id, link, slot) DO UPDATE SET n = excluded.n, time = excluded.time,
       direction = excluded.direction, bytes = excluded.bytes, meaning = excluded.meaning, reason = excluded.reason`,
    [jsonb([...slots.values()])],
  );
}
