import { digestOf } from '../../base/digest.ts';
import type { StatusMessage } from '../../contract/messages.ts';
import { jsonb, type Sql } from '../../platform/database.ts';
import type { Vault } from '../../platform/vault.ts';
import { encryptText } from './encrypted-text.ts';

/** A report that differs from the last, if only by its connection, may be asked anew at once. */
const WRITE = `WITH told AS (
    SELECT t.* FROM jsonb_to_recordset($1) AS t (gateway text, report jsonb, yaml text, digest text)
    JOIN gateway g ON g.id = t.gateway
  ), withdrawn AS (
    DELETE FROM config_report USING told WHERE gateway_id = gateway AND told.report IS NULL
  ), confirmed AS (
    UPDATE config_version v SET applied_at = now() FROM told WHERE gateway_id = gateway AND applied_at IS NULL
      AND v.version = (report ->> 'version')::int AND v.digest = report ->> 'digest'
  )
  INSERT INTO config_report AS r (gateway_id, report, yaml, yaml_digest)
  SELECT gateway, report, yaml, digest FROM told WHERE report IS NOT NULL
  ON CONFLICT (gateway_id) DO UPDATE SET report = excluded.report, retry_at = NULL, attempts = 0,
    yaml = coalesce(excluded.yaml, r.yaml), yaml_digest = coalesce(excluded.yaml_digest, r.yaml_digest)
  WHERE r.report <> excluded.report OR excluded.yaml_digest IS NOT NULL AND excluded.yaml_digest IS DISTINCT FROM r.yaml_digest`;

/** Stores what whole statuses say of their configuration. The caller holds the rows of their gateways. */
export async function writeConfigReports(
  tx: Sql,
  vault: Vault,
  statuses: (StatusMessage & { gateway: string })[],
): Promise<void> {
  const latest = new Map<string, { gateway: string; report?: object; yaml?: string; digest?: string }>();
  for (const { gateway, online, stream, links, config } of statuses) {
    if (!online || !links) continue;
    const { yaml = latest.get(gateway)?.yaml, ...report } = config ?? {};
    latest.set(gateway, { gateway, report: config && { ...report, stream }, yaml, digest: yaml && digestOf(yaml) });
  }
  for (const told of latest.values()) told.yaml &&= encryptText(told.yaml, await vault.open(tx));
  if (latest.size > 0) await tx.query(WRITE, [jsonb([...latest.values()])]);
}
