// Roles that can read the views, and nothing else.
import { createHash, createHmac, pbkdf2Sync, randomBytes } from 'node:crypto';
import { escapeIdentifier, escapeLiteral } from 'pg';
import { codeOf, UserError } from '../base/errors.ts';
import { type Database, rows, type Sql } from '../platform/database.ts';
import { newSecret } from './secrets.ts';

const ITERATIONS = 4096;
const NOT_ALLOWED = '42501';
/** With the prefix, a role's name has at most 63 bytes. */
export const LONGEST_READER_NAME = 47;

const roleOf = (name: string): string => `wireloom_reader_${name}`;

/** What Postgres stores of a password (RFC 5802). */
function verifierOf(password: string): string {
  const salt = randomBytes(16);
  const salted = pbkdf2Sync(password, salt, ITERATIONS, 32, 'sha256');
  const keyOf = (text: string): Buffer => createHmac('sha256', salted).update(text).digest();
  const storedKey = createHash('sha256').update(keyOf('Client Key')).digest('base64');
  return `SCRAM-SHA-256$${ITERATIONS}:${salt.toString('base64')}$${storedKey}:${keyOf('Server Key').toString('base64')}`;
}

async function makeRole(tx: Sql, name: string, verifier: string): Promise<void> {
  const role = escapeIdentifier(roleOf(name));
  const exists = (await rows(tx, 'SELECT FROM pg_roles WHERE rolname = $1', roleOf(name))).length > 0;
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
export async function addSqlReader(db: Database, name: string): Promise<string> {
  const password = newSecret('wls');
  const verifier = verifierOf(password);
  await db.transaction(async (tx) => {
    await makeRole(tx, name, verifier);
    await tx.query('INSERT INTO sql_reader VALUES ($1, $2) ON CONFLICT (name) DO UPDATE SET verifier = $2', [
      name,
      verifier,
    ]);
  });
  const url = new URL(db.address.url.replace('@/', '@localhost/'));
  // Without a database's name, Postgres takes the user's.
  const [{ database }] = (await rows(db, 'SELECT current_database() AS database')) as [{ database: string }];
  Object.assign(url, { username: roleOf(name), password, pathname: `/${encodeURIComponent(database)}` });
  for (const key of [...url.searchParams.keys()])
    if (!/^(host|port|sslmode|sslrootcert)$/.test(key)) url.searchParams.delete(key);
  return url.href;
}

/** After a restore. Gives the names of those that could not be made. */
export async function remakeSqlReaders(db: Database): Promise<string[]> {
  const failed: string[] = [];
  for (const { name, verifier } of await rows<{ name: string; verifier: string }>(
    db,
    'SELECT * FROM sql_reader ORDER BY name',
  ))
    await db.transaction((tx) => makeRole(tx, name, verifier)).catch(() => failed.push(name));
  return failed;
}
