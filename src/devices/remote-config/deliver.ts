import { backOffMs } from '../../base/back-off.ts';
import { HOUR_MS } from '../../base/duration.ts';
import { type RequestMessage, SLOWEST_RATE } from '../../contract/messages.ts';
import { type Database, prepared, rows } from '../../platform/database.ts';
import type { Vault } from '../../platform/vault.ts';
import type { GatewayRequests } from '../gateway-requests.ts';
import { STATE, STATUSES } from './config-status.ts';

const RETRY = { firstMs: 2000, longestMs: 600_000 };
const GATEWAYS_A_SWEEP = 200;

/** A retry that lies further ahead than any pause was set by a clock that has since gone back. */
const DUE = `SELECT g.id, r.attempts, CASE WHEN ${STATE} = 'pending' THEN d.version END AS version,
    coalesce(octet_length(d.yaml), 0) AS bytes
  FROM ${STATUSES} WHERE p.online AND r.report IS NOT NULL
    AND (${STATE} = 'pending' OR a.version IS NULL AND r.yaml_digest IS DISTINCT FROM r.report ->> 'digest')
    AND (r.retry_at IS NULL OR r.retry_at NOT BETWEEN now() AND now() + interval '${HOUR_MS} ms')
  ORDER BY r.retry_at NULLS FIRST LIMIT ${GATEWAYS_A_SWEEP}`;

const CLAIM = `UPDATE config_report SET retry_at = now() + $4 * interval '1 ms', attempts = attempts + 1
  WHERE gateway_id = $1 AND attempts = $2
    AND coalesce($3 = (SELECT max(version) FROM config_version WHERE gateway_id = $1), true)
  RETURNING (SELECT jsonb_build_object('version', version, 'yaml', yaml, 'proven', EXISTS (
      SELECT FROM config_version WHERE gateway_id = $1 AND digest = v.digest AND applied_at IS NOT NULL))
    FROM config_version v WHERE gateway_id = $1 AND version = $3) AS config`;

type Due = { id: string; attempts: number; version: number | null; bytes: number };

/**
 * Sends each gateway its desired version until it reports what became of that. One whose links are not known here is
 * asked for their text. Any number of processes may do this at any time.
 */
export async function deliverVersions(db: Database, vault: Vault, requests: GatewayRequests): Promise<void> {
  if (!requests.connected) return;
  for (const { id, attempts, version, bytes } of await prepared<Due>(db, DUE)) {
    const pauseMs = backOffMs(RETRY, attempts + 1) + bytes / SLOWEST_RATE;
    const [claimed] = await rows<{ config: RequestMessage['config'] | null }>(
      db,
      CLAIM,
      id,
      attempts,
      version,
      pauseMs,
    );
    if (!claimed) continue;
    const { config } = claimed;
    if (config) config.yaml = (await vault.open(db)).decrypt(config.yaml);
    requests.once(id, config ? { ask: 'apply', config } : { ask: 'links' });
  }
}
