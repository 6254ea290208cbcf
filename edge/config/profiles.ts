import { existsSync, readdirSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { z } from 'zod';
import { UserError } from '../../src/base/errors.ts';
import { DRIVERS } from '../../src/protocols/registry.ts';
import { suggest } from '../../src/protocols/suggest.ts';
import { DbcFiles } from './dbc-files.ts';
import type { Keys } from './keys.ts';
import { buildLink, commonKeys } from './link-config.ts';
import { standInPlace, transportKeys } from './transport-config.ts';
import { type Environment, type ErrorAt, validate, YamlFile } from './yaml-file.ts';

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

const isPath = (name: string): boolean => /[/\\]|\.ya?ml$/i.test(name);

/** A shipped profile's file by its name, or the user's by its path from `folder`. */
export function profilePath(name: string, folder: string): string {
  if (isPath(name)) return resolve(folder, name);
  const names = shippedNames();
  if (!names.includes(name)) throw new UserError(`there is no profile "${name}"; ${suggest(name, names)}`);
  return join(shippedFolder(), `${name}.yaml`);
}

/** Reads each profile once, and checks it by itself, so that a mistake in it is reported at its own line. */
export class Profiles {
  /** A remote version has none, and reads no files but the shipped ones. */
  readonly folder: string | undefined;
  /** The user's own files that were read, by the name that they were asked for. */
  readonly files = new Map<string, YamlFile>();
  /** Those that links and profiles name. */
  readonly dbcs: DbcFiles;
  readonly #environment: Environment;
  readonly #known: string[] | undefined;
  readonly #read = new Map<string, Promise<Profile>>();

  /** `known` are the shipped ones that may be used, if not all. */
  constructor(folder: string | undefined, environment: Environment, known?: string[]) {
    this.folder = folder;
    this.dbcs = new DbcFiles(folder);
    this.#environment = environment;
    this.#known = known;
  }

  /** Takes those that a file holds under `profiles`. They go before any other of their name. */
  async take(file: YamlFile): Promise<void> {
    for (const [name, keys] of Object.entries(Object(file.value).profiles ?? {})) {
      const profile = this.#check(name, keys, (path, message) => file.errorAt(['profiles', name, ...path], message));
      this.#read.set(name, profile);
      await profile;
    }
  }

  get(name: string): Promise<Profile> {
    const profile = this.#read.get(name) ?? this.#load(name);
    this.#read.set(name, profile);
    return profile;
  }

  async #load(name: string): Promise<Profile> {
    if (this.folder === undefined && isPath(name))
      throw new UserError(`a remote version cannot read a file; put the profile into it, under "profiles:"`);
    const file = YamlFile.read(profilePath(name, this.folder ?? ''), this.#environment);
    if (this.#known && !this.#known.includes(name))
      throw new UserError(
        `this gateway's agent lacks the profile ${name}; upgrade it, or put a copy under "profiles:"`,
      );
    if (isPath(name)) this.files.set(name, file);
    return this.#check(name, file.value, (path, message) => file.errorAt(path, message));
  }

  async #check(name: string, keys: unknown, errorAt: ErrorAt): Promise<Profile> {
    const misplaced = NOT_IN_A_PROFILE.find((key) => Object.hasOwn(Object(keys), key));
    if (misplaced) throw errorAt([misplaced], 'belongs in edge.yaml, not in a profile');
    const { description, plausible, driver } = validate(ownKeys, keys, errorAt);
    const { linkOptions = {}, deviceOptions = {} } = DRIVERS.get(driver) ?? {};
    const profile: Profile = { name, description, plausible, link: {}, device: {} };
    for (const [key, value] of Object.entries(keys as Keys)) {
      const ofLink =
        Object.hasOwn(commonKeys, key) || (key in (linkOptions as Keys) && !(key in (deviceOptions as Keys)));
      if (key !== 'description' && key !== 'plausible') profile[ofLink ? 'link' : 'device'][key] = value;
    }
    await buildLink(
      { ...profile.link, ...standInPlace(profile.link), devices: [{ ...profile.device, name: 'device' }] },
      {
        folder: this.folder,
        dbcs: this.dbcs,
        errorAt: (path, message) => errorAt(path[0] === 'devices' ? path.slice(2) : path, message),
        doubt(error) {
          throw error;
        },
      },
    );
    return profile;
  }
}
