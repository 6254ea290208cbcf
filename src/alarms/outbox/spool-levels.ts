// A spool may drain between two looks of the evaluator, so gateways' statuses write its level to the outbox.

import type { SpoolState, StatusMessage } from '../../contract/messages.ts';
import { jsonb, prepared, type Sql } from '../../platform/database.ts';
import { msSql } from '../../platform/time-range.ts';

/** Rounded up to a tenth. Undefined if the gateway does not tell its limit. */
export function percentFull(spool: SpoolState | null | undefined): number | undefined {
  return spool?.maxBytes ? Math.ceil((1000 * spool.bytes) / spool.maxBytes) / 10 : undefined;
}

/** An alarm for a spool ends at this share of its limit. */
export const SPOOL_CLEARS_AT = 0.9;

/** Only of the gateways whose spool is near a limit, by these statuses or the stored one. A late last will is left out. */
const SPOOL_LEVELS = `
  INSERT INTO alarm_outbox (spans, errors, gaps, spools)
  SELECT '', '[]', '{}', jsonb_agg(jsonb_build_object('gateway', gateway, 'time', ${msSql('now()::timestamptz(3)')}, 'percent', percent) ORDER BY place)
  FROM (
    SELECT s.*, greatest(max(percent) OVER (PARTITION BY gateway),
      100 * (g.spool ->> 'bytes')::float8 / nullif((g.spool ->> 'maxBytes')::float8, 0) + 0.1) AS highest
    FROM jsonb_to_recordset($1) AS s (gateway text, online boolean, stream text, percent float8, place int)
    LEFT JOIN gateway g ON g.id = gateway WHERE s.online OR s.stream = g.stream) levels
  WHERE highest > (SELECT ${SPOOL_CLEARS_AT} * min((condition ->> 'spoolAbove')::float8) FROM alarm_rule) HAVING count(*) > 0`;

/** Call it before the statuses are stored. */
export async function writeSpoolLevels(tx: Sql, statuses: (StatusMessage & { gateway: string })[]): Promise<void> {
  const levels = statuses
    .map(({ gateway, online, stream, spool }, place) => ({
      gateway,
      online,
      stream,
      percent: percentFull(spool),
      place,
    }))
    .filter(({ percent }) => percent !== undefined);
  if (levels.length > 0) await prepared(tx, SPOOL_LEVELS, jsonb(levels));
}
