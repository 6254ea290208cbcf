import { instructionsFor } from '../access/instructions.ts';
import { UserError } from '../base/errors.ts';
import type { Format } from '../contract/formats.ts';
import { NAME, NAME_RULE } from '../contract/names.ts';
import type { PeerKind } from '../contract/topics.ts';
import { lastHost } from '../platform/tls/authority.ts';
import { print } from './program.ts';
import { withDatabase } from './with-database.ts';

/** Prints what the agent or the firmware has to be told. */
export async function addLogin(kind: PeerKind, name: string, format: Format): Promise<void> {
  if (!NAME.test(name)) throw new UserError(`a ${kind}'s name ${NAME_RULE}`);
  await withDatabase(async ({ db, vault, logins, settings }) => {
    const made = await logins.register(kind, name, format);
    if (!made)
      throw new UserError(
        `a gateway or device is already named ${name}; choose another, or get a new password from POST /api/v1/${kind}s/${name}/password`,
      );
    const host = process.env.WIRELOOM_HOST ? settings.host : ((await lastHost(db)) ?? settings.host);
    const told = await instructionsFor({ db, vault, settings: { ...settings, host } }, kind, made);
    for (const warning of told.warnings) process.stderr.write(`${warning}.\n`);
    return print(told.settings);
  });
}
