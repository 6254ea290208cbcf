// The certificate authority that the backend makes for itself. It lives in the database, so all processes share it.
import { createPublicKey } from 'node:crypto';
import { DAY_MS } from '../../base/duration.ts';
import { SERVER_NAME } from '../../contract/edge-template.ts';
import type { Trust } from '../../contract/firmware/firmware.ts';
import type { Clock } from '../clock.ts';
import { rows, type Sql } from '../database.ts';
import type { Vault } from '../vault.ts';
import type { CertificateSource } from './certificates.ts';
import type { Authority } from './x509.ts';

const MAX_NAMES = 50;
/** Browsers refuse a certificate that lasts for years, so theirs is made anew this often, with time to spare at both ends. */
const RENEWAL_MS = 120 * DAY_MS;

interface Row {
  certificate: string;
  encrypted: string;
  names: string[];
}

async function openAuthority(sql: Sql, vault: Vault): Promise<Authority & Pick<Row, 'names'>> {
  const [[row], cipher] = [await rows<Row>(sql, 'SELECT * FROM authority'), await vault.open(sql)];
  if (row) return { ...JSON.parse(cipher.decrypt(row.encrypted)), certificate: row.certificate, names: row.names };
  const { certificate, ...keys } = await (await import('./x509.ts')).newAuthority();
  await sql.query('INSERT INTO authority (certificate, encrypted) VALUES ($1, $2) ON CONFLICT DO NOTHING', [
    certificate,
    cipher.encrypt(JSON.stringify(keys)),
  ]);
  return openAuthority(sql, vault);
}

/** What a client needs to check the backend. From now on the certificates also have these names, in place of the oldest if they `mayDisplace`. */
export async function trustFor(sql: Sql, vault: Vault, names: string[], mayDisplace = true): Promise<Trust> {
  const { certificate, serverKey } = await openAuthority(sql, vault);
  for (const name of names)
    await sql.query(
      `UPDATE authority SET names = $1::text || (array_remove(names, $1))[:${MAX_NAMES - 1}] WHERE $2 OR cardinality(names) < ${MAX_NAMES / 2}`,
      [name, mayDisplace],
    );
  const { n = '', e = '' } = createPublicKey(serverKey).export({ format: 'jwk' });
  return { authority: certificate, serverKey: { modulus: n, exponent: e } };
}

/** Certificates for these names, and for those that clients have been told. */
export function ownCertificates(sql: Sql, vault: Vault, clock: Clock, knownNames: () => string[]): CertificateSource {
  return async () => {
    const authority = await openAuthority(sql, vault);
    const names = [...new Set([SERVER_NAME, ...[...knownNames(), ...authority.names].sort()])];
    const start = clock.now() - (clock.now() % RENEWAL_MS);
    return {
      version: JSON.stringify([authority.certificate, names, start]),
      async make() {
        const { ALWAYS, issue } = await import('./x509.ts');
        const present = { notBefore: new Date(start - RENEWAL_MS), notAfter: new Date(start + 2 * RENEWAL_MS) };
        const key = authority.serverKey;
        return {
          mqtt: { key, cert: await issue(authority, names, ALWAYS) },
          http: { key, cert: await issue(authority, names, present) },
        };
      },
    };
  };
}

/** The `WIRELOOM_HOST` of the latest start, if there is an authority. Commands that are not given one go by it. */
export async function lastHost(sql: Sql): Promise<string | undefined> {
  return (await rows<{ host: string | null }>(sql, 'SELECT host FROM authority'))[0]?.host ?? undefined;
}

export async function noteHost(sql: Sql, host: string): Promise<void> {
  await sql.query('UPDATE authority SET host = $1', [host]);
}
