import type { SpoolState } from '../../contract/messages.ts';
import { prepared, type Sql } from '../../platform/database.ts';
import { msSql } from '../../platform/time-range.ts';
import type { Rule } from '../rules/rules.ts';

/** A gateway or a hub, as of its latest status. */
export interface Source {
  id: string;
  customer: string | null;
  /** It has sent an agent's status; `answersRequests`, one that promises to answer requests. */
  agent: boolean;
  answersRequests: boolean;
  connected: boolean;
  online: boolean;
  /** What a hub has said of itself. */
  present: boolean | null;
  lastSeen: number | null;
  statusAt: number;
  /** After a rollback it counts as `behind`, until it has sent again what it keeps. */
  spool: SpoolState | null;
  quietMs: number;
  readingDelayMs: number;
  counterDelayMs: number;
}

/** Those that are named, or all. */
export async function loadSources(sql: Sql, ids?: string[]): Promise<Map<string, Source>> {
  if (ids?.length === 0) return new Map();
  const found = await prepared<Source>(
    sql,
    `SELECT id, g.customer_id AS customer, g.stream IS NOT NULL AS agent, g.quiet_ms IS NOT NULL AS "answersRequests", g.connected, p.online, g.present,
       CASE WHEN g.lost_to IS NULL THEN g.spool ELSE g.spool || '{"behind": true}' END AS spool,
       ${msSql('g.last_seen')} AS "lastSeen", coalesce(${msSql('g.status_at')}, 0) AS "statusAt",
       coalesce(g.quiet_ms, 0) AS "quietMs", g.reading_delay_ms AS "readingDelayMs", g.counter_delay_ms AS "counterDelayMs"
     FROM gateway g JOIN gateway_presence p USING (id) WHERE $1::text[] IS NULL OR id = ANY ($1)`,
    ids,
  );
  return new Map(found.map((source) => [source.id, source]));
}

/** For a rule that is about gateways, and names this one or none. */
export const covers = ({ scope }: Rule, source: Source | undefined): boolean =>
  !scope.customer || scope.customer === source?.customer;

/** By its status, it has nothing left from before this time. */
export function spoolEmptyUntil({ spool, statusAt, readingDelayMs }: Source): number {
  return Math.min(statusAt, spool?.records ? (spool.oldest ?? statusAt - readingDelayMs) : statusAt);
}
