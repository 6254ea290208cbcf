import { existsSync, readdirSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { z } from 'zod';
import { Mistake } from '../../src/contract/mistake.ts';
import { DRIVERS } from '../../src/protocols/registry.ts';
import { suggest } from '../../src/protocols/suggest.ts';
import { buildLink, commonKeys } from './link-config.ts';
import { transportKeys } from './transport-config.ts';
import { type Environment, YamlFile } from './yaml-file.ts';

export type Keys = Record<string, unknown>;

/** A kind of device: keys of a link and of a device in edge.yaml, side by side in a file of their own. */
export interface Profile {
  /** As edge.yaml names it. */
  name: string;
  description: string;
  /** For `wireloom detect`: where the metrics of such a device lie, which tells it from others of its protocol. */
  plausible: Record<string, [number, number]>;
  link: Keys;
  device: Keys;
}

const ownKeys = z.looseObject({
  description: z.string().max(256).default(''),
  plausible: z.record(z.string(), z.tuple([z.number(), z.number()], 'must be like [80, 300]')).default({}),
  driver: z.enum([...DRIVERS.keys()]),
  serial: transportKeys.serial.unwrap().omit({ path: true }).optional(),
});
const NOT_IN_A_PROFILE = ['name', 'devices', 'tcp', 'mqtt', 'profile'];

/** The same folder from the sources, from `dist` and from the gateway's bundle. */
function shippedFolder(from: string = dirname(fileURLToPath(import.meta.url))): string {
  return existsSync(join(from, 'package.json')) ? join(from, 'edge/profiles') : shippedFolder(dirname(from));
}

export function shippedNames(): string[] {
  return readdirSync(shippedFolder())
    .flatMap((file) => /^(.+)\.yaml$/.exec(file)?.[1] ?? [])
    .sort();
}

/** A shipped profile's file by its name, or the user's by its path from `folder`. */
export function profilePath(name: string, folder: string): string {
  if (/[/\\]|\.ya?ml$/i.test(name)) return resolve(folder, name);
  const names = shippedNames();
  if (!names.includes(name)) throw new Mistake(`there is no profile "${name}"; ${suggest(name, names)}`);
  return join(shippedFolder(), `${name}.yaml`);
}

/** Reads each profile once, and checks it by itself, so that a mistake in it is reported at its own line. */
export class Profiles {
  readonly #folder: string;
  readonly #environment: Environment;
  readonly #read = new Map<string, Promise<Profile>>();

  constructor(folder: string, environment: Environment) {
    this.#folder = folder;
    this.#environment = environment;
  }

  get(name: string): Promise<Profile> {
    const profile = this.#read.get(name) ?? this.#load(name);
    this.#read.set(name, profile);
    return profile;
  }

  async #load(name: string): Promise<Profile> {
    const file = YamlFile.read(profilePath(name, this.#folder), this.#environment);
    const misplaced = NOT_IN_A_PROFILE.find((key) => Object.hasOwn(Object(file.value), key));
    if (misplaced) throw file.mistake([misplaced], 'belongs in edge.yaml, not in a profile');
    const { description, plausible, driver } = file.parse(ownKeys, file.value, []);
    const { linkOptions = {}, deviceOptions = {} } = DRIVERS.get(driver) ?? {};
    const profile: Profile = { name, description, plausible, link: {}, device: {} };
    for (const [key, value] of Object.entries(file.value as Keys)) {
      const ofLink =
        Object.hasOwn(commonKeys, key) || (key in (linkOptions as Keys) && !(key in (deviceOptions as Keys)));
      if (key !== 'description' && key !== 'plausible') profile[ofLink ? 'link' : 'device'][key] = value;
    }
    const serial = { baudRate: 9600, ...(profile.link.serial as Keys), path: name };
    await buildLink(
      { ...profile.link, serial, devices: [{ ...profile.device, name: 'device' }] },
      {
        folder: this.#folder,
        blame: (path, message) => file.mistake(path[0] === 'devices' ? path.slice(2) : path, message),
        doubt(mistake) {
          throw mistake;
        },
      },
    );
    return profile;
  }
}
