import { z } from 'zod';
import { notFound } from '../../api/problem.ts';
import { type ConfigReport, failureSchema, portSchema } from '../../contract/remote-config.ts';
import { rows, type Sql } from '../../platform/database.ts';
import type { Cipher } from '../../platform/vault.ts';

export const versionViewSchema = z.object({
  version: z.int(),
  author: z.string().describe('The key or user that saved it'),
  createdAt: z.date(),
  restores: z.int().nullable().describe('The version that it puts back'),
  appliedAt: z.date().nullable().describe('When the gateway first told that it runs'),
});
export type VersionView = z.output<typeof versionViewSchema>;
export const VERSION_FIELDS = {
  version: true,
  author: true,
  createdAt: true,
  restores: true,
  appliedAt: true,
} as const;

const text = z.string().nullable().describe('Only for the role `admin`, since it may hold passwords');

export const configStatusSchema = z.object({
  allowed: z.boolean().nullable().describe('Whether its edge.yaml allows remote configuration; null until it has told'),
  online: z.boolean(),
  state: z
    .enum(['none', 'pending', 'applied', 'failed', 'refused', 'ahead'])
    .describe('Of the desired version. With `ahead`, the gateway runs a later one, which this backend does not have'),
  desired: versionViewSchema.extend({ yaml: text }).nullable(),
  applied: z
    .object({
      version: z.int().nullable(),
      source: z.enum(['file', 'remote']),
      fileEdited: z.boolean().describe('The links of edge.yaml have been changed since, and do not hold'),
      yaml: text,
    })
    .nullable()
    .describe('What runs, as of its latest status'),
  error: failureSchema.nullable().describe('Why the desired version cannot start'),
  agentVersion: z.string().nullable(),
  ports: z.array(portSchema),
  profiles: z.array(z.string()),
});
export type ConfigStatus = z.output<typeof configStatusSchema>;

const isDesired = (told: string): string =>
  `(${told} ->> 'version')::int = d.version AND ${told} ->> 'digest' = d.digest`;

/** A gateway `g` with its report `r`, its desired version `d`, and the applied one `a` if that is kept here. */
export const STATUSES = `gateway g JOIN gateway_presence p USING (id)
  LEFT JOIN config_report r ON r.gateway_id = g.id
  LEFT JOIN LATERAL (SELECT * FROM config_version WHERE gateway_id = g.id ORDER BY version DESC LIMIT 1) d ON true
  LEFT JOIN config_version a
    ON a.gateway_id = g.id AND a.version = (r.report ->> 'version')::int AND a.digest = r.report ->> 'digest'`;

const ALLOWED = `CASE WHEN r.report IS NOT NULL THEN true WHEN g.stream IS NOT NULL OR g.format <> 'wireloom' THEN false END`;

/** A restored backup must not take a gateway back to what it has left behind. */
export const STATE = `CASE WHEN ${isDesired('r.report')} THEN 'applied'
  WHEN (r.report ->> 'version')::int > coalesce(d.version, 0) AND (d.version IS NULL OR d.applied_at IS NOT NULL) THEN 'ahead'
  WHEN d.version IS NULL THEN 'none'
  WHEN ${isDesired("r.report -> 'failure'")} THEN 'failed'
  WHEN NOT ${ALLOWED} THEN 'refused' ELSE 'pending' END`;

type Row = Pick<ConfigStatus, 'allowed' | 'online' | 'state' | 'agentVersion'> &
  VersionView & { report: ConfigReport | null; yaml: string | null; running: string | null };

export async function findConfigStatus(sql: Sql, cipher: Cipher, gateway: string): Promise<ConfigStatus> {
  const [row] = await rows<Row>(
    sql,
    `SELECT ${ALLOWED} AS allowed, p.online, ${STATE} AS state, g.version AS "agentVersion", r.report,
       d.version, d.author, d.created_at AS "createdAt", d.restores, d.applied_at AS "appliedAt", d.yaml,
       coalesce(a.yaml, CASE WHEN r.yaml_digest = r.report ->> 'digest' THEN r.yaml END) AS running
     FROM ${STATUSES} WHERE g.id = $1`,
    gateway,
  );
  if (!row) throw notFound('gateway', gateway);
  const { allowed, online, state, agentVersion, report, running, ...desired } = row;
  const { version = null, fileEdited = false, failure, ports = [], profiles = [] } = report ?? {};
  return {
    allowed,
    online,
    state,
    desired: desired.yaml === null ? null : { ...desired, yaml: cipher.decrypt(desired.yaml) },
    applied:
      allowed === null
        ? null
        : { version, source: version ? 'remote' : 'file', fileEdited, yaml: running && cipher.decrypt(running) },
    error:
      state === 'failed' && failure ? { version: failure.version, line: failure.line, message: failure.message } : null,
    agentVersion,
    ports,
    profiles,
  };
}
