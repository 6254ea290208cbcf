import { writeSpoolLevels } from '../../alarms/outbox/spool-levels.ts';
import { iso } from '../../base/time.ts';
import { FRAME_RING, type RawFrame, type StatusMessage } from '../../contract/messages.ts';
import { holdDeletions } from '../../devices/known-peers.ts';
import { writeConfigReports } from '../../devices/remote-config/write-reports.ts';
import { jsonb, rows, type Sql } from '../../platform/database.ts';
import type { Vault } from '../../platform/vault.ts';
import { noticeHoles } from '../recovery/resending.ts';

export type ReceivedStatus = StatusMessage & { gateway: string; clockLeadMs?: number; clockDoubt?: string };
export type ReceivedFrame = RawFrame & { gateway: string };

/** Adds what a stream has counted since its last status. For one that comes back after another, that is not known. */
function trafficSql(way: 'sent' | 'received'): string {
  const [total, ofStream] = [`bytes_${way}`, `stream_bytes_${way}`];
  const before = `CASE WHEN g.stream = excluded.stream THEN g.${ofStream}
    WHEN excluded.stream = ANY (g.former_streams) THEN excluded.${ofStream} ELSE 0 END`;
  const sum = `coalesce(g.${total}, 0) + greatest(excluded.${total} - ${before}, 0)`;
  return `${total} = CASE WHEN excluded.${total} IS NULL THEN g.${total} ELSE least(${sum}, ${Number.MAX_SAFE_INTEGER}) END,
    ${ofStream} = greatest(excluded.${ofStream}, ${before})`;
}

const ifOnline = (column: string): string =>
  `${column} = CASE WHEN excluded.connected THEN excluded.${column} ELSE g.${column} END`;

const ifWhole = (column: string): string =>
  `${column} = CASE WHEN excluded.connected AND g.id <> ALL ($2) THEN excluded.${column} ELSE g.${column} END`;

const UPSERT_STATUS = `
  INSERT INTO gateway AS g (id, connected, stream, version, clock_skew_ms, clock_lead_ms, clock_doubt, spool, links, last_seen, status_at,
    quiet_ms, reading_delay_ms, counter_delay_ms, bytes_sent, bytes_received, stream_bytes_sent, stream_bytes_received, answers, kept_id)
  SELECT gateway, online, stream, version, "clockSkewMs", coalesce("clockLeadMs", 0), "clockDoubt", spool, coalesce(links, '[]'), now(), now(),
    quiet, coalesce(readings, 0), coalesce(counters, 0), sent, received, coalesce(sent, 0), coalesce(received, 0),
    coalesce(answers, '{}'), "keptId"
  FROM jsonb_to_recordset($1) AS s (gateway text, online boolean, stream text, version text,
    "clockSkewMs" float8, "clockLeadMs" float8, "clockDoubt" text, spool jsonb, links jsonb,
    quiet int, readings int, counters int, sent float8, received float8, answers text[], "keptId" text)
  WHERE NOT EXISTS (SELECT FROM deleted WHERE kind = 'gateway' AND id = gateway) ORDER BY 1
  ON CONFLICT (id) DO UPDATE SET connected = excluded.connected, stream = excluded.stream, last_seen = now(), status_at = now(), requested_at = NULL,
    version = coalesce(excluded.version, g.version), spool = coalesce(excluded.spool, g.spool),
    clock_skew_ms = coalesce(excluded.clock_skew_ms, g.clock_skew_ms),
    clock_lead_ms = excluded.clock_lead_ms, clock_doubt = excluded.clock_doubt,
    ${['links', 'answers', 'kept_id'].map(ifWhole).join()},
    ${['quiet_ms', 'reading_delay_ms', 'counter_delay_ms'].map(ifOnline).join()}, ${trafficSql('sent')}, ${trafficSql('received')},
    former_streams = CASE WHEN g.stream <> excluded.stream THEN g.stream || g.former_streams[:7] ELSE g.former_streams END,
    duplicate_at = CASE WHEN g.stream <> excluded.stream AND excluded.stream = ANY (g.former_streams) THEN now() ELSE g.duplicate_at END
  WHERE excluded.connected OR g.stream = excluded.stream
  RETURNING id, duplicate_at = last_seen AS duplicate,
    quiet_ms IS NOT NULL AND (NOT connected OR id = ANY ($2) AND links = '[]' AND version IS NULL) AS unsure`;

/** One status that says what these two do. */
function combine(before: ReceivedStatus | undefined, status: ReceivedStatus): ReceivedStatus {
  // The last will of an earlier run can arrive after the next one has begun.
  if (before?.stream !== status.stream) return before && !status.online ? before : status;
  if (!status.online) return { ...before, ...status };
  const { version, links, answers, keptId } = before;
  return status.pace ? { version, links, answers, keptId, ...status } : status;
}

/**
 * `duplicates` are the gateways where a stream spoke that had been followed by another, as happens when two agents have
 * one name. `unsure` are those with a `pace` that should be asked: they are now taken for away, maybe by a last will
 * that came late, or they have left out what was never heard.
 */
export async function writeStatuses(
  tx: Sql,
  vault: Vault,
  statuses: ReceivedStatus[],
): Promise<{ duplicates: string[]; unsure: string[] }> {
  const latest = new Map<string, ReceivedStatus>();
  for (const status of statuses) latest.set(status.gateway, combine(latest.get(status.gateway), status));
  const list = [...latest.values()];
  await holdDeletions(tx);
  await writeSpoolLevels(tx, statuses);
  const written = await rows<{ id: string; duplicate: boolean | null; unsure: boolean }>(
    tx,
    UPSERT_STATUS,
    jsonb(list.map(({ pace, traffic, config: _, ...status }) => ({ ...status, ...pace, ...traffic }))),
    list.filter(({ pace, links }) => pace && !links).map(({ gateway }) => gateway),
  );
  await writeConfigReports(tx, vault, statuses);
  await noticeHoles(tx, [...latest.keys()]);
  const [duplicates, unsure] = [written.filter((row) => row.duplicate), written.filter((row) => row.unsure)];
  return { duplicates: duplicates.map(({ id }) => id), unsure: unsure.map(({ id }) => id) };
}

/** Notes that gateways with a `pace`, or with no status yet, were heard. Gives those whose row says that they are away. */
export async function writeSignsOfLife(sql: Sql, gateways: string[]): Promise<string[]> {
  const received = await rows<{ id: string; connected: boolean }>(
    sql,
    `UPDATE gateway SET last_seen = now(), requested_at = NULL WHERE id IN (
       SELECT id FROM gateway WHERE id = ANY ($1) AND (quiet_ms IS NOT NULL OR stream IS NULL) ORDER BY id FOR NO KEY UPDATE)
     RETURNING id, connected`,
    gateways,
  );
  return received.filter(({ connected }) => !connected).map(({ id }) => id);
}

/** Each frame overwrites a slot of its link's ring, so the table grows only with the links. */
export async function writeFrames(sql: Sql, frames: ReceivedFrame[]): Promise<void> {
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
