import { readFileSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import { z } from 'zod';
import { messageOf } from '../../src/contract/mistake.ts';
import { nameSchema } from '../../src/contract/names.ts';
import { duration } from '../../src/protocols/options.ts';
import type { LinkConfig } from '../links/running-link.ts';
import type { SpoolOptions } from '../spool/spool.ts';
import type { BrokerOptions } from '../uplink/connection.ts';
import { Profiles } from './profiles.ts';
import { readLink } from './read-link.ts';
import { brokerUrl } from './transport-config.ts';
import { type Environment, YamlFile } from './yaml-file.ts';

export interface EdgeConfig {
  gateway: string;
  broker: BrokerOptions;
  /** `every` is how long readings gather before they are sent. */
  uplink: { every: number };
  spool: SpoolOptions;
  links: LinkConfig[];
  /** What looks like a mistake, but may be meant. */
  warnings: string[];
}

const size = z.unknown().transform((text, context) => {
  const [, amount, prefix = '', binary] = /^(\d+(?:\.\d+)?) ?(?:([kmgt])(i?)b?|b?)$/i.exec(String(text)) ?? [];
  const bytes = Number(amount) * (binary ? 1024 : 1000) ** ' kmgt'.indexOf(prefix.toLowerCase() || ' ');
  if (!(bytes >= 64_000))
    context.addIssue({ code: 'custom', message: 'must be a size of at least 64kB, such as 500MB or 1GB' });
  return bytes;
});

const fileSchema = z.strictObject({
  gateway: nameSchema,
  broker: z.strictObject({ url: brokerUrl, password: z.string().optional(), ca: z.string().optional() }),
  uplink: z.strictObject({ every: duration.default(0) }).prefault({}),
  spool: z
    .strictObject({
      dir: z.string().min(1).default('./spool'),
      maxSize: size.default(1e9),
      commitEvery: duration.refine((ms) => !(ms > 3_600_000), 'must be at most 1h').optional(),
    })
    .prefault({}),
  links: z.array(z.unknown()).max(256),
});

/** Paths in the file are relative to the file. */
export async function loadEdgeConfig(path: string, environment: Environment): Promise<EdgeConfig> {
  const file = YamlFile.read(path, environment);
  const folder = dirname(resolve(path));
  const { gateway, broker, uplink, spool, links } = file.parse(fileSchema, file.value, []);
  if (broker.ca) {
    if (!/^(mqtts|wss):/.test(broker.url))
      throw file.mistake(['broker', 'ca'], 'needs an mqtts:// address in broker.url');
    try {
      broker.ca = readFileSync(resolve(folder, broker.ca), 'utf8');
    } catch (error) {
      throw file.mistake(['broker', 'ca'], messageOf(error));
    }
  }
  return {
    gateway,
    broker,
    uplink,
    spool: { ...spool, dir: resolve(folder, spool.dir) },
    ...(await readLinks(file, links, folder, environment)),
  };
}

/** Only the links, for trying them on a capture: the secrets of the rest need not be set. */
export async function loadLinks(path: string, environment: Environment): Promise<LinkConfig[]> {
  const lenient = new Proxy(environment, { get: (known, name: string) => known[name] ?? '1' });
  const file = YamlFile.read(path, lenient);
  const { links } = file.parse(z.object({ links: fileSchema.shape.links }), file.value, []);
  return (await readLinks(file, links, dirname(resolve(path)), lenient)).links;
}

async function readLinks(
  file: YamlFile,
  entries: unknown[],
  folder: string,
  environment: Environment,
): Promise<Pick<EdgeConfig, 'links' | 'warnings'>> {
  const links: LinkConfig[] = [];
  const warnings: string[] = [];
  const profiles = new Profiles(folder, environment);
  const deviceNames = new Set<string>();
  for (const [index, entry] of entries.entries()) {
    const path = ['links', index];
    const link = await readLink(entry, profiles, {
      folder,
      blame: (below, message) => file.mistake([...path, ...below], message),
      doubt: ({ message }) => warnings.push(message),
    });
    for (const [place, { name }] of link.devices.entries()) {
      if (deviceNames.has(name))
        throw file.mistake([...path, 'devices', place, 'name'], `another device is named ${name}`);
      deviceNames.add(name);
    }
    if (links.some(({ name }) => name === link.name)) {
      throw file.mistake([...path, 'name'], `another link is named ${link.name}`);
    }
    if (links.some(({ transport }) => transport.byteMs > 0 && transport.address === link.transport.address)) {
      throw file.mistake([...path, 'serial'], 'another link has this port; list all its devices under one link');
    }
    links.push(link);
  }
  return { links, warnings };
}
