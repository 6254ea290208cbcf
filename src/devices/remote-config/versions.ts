import { audit } from '../../access/audit/audit.ts';
import { customerOf } from '../../access/customers/owned.ts';
import type { Actor } from '../../api/caller.ts';
import { notFound, Problem } from '../../api/problem.ts';
import { digestOf } from '../../base/digest.ts';
import { fitsAVersion, MAX_VERSION_BYTES } from '../../contract/remote-config.ts';
import { type Database, rows, type Sql } from '../../platform/database.ts';
import type { Cipher } from '../../platform/vault.ts';
import { formatOf } from '../devices.ts';
import type { Check, Checked, Checker } from './checker.ts';
import { type ConfigStatus, findConfigStatus, VERSION_FIELDS, type VersionView } from './config-status.ts';
import { encryptText } from './encrypted-text.ts';

export interface Draft extends Pick<Check, 'yaml' | 'add'> {
  actor: Actor;
  /** The desired version that the text began from, or 0 for none. It is not saved over any other. */
  base?: number;
  restores?: number;
}

export async function findVersion(
  db: Database,
  cipher: Cipher,
  gateway: string,
  version: number,
): Promise<VersionView & { yaml: string }> {
  const found = await db.prisma.configVersion.findFirst({
    where: { gatewayId: gateway, version },
    select: { ...VERSION_FIELDS, yaml: true },
  });
  if (!found) throw notFound(`version ${version} of the gateway`, gateway);
  return { ...found, yaml: cipher.decrypt(found.yaml) };
}

function checkText(yaml: string): void {
  if (!fitsAVersion(yaml)) throw new Problem(413, `a version may have ${MAX_VERSION_BYTES / 1024} KiB`);
  const at = yaml.search(/[\0\p{Cs}]/u);
  if (at < 0) return;
  const line = yaml.slice(0, at).split('\n').length;
  throw new Problem(400, `line ${line}: holds a NUL or half of a character; is the text in UTF-16?`, { line });
}

/** An offline gateway may have been upgraded, or its file edited, so only what an online one has told counts. */
export async function mustAllow(sql: Sql, cipher: Cipher, gateway: string): Promise<ConfigStatus> {
  if ((await formatOf(sql, 'gateway', gateway)) !== 'wireloom')
    throw new Problem(409, `${gateway} is a hub, and has no agent to configure`);
  const status = await findConfigStatus(sql, cipher, gateway);
  if (status.online && status.allowed === false)
    throw new Problem(
      409,
      `${gateway} does not allow this: put "remoteConfig: true" into its edge.yaml, and reload it`,
    );
  return status;
}

export async function checkDraft(
  sql: Sql,
  cipher: Cipher,
  checker: Checker,
  gateway: string,
  { yaml, add }: Draft,
): Promise<Checked> {
  const { online, profiles } = await mustAllow(sql, cipher, gateway);
  checkText(yaml);
  const checked = await checker.check({ yaml, add, profiles: online ? profiles : undefined });
  checkText(checked.yaml);
  const left = await rows<{ name: string }>(
    sql,
    `SELECT link ->> 'name' AS name FROM gateway, jsonb_array_elements(links) link WHERE id = $1 AND link ->> 'name' <> ALL ($2)`,
    gateway,
    checked.links,
  );
  const stops = left.map(({ name }) => `the link ${name} runs now, and is not in this version`);
  return { ...checked, warnings: [...checked.warnings, ...stops] };
}

/** The same text again makes no new version, unless the gateway is to try it anew. */
export function saveVersion(
  db: Database,
  cipher: Cipher,
  gateway: string,
  { yaml, actor, base, restores }: Draft,
): Promise<void> {
  return db.prismaTransaction(async ({ configVersion, configReport }, tx) => {
    await tx.query('SELECT FROM gateway WHERE id = $1 FOR NO KEY UPDATE', [gateway]);
    const { state, desired, applied } = await findConfigStatus(tx, cipher, gateway);
    if (desired?.yaml === yaml && state !== 'failed' && state !== 'ahead') return;
    if (base !== undefined && base !== (desired?.version ?? 0))
      throw new Problem(
        409,
        desired ? `${desired.author} has saved version ${desired.version} meanwhile` : 'base: there is no version yet',
      );
    const version = Math.max(desired?.version ?? 0, applied?.version ?? 0) + 1;
    await configVersion.create({
      data: {
        gatewayId: gateway,
        version,
        yaml: encryptText(yaml, cipher),
        digest: digestOf(yaml),
        author: actor.name,
        restores,
      },
    });
    // The text may hold logins, so it is only named.
    await audit(tx, actor, {
      action: 'gateway.configure',
      subject: gateway,
      customer: await customerOf(tx, 'gateway', gateway),
      before: { version: desired?.version ?? null },
      after: { version, restores },
    });
    await configReport.updateMany({ where: { gatewayId: gateway }, data: { retryAt: null, attempts: 0 } });
  });
}
