import { Keys, keyName } from '../access/keys.ts';
import { addSqlReader, LONGEST_READER_NAME } from '../access/sql-readers.ts';
import type { Role } from '../api/caller.ts';
import { UserError } from '../base/errors.ts';
import { firstIssue } from '../contract/messages.ts';
import { NAME } from '../contract/names.ts';
import { trustFor } from '../platform/tls/authority.ts';
import { print } from './program.ts';
import { requireDatabase, withDatabase } from './with-database.ts';

export function migrate(): Promise<void> {
  return withDatabase(({ applied }) =>
    print(applied.length > 0 ? `Applied ${applied.join(', ')}\n` : 'The database is up to date\n'),
  );
}

export async function addKey(name: string, role: Role): Promise<void> {
  const { error } = keyName.safeParse(name);
  if (error) throw new UserError(`a key's name ${firstIssue(error)}`);
  await withDatabase(async ({ db }) => print(`${(await new Keys(db).create(name, role)).key}\n`));
}

export async function printAuthority(): Promise<void> {
  requireDatabase();
  await withDatabase(async ({ db, vault, settings }) => {
    if (settings.ownCertificate)
      throw new UserError('the backend serves the certificate of WIRELOOM_TLS_CERT, and none of its own authority');
    await print((await trustFor(db, vault, [])).authority);
  });
}

export async function sqlReader(name: string): Promise<void> {
  if (!NAME.test(name) || name.length > LONGEST_READER_NAME)
    throw new UserError(`a reader's name must be 1 to ${LONGEST_READER_NAME} letters, digits, "_" or "-"`);
  await withDatabase(async ({ db, settings: { databaseUrl, sqlPort } }) => {
    await print(`${await addSqlReader(db, name)}\n`);
    if (!databaseUrl && !sqlPort)
      process.stderr.write(
        'The embedded database takes another port at each start, unless WIRELOOM_SQL_PORT fixes it.\n',
      );
  });
}
