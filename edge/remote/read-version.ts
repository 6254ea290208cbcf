import { realpath } from 'node:fs/promises';
import { z } from 'zod';
import type { Mistake } from '../../src/contract/mistake.ts';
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

/** Checks all that does not depend on the machine. `known` are the shipped profiles of a gateway that may have fewer. */
export async function readVersion(yaml: string, known?: string[]): Promise<ReadVersion> {
  const file = versionFile(yaml);
  const local = LOCAL_KEYS.find((key) => Object.hasOwn(Object(file.value), key));
  if (local) throw file.mistake([local], 'can be set only in edge.yaml; a remote version holds links');
  const { links } = file.parse(z.strictObject(linkKeys), file.value ?? {}, []);
  return { file, ...(await readLinks(file, links, new Profiles(undefined, {}, known))) };
}

/** What keeps a version from starting on this machine. A port for which `mayBeAway` holds need not be there now. */
export async function findObstacle(
  { file, links }: ReadVersion,
  mayBeAway: (link: LinkConfig) => boolean,
): Promise<{ mistake: Mistake; passing: boolean } | undefined> {
  const devices = new Set<string>();
  for (const [index, link] of links.entries()) {
    const { byteMs, address } = link.transport;
    if (byteMs === 0) continue;
    const device = await realpath(address).catch(() => address);
    const problem = devices.has(device) ? { reason: SHARED_PORT, passing: false } : await portProblem(address);
    devices.add(device);
    if (problem && !(problem.passing && mayBeAway(link)))
      return { mistake: file.mistake(['links', index, 'serial', 'path'], problem.reason), passing: problem.passing };
  }
  return undefined;
}
