import type pg from 'pg';
import { codeOf, messageOf, UserError } from '../../base/errors.ts';
import { rows } from '../database.ts';
import { isCertificateError } from '../trust.ts';
import { type Address, connect, disconnect } from './session.ts';

const TRANSACTION_POOLING =
  "DATABASE_URL leads to a pooler in transaction mode, such as PgBouncer, where LISTEN and locks cannot work; use its session mode (pool_mode = session), or the server's direct address";

/** A pooler in transaction mode hands a server process that one client has just used to the next. */
async function sharesSessions(first: pg.Client, second: pg.Client): Promise<boolean> {
  const processOf = async (client: pg.Client): Promise<number | undefined> =>
    (await rows<{ pid: number }>(client, 'SELECT pg_backend_pid() AS pid'))[0]?.pid;
  const own = await processOf(first);
  for (let round = 0; round < 5; round++) {
    await second.query('BEGIN');
    const shared = (await processOf(second)) === own || (await processOf(first)) !== own;
    await second.query('COMMIT');
    if (shared) return true;
  }
  return false;
}

/** Makes sure that somebody else's server can work, and finds the schema of the tables. */
export async function examine(url: string, warn: (message: string) => void): Promise<Address> {
  const clients: pg.Client[] = [];
  try {
    const first = await connect({ url });
    clients.push(first);
    const second = await connect({ url });
    clients.push(second);
    if (await sharesSessions(first, second)) throw new UserError(TRANSACTION_POOLING);
    const [{ holding, current }] = (await rows(
      first,
      `SELECT current_schema AS current, (SELECT nspname FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace
         WHERE c.oid = to_regclass('error_total')) AS holding`,
    )) as [Record<'holding' | 'current', string | null>];
    const asked = new URLSearchParams(url.split('?')[1]).get('schema') || undefined;
    if (asked && holding && asked !== holding)
      warn(
        `DATABASE_URL names the schema ${asked}, but the data is in ${holding}, and stays there; a backup and a restore would move it`,
      );
    const schema = holding ?? asked ?? current;
    if (!schema)
      throw new UserError("DATABASE_URL's user has no schema in its search path; add ?schema=wireloom to it");
    return { url, schema };
  } finally {
    clients.forEach(disconnect);
  }
}

/** What to do about an error of somebody else's server, if it is one that waiting will not mend. */
export function adviceFor(error: unknown): string | undefined {
  const [code, message] = [codeOf(error), messageOf(error)];
  if (isCertificateError(error))
    return 'its certificate is checked, also with sslmode=require: add sslrootcert=/path/to/ca.pem to DATABASE_URL, with the host that the certificate names, or use sslmode=no-verify to encrypt without the check';
  if (/does not support SSL/.test(message)) return 'take sslmode out of DATABASE_URL, or turn TLS on at the server';
  if (/no encryption|SSL off|SSL required/i.test(message)) return 'add ?sslmode=verify-full to DATABASE_URL';
  if (/startup parameter/.test(message)) return 'the pooler does not pass that on; take it out of DATABASE_URL';
  if (/transaction blocks not allowed/.test(message)) return TRANSACTION_POOLING.replace('transaction', 'statement');
  if (code === '42501')
    return "DATABASE_URL's user must be able to create schemas and tables: make it the database's owner, or GRANT CREATE on the database and on the schema";
  if (code === '25006') return 'DATABASE_URL must lead to a primary that takes writes, not to a replica';
  return undefined;
}
