import type { z } from 'zod';
import { commandLine } from '../access/audit/audit.ts';
import { addCustomer, customerSettingsSchema } from '../access/customers/customers.ts';
import { Keys, keyName } from '../access/keys.ts';
import { linkTo } from '../access/people/links.ts';
import { addUser, emailSchema, resetUser } from '../access/people/users.ts';
import { addSqlReader, LONGEST_READER_NAME } from '../access/sql-readers.ts';
import { DAY_MS, parseDuration } from '../base/duration.ts';
import { UserError } from '../base/errors.ts';
import { firstIssue } from '../contract/messages.ts';
import { NAME, nameSchema } from '../contract/names.ts';
import type { Role } from '../contract/roles.ts';
import type { Database } from '../platform/database.ts';
import { trustFor } from '../platform/tls/authority.ts';
import { print } from './program.ts';
import { asServed, requireDatabase, withDatabase } from './with-database.ts';

export function migrate(): Promise<void> {
  return withDatabase(({ applied }) =>
    print(applied.length > 0 ? `Applied ${applied.join(', ')}\n` : 'The database is up to date\n'),
  );
}

function checked<Value>(what: string, schema: z.ZodType<Value>, given: unknown): Value {
  const { data, error } = schema.safeParse(given);
  if (error) throw new UserError(`${what} ${firstIssue(error)}`);
  return data;
}

interface Rights {
  role: Role;
  customer?: string;
}

export async function addKey(given: string, { expiresIn, ...rights }: Rights & { expiresIn?: string }): Promise<void> {
  const name = checked("a key's name", keyName, given);
  const ms = expiresIn === undefined ? undefined : parseDuration(expiresIn);
  if (ms !== undefined && !(ms > 0 && ms <= 36_500 * DAY_MS))
    throw new UserError('--expires-in must be a duration such as 90d');
  const key = { name, ...rights, expiresAt: ms === undefined ? undefined : new Date(Date.now() + ms) };
  await withDatabase(async ({ db }) => print(`${(await new Keys(db).create(commandLine('key add'), key)).key}\n`));
}

export async function newCustomer(given: string, { label }: { label?: string }): Promise<void> {
  const id = checked("a customer's name", nameSchema, given);
  const settings = { label: checked('--label', customerSettingsSchema.shape.label, label) };
  await withDatabase(({ db }) => addCustomer(db, commandLine('customer add'), id, settings));
}

async function printLink(given: string, issue: (db: Database, email: string) => Promise<string>): Promise<void> {
  const email = checked("a user's name", emailSchema, given);
  requireDatabase();
  await withDatabase(async ({ db, vault, settings }) => {
    const token = await issue(db, email);
    await print(`${await linkTo({ db, vault, settings: await asServed(db, settings) }, token)}\n`);
  });
}

export const invite = (given: string, rights: Rights): Promise<void> =>
  printLink(
    given,
    async (db, email) => (await addUser(db, commandLine('user add'), { email, ...rights }, Date.now()))[1],
  );

export const reset = (given: string): Promise<void> =>
  printLink(given, async (db, email) => {
    const user = await db.prisma.user.findUnique({ where: { email } });
    if (!user) throw new UserError(`there is no user ${email}`);
    return resetUser(db, commandLine('user reset'), user.id, Date.now());
  });

export async function printAuthority(): Promise<void> {
  requireDatabase();
  await withDatabase(async ({ db, vault, settings }) => {
    if (settings.ownCertificate)
      throw new UserError('the backend serves the certificate of WIRELOOM_TLS_CERT, and none of its own authority');
    await print((await trustFor(db, vault, [])).authority);
  });
}

export async function sqlReader(name: string, customer: string | null = null): Promise<void> {
  if (!NAME.test(name) || name.length > LONGEST_READER_NAME)
    throw new UserError(`a reader's name must be 1 to ${LONGEST_READER_NAME} letters, digits, "_" or "-"`);
  await withDatabase(async ({ db, settings: { databaseUrl, sqlPort } }) => {
    await print(`${await addSqlReader(db, commandLine('sql-reader'), { name, customer })}\n`);
    if (!databaseUrl && !sqlPort)
      process.stderr.write(
        'The embedded database takes another port at each start, unless WIRELOOM_SQL_PORT fixes it.\n',
      );
  });
}
