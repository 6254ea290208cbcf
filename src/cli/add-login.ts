import { commandLine } from '../access/audit/audit.ts';
import { instructionsFor } from '../access/logins/instructions.ts';
import { UserError } from '../base/errors.ts';
import type { Format } from '../contract/formats.ts';
import { NAME, NAME_RULE } from '../contract/names.ts';
import type { PeerKind } from '../contract/topics.ts';
import { print } from './program.ts';
import { asServed, withDatabase } from './with-database.ts';

/** Prints what the agent or the firmware has to be told. */
export async function addLogin(
  kind: PeerKind,
  name: string,
  options: { format: Format; customer?: string },
): Promise<void> {
  if (!NAME.test(name)) throw new UserError(`a ${kind}'s name ${NAME_RULE}`);
  await withDatabase(async ({ db, vault, logins, settings }) => {
    const made = await logins.register(commandLine(`${kind} add`), kind, name, options);
    if (!made)
      throw new UserError(
        `a gateway or device is already named ${name}; choose another, or get a new password from POST /api/v1/${kind}s/${name}/password`,
      );
    const told = await instructionsFor({ db, vault, settings: await asServed(db, settings) }, kind, made);
    for (const warning of told.warnings) process.stderr.write(`${warning}.\n`);
    return print(told.settings);
  });
}
