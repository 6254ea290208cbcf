import { instructionsFor } from '../access/instructions.ts';
import { publicBrokerUrl } from '../backend/open-broker.ts';
import type { Format } from '../contract/formats.ts';
import { Mistake } from '../contract/mistake.ts';
import { NAME, NAME_RULE } from '../contract/names.ts';
import type { PeerKind } from '../contract/topics.ts';
import { hostOf, localAddress } from '../platform/listen.ts';
import { DEFAULT_HTTP_PORT, type Settings } from '../platform/settings.ts';
import { print } from './program.ts';
import { withDatabase } from './with-database.ts';

/** Unless it is given, it lies on the host that clients know the broker by. */
function publicHttpUrl({ publicHttpUrl, publicHttpPort, publicMqttUrl, httpPort, host, tls }: Settings): string {
  const known = publicMqttUrl ? hostOf(publicMqttUrl) : host;
  return (
    publicHttpUrl ??
    `${tls ? 'https' : 'http'}://${localAddress(known, publicHttpPort ?? httpPort ?? DEFAULT_HTTP_PORT)}`
  );
}

/** Prints what the agent or the firmware has to be told. */
export async function addLogin(kind: PeerKind, name: string, format: Format): Promise<void> {
  if (!NAME.test(name)) throw new Mistake(`a ${kind}'s name ${NAME_RULE}`);
  await withDatabase(async ({ logins, settings }) => {
    const made = await logins.register(kind, name, format);
    if (!made)
      throw new Mistake(
        `a gateway or device is already named ${name}; choose another, or get a new password from POST /api/v1/${kind}s/${name}/password`,
      );
    const addresses = { brokerUrl: publicBrokerUrl(settings), httpUrl: publicHttpUrl(settings) };
    const told = instructionsFor(kind, made, addresses);
    for (const warning of told.warnings) process.stderr.write(`${warning}.\n`);
    return print(told.settings);
  });
}
