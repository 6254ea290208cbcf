import { z } from 'zod';
import type { LinkConfig } from '../links/running-link.ts';
import type { Profiles } from './profiles.ts';
import { readLink } from './read-link.ts';
import type { YamlFile } from './yaml-file.ts';

/** The keys that edge.yaml and a remote version have in common. */
export const linkKeys = {
  links: z.array(z.unknown()).max(256),
  profiles: z.record(z.string(), z.unknown()).optional(),
  dbcs: z.record(z.string(), z.string('must be the text of a DBC file, behind "|"')).optional(),
};

export interface Links {
  links: LinkConfig[];
  /** What looks like a mistake, but may be meant. */
  warnings: string[];
}

export async function readLinks(
  file: YamlFile,
  entries: unknown[],
  profiles: Profiles,
  running?: LinkConfig[],
): Promise<Links> {
  const links: LinkConfig[] = [];
  const warnings: string[] = [];
  const deviceNames = new Set<string>();
  profiles.dbcs.take(file);
  await profiles.take(file);
  for (const [index, entry] of entries.entries()) {
    const path = ['links', index];
    const link = await readLink(entry, profiles, {
      folder: profiles.folder,
      dbcs: profiles.dbcs,
      running,
      errorAt: (below, message) => file.errorAt([...path, ...below], message),
      doubt: ({ message }) => warnings.push(message),
    });
    for (const [place, { name }] of link.devices.entries()) {
      if (deviceNames.has(name))
        throw file.errorAt([...path, 'devices', place, 'name'], `another device is named ${name}`);
      deviceNames.add(name);
    }
    if (links.some(({ name }) => name === link.name)) {
      throw file.errorAt([...path, 'name'], `another link is named ${link.name}`);
    }
    if (links.some(({ transport }) => transport.byteMs > 0 && transport.address === link.transport.address)) {
      throw file.errorAt([...path, 'serial'], SHARED_PORT);
    }
    links.push(link);
  }
  return { links, warnings: [...warnings, ...profiles.dbcs.warnings] };
}

export const SHARED_PORT = 'another link has this port; list all its devices under one link';
