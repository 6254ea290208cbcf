import { Keys, keyName } from '../access/keys.ts';
import type { Role } from '../api/caller.ts';
import { publicBrokerUrl } from '../backend/open-broker.ts';
import { edgeTemplate } from '../contract/edge-template.ts';
import { firstIssue } from '../contract/messages.ts';
import { Mistake } from '../contract/mistake.ts';
import { NAME, NAME_RULE } from '../contract/names.ts';
import { print } from './program.ts';
import { withDatabase } from './with-database.ts';

export function migrate(): Promise<void> {
  return withDatabase(({ applied }) =>
    print(applied.length > 0 ? `Applied ${applied.join(', ')}\n` : 'The database is up to date\n'),
  );
}

export async function addGateway(name: string): Promise<void> {
  if (!NAME.test(name)) throw new Mistake(`a gateway's name ${NAME_RULE}`);
  await withDatabase(async ({ logins, settings }) => {
    const made = await logins.register('gateway', name);
    if (!made)
      throw new Mistake(
        `a gateway or device is already named ${name}; choose another, or get a new password from POST /api/v1/gateways/${name}/password`,
      );
    await print(edgeTemplate(name, publicBrokerUrl(settings), made.password));
  });
}

export async function addKey(name: string, role: Role): Promise<void> {
  const { error } = keyName.safeParse(name);
  if (error) throw new Mistake(`a key's name ${firstIssue(error)}`);
  await withDatabase(async ({ db }) => print(`${(await new Keys(db).create(name, role)).key}\n`));
}
