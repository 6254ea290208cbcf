// Roles that can read the views, and nothing else.
import { createHash, createHmac, pbkdf2Sync, randomBytes } from 'node:crypto';
import { escapeIdentifier, escapeLiteral } from 'pg';
import type { Actor } from '../api/caller.ts';
import { codeOf, UserError } from '../base/errors.ts';
import { type Database, rows, type Sql } from '../platform/database.ts';
import { audit } from './audit/audit.ts';
import { requireCustomer } from './customers/customers.ts';
import { newSecret } from './secrets.ts';

const ITERATIONS = 4096;
const NOT_ALLOWED = '42501';
/** With the prefix, a role's name has at most 63 bytes. */
export const LONGEST_READER_NAME = 47;

export interface Reader {
  name: string;
  customer: string | null;
}

/** The views go by the prefix, so a role that has lost its customer sees nothing, and not everything. */
const roleOf = ({ name, customer }: Reader): string => `wireloom_${customer === null ? 'reader' : 'scoped'}_${name}`;

/** What Postgres stores of a password (RFC 5802). */
function verifierOf(password: string): string {
  const salt = randomBytes(16);
  const salted = pbkdf2Sync(password, salt, ITERATIONS, 32, 'sha256');
  const keyOf = (text: string): Buffer => createHmac('sha256', salted).update(text).digest();
  const storedKey = createHash('sha256').update(keyOf('Client Key')).digest('base64');
  return `SCRAM-SHA-256$${ITERATIONS}:${salt.toString('base64')}$${storedKey}:${keyOf('Server Key').toString('base64')}`;
}

async function makeRole(tx: Sql, reader: Reader, verifier: string): Promise<void> {
  const role = escapeIdentifier(roleOf(reader));
  const exists = (await rows(tx, 'SELECT FROM pg_roles WHERE rolname = $1', roleOf(reader))).length > 0;
  await tx
    .query(`${exists ? 'ALTER' : 'CREATE'} ROLE ${role} LOGIN CONNECTION LIMIT 20 PASSWORD ${escapeLiteral(verifier)};
      ALTER ROLE ${role} SET statement_timeout = '60s';
      GRANT USAGE ON SCHEMA reporting TO ${role};
      GRANT SELECT ON ALL TABLES IN SCHEMA reporting TO ${role};
      ALTER DEFAULT PRIVILEGES IN SCHEMA reporting GRANT SELECT ON TABLES TO ${role}`)
    .catch((error) => {
      throw codeOf(error) === NOT_ALLOWED
        ? new UserError("DATABASE_URL's user may not make roles; it needs CREATEROLE")
        : error;
    });
}

/** Gives its URL. For a name that has one, the password is replaced. */
export async function addSqlReader(db: Database, actor: Actor, reader: Reader): Promise<string> {
  const { name, customer } = reader;
  const password = newSecret('wls');
  const verifier = verifierOf(password);
  await db.transaction(async (tx) => {
    await requireCustomer(tx, customer);
    const saved = await tx.query(
      `INSERT INTO sql_reader AS r (name, verifier, customer_id) VALUES ($1, $2, $3)
       ON CONFLICT (name) DO UPDATE SET verifier = $2 WHERE r.customer_id IS NOT DISTINCT FROM $3`,
      [name, verifier, customer],
    );
    if (!saved.rowCount)
      throw new UserError(
        `the reader ${name} is or was another's, and --customer cannot change that; choose another name`,
      );
    await makeRole(tx, reader, verifier);
    await audit(tx, actor, { action: 'sqlReader.setPassword', subject: name, customer, after: { customer } });
  });
  const url = new URL(db.address.url.replace('@/', '@localhost/'));
  // Without a database's name, Postgres takes the user's.
  const [{ database }] = (await rows(db, 'SELECT current_database() AS database')) as [{ database: string }];
  Object.assign(url, { username: roleOf(reader), password, pathname: `/${encodeURIComponent(database)}` });
  for (const key of [...url.searchParams.keys()])
    if (!/^(host|port|sslmode|sslrootcert)$/.test(key)) url.searchParams.delete(key);
  return url.href;
}

/** After a restore. Gives the names of those that could not be made. */
export async function remakeSqlReaders(db: Database): Promise<string[]> {
  const failed: string[] = [];
  for (const { verifier, ...reader } of await rows<Reader & { verifier: string }>(
    db,
    "SELECT name, customer_id AS customer, verifier FROM sql_reader WHERE customer_id IS DISTINCT FROM '' ORDER BY name",
  ))
    await db.transaction((tx) => makeRole(tx, reader, verifier)).catch(() => failed.push(reader.name));
  return failed;
}
