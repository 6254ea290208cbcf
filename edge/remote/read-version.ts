import { realpath } from 'node:fs/promises';
import { z } from 'zod';
import { messageOf, type UserError } from '../../src/base/errors.ts';
import { Profiles } from '../config/profiles.ts';
import { type Links, linkKeys, readLinks, SHARED_PORT } from '../config/read-links.ts';
import { YamlFile } from '../config/yaml-file.ts';
import type { LinkConfig } from '../links/running-link.ts';
import { portProblem } from '../transports/serial-ports.ts';

const LOCAL_KEYS = ['gateway', 'broker', 'uplink', 'spool', 'remoteConfig'];

export interface ReadVersion extends Links {
  file: YamlFile;
}

/** A version's text as YAML. With no environment, a variable is a mistake. */
export const versionFile = (yaml: string): YamlFile => new YamlFile('', yaml, undefined);

/**
 * Checks all that does not depend on the machine. `known` are the shipped profiles of a gateway that may have fewer,
 * and `running` the links of the version before.
 */
export async function readVersion(
  yaml: string,
  { known, running }: { known?: string[]; running?: LinkConfig[] } = {},
): Promise<ReadVersion> {
  const file = versionFile(yaml);
  const local = LOCAL_KEYS.find((key) => Object.hasOwn(Object(file.value), key));
  if (local) throw file.errorAt([local], 'can be set only in edge.yaml; a remote version holds links');
  const { links } = file.parse(z.strictObject(linkKeys), file.value ?? {}, []);
  return { file, ...(await readLinks(file, links, new Profiles(undefined, {}, known), running)) };
}

const deviceOf = ({ transport: { address } }: LinkConfig): Promise<string> => realpath(address).catch(() => address);

/** Only opening it shows that another program holds a port, or that it does not take these settings. */
async function openingProblem({ transport }: LinkConfig): Promise<string | undefined> {
  try {
    await (await transport.open({ data() {}, lost() {} }, new AbortController().signal)).close();
    return undefined;
  } catch (error) {
    return `${transport.address} cannot be opened: ${messageOf(error)}`;
  }
}

/** What keeps a version from starting on this machine. Ports that `running` has may be away, and all of a `proven` one. */
export async function findObstacle(
  { file, links }: ReadVersion,
  running: LinkConfig[],
  proven = false,
): Promise<{ error: UserError; passing: boolean } | undefined> {
  const [ours, taken] = [await Promise.all(running.map(deviceOf)), new Set<string>()];
  for (const [index, link] of links.entries()) {
    if (link.transport.byteMs === 0) continue;
    const device = await deviceOf(link);
    const problem = taken.has(device)
      ? { reason: SHARED_PORT, passing: false }
      : await portProblem(link.transport.address);
    const passing = problem?.passing ?? true;
    taken.add(device);
    if (passing && (proven || ours.includes(device))) continue;
    const reason = problem?.reason ?? (await openingProblem(link));
    if (reason) return { error: file.errorAt(['links', index, 'serial', 'path'], reason), passing };
  }
  return undefined;
}
