import { Keys, keyName } from '../access/keys.ts';
import type { Role } from '../api/caller.ts';
import { firstIssue } from '../contract/messages.ts';
import { Mistake } from '../contract/mistake.ts';
import { print } from './program.ts';
import { withDatabase } from './with-database.ts';

export function migrate(): Promise<void> {
  return withDatabase(({ applied }) =>
    print(applied.length > 0 ? `Applied ${applied.join(', ')}\n` : 'The database is up to date\n'),
  );
}

export async function addKey(name: string, role: Role): Promise<void> {
  const { error } = keyName.safeParse(name);
  if (error) throw new Mistake(`a key's name ${firstIssue(error)}`);
  await withDatabase(async ({ db }) => print(`${(await new Keys(db).create(name, role)).key}\n`));
}
