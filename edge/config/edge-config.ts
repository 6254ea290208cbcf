import { X509Certificate } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import { z } from 'zod';
import { digestOf } from '../../src/base/digest.ts';
import { DAY_MS, HOUR_MS } from '../../src/base/duration.ts';
import { messageOf } from '../../src/base/errors.ts';
import { nameSchema } from '../../src/contract/names.ts';
import { duration, durationUpTo } from '../../src/protocols/options.ts';
import type { LinkConfig } from '../links/running-link.ts';
import { type KeptVersion, recallVersion } from '../remote/kept-version.ts';
import { portableLinks } from '../remote/portable-links.ts';
import type { SpoolOptions } from '../spool/spool.ts';
import type { BrokerOptions } from '../uplink/connection.ts';
import { Profiles } from './profiles.ts';
import { type Links, linkKeys, readLinks } from './read-links.ts';
import { brokerUrl } from './transport-config.ts';
import { type Environment, YamlFile } from './yaml-file.ts';

export interface EdgeConfig extends Links {
  gateway: string;
  broker: BrokerOptions;
  /** `every` is how long readings gather before they are sent. */
  uplink: { every: number };
  spool: SpoolOptions;
  /** Set if the file allows remote configuration: its links as the text of a version, and the version that holds instead. */
  remote?: { yaml: string; digest: string; kept?: KeptVersion & Links };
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
  broker: z.strictObject({
    url: brokerUrl,
    password: z.string().optional(),
    ca: z.string().optional(),
    serverName: z.hostname('must be a host name').optional(),
  }),
  uplink: z.strictObject({ every: duration.default(0) }).prefault({}),
  spool: z
    .strictObject({
      dir: z.string().min(1).default('./spool'),
      maxSize: size.default(1e9),
      commitEvery: duration.refine((ms) => !(ms > HOUR_MS), 'must be at most 1h').optional(),
      keep: durationUpTo(366 * DAY_MS, 'a year with its unit, such as 12h or 7d').default(7 * DAY_MS),
    })
    .prefault({}),
  remoteConfig: z.boolean().optional(),
  ...linkKeys,
  links: linkKeys.links.nullish(),
});

/** `ca` is a file's name, or the PEM itself, whose lines an editor may have indented or joined. */
function readAuthority(ca: string, folder: string): string {
  if (!ca.includes('-----')) return readFileSync(resolve(folder, ca), 'utf8');
  const bodies = ca.match(/(?<=-BEGIN CERTIFICATE-----)[^-]*(?=-----END)/g) ?? [''];
  try {
    return bodies.map((body) => new X509Certificate(Buffer.from(body, 'base64')).toString()).join('');
  } catch {
    throw new Error('is no whole certificate; copy all its lines, from BEGIN to END');
  }
}

/** Paths in the file are relative to the file. For a reload, `running` are its links so far, and no version is read. */
export async function loadEdgeConfig(
  path: string,
  environment: Environment,
  running?: LinkConfig[],
): Promise<EdgeConfig> {
  const file = YamlFile.read(path, environment);
  const folder = dirname(resolve(path));
  const { gateway, broker, uplink, spool, remoteConfig, links } = file.parse(fileSchema, file.value, []);
  // A file that was cut short must not end all links.
  if (!links && remoteConfig === undefined) throw file.errorAt(['links'], 'is missing; write "links: []" for none');
  const ofTls = (['ca', 'serverName'] as const).find((key) => broker[key]);
  if (ofTls && !/^(mqtts|wss):/.test(broker.url))
    throw file.errorAt(['broker', ofTls], 'needs an mqtts:// address in broker.url');
  try {
    broker.ca &&= readAuthority(broker.ca, folder);
  } catch (error) {
    throw file.errorAt(['broker', 'ca'], messageOf(error));
  }
  const profiles = new Profiles(folder, environment);
  const dir = resolve(folder, spool.dir);
  const config = {
    gateway,
    broker,
    uplink,
    spool: { ...spool, dir },
    ...(await readLinks(file, links ?? [], profiles, running)),
  };
  if (!remoteConfig) return config;
  const yaml = portableLinks(file, profiles, folder);
  const recalled = running ? undefined : await recallVersion(dir, gateway);
  if (recalled && 'problem' in recalled) config.warnings.push(recalled.problem);
  return {
    ...config,
    remote: { yaml, digest: digestOf(yaml), kept: recalled && 'links' in recalled ? recalled : undefined },
  };
}

/** Only the links, for trying them on a capture: the secrets of the rest need not be set. */
export async function loadLinks(path: string, environment: Environment): Promise<LinkConfig[]> {
  const lenient = new Proxy(environment, { get: (known, name: string) => known[name] ?? '1' });
  const file = YamlFile.read(path, lenient);
  const { links } = file.parse(z.object(linkKeys), file.value, []);
  return (await readLinks(file, links, new Profiles(dirname(resolve(path)), lenient))).links;
}
