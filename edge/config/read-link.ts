import { setImmediate as letLinksRun } from 'node:timers/promises';
import { isDeepStrictEqual } from 'node:util';
import { messageOf, UserError } from '../../src/base/errors.ts';
import { ConfigError } from '../../src/protocols/config-error.ts';
import type { LinkConfig } from '../links/running-link.ts';
import { isMapping, type Keys } from './keys.ts';
import { buildLink } from './link-config.ts';
import { isModule } from './load-driver.ts';
import type { Origin } from './origin.ts';
import { overridden, overriddenDevice } from './overriding.ts';
import type { Profile, Profiles } from './profiles.ts';
import type { ErrorAt, Path } from './yaml-file.ts';

/** The link keys of all the profiles on a link. Where two differ, the user has to say which holds. */
function sharedKeys(profiles: Profile[], given: Keys, errorAt: ErrorAt): Keys {
  const join = (values: [Profile, unknown][], user: unknown, path: Path): unknown => {
    const [[first, value], ...others] = values as [[Profile, unknown]];
    const rival = (others as [Profile, unknown][]).find(([, other]) => !isDeepStrictEqual(other, value));
    if (!rival) return value;
    if (path[0] !== 'framing' && values.every(([, each]) => isMapping(each))) {
      const keys = [...new Set(values.flatMap(([, each]) => Object.keys(each as Keys)))];
      const below = (key: string): [Profile, unknown][] =>
        values.flatMap(([profile, each]) => (key in (each as Keys) ? [[profile, (each as Keys)[key]]] : []));
      return Object.fromEntries(keys.map((key) => [key, join(below(key), Object(user)[key], [...path, key])]));
    }
    const names = `the profiles ${first.name} and ${rival[0].name}`;
    if (path[0] === 'driver' || (path[0] === 'framing' && user === undefined))
      throw errorAt(['devices'], `${names} speak different protocols; give each a link of its own`);
    if (user === undefined) throw errorAt(path, `${names} have ${value} and ${rival[1]}; give the one that holds here`);
    return undefined;
  };
  const keysOf = ({ link: { serial, ...rest } }: Profile): Keys =>
    given.serial && serial ? { ...rest, serial } : rest;
  return join(
    profiles.map((profile) => [profile, keysOf(profile)]),
    given,
    [],
  ) as Keys;
}

/** Reads a link of edge.yaml, whose devices may name profiles. */
export async function readLink(entry: unknown, profiles: Profiles, origin: Origin): Promise<LinkConfig> {
  const { errorAt } = origin;
  // The keys of a module's devices are its own.
  if (!isMapping(entry) || !Array.isArray(entry.devices) || isModule(String(entry.driver)))
    return buildLink(entry, origin);
  if ('profile' in entry)
    throw errorAt(['profile'], 'belongs to a device, as in devices: [{ name: meter, profile: dsmr }]');
  const used = new Set<Profile>();
  const devices: unknown[] = [];
  for (const [index, device] of entry.devices.entries()) {
    const { profile: name, ...keys } = isMapping(device) ? device : ({} as Keys);
    if (name === undefined) {
      devices.push(device);
      continue;
    }
    const path = ['devices', index, 'profile'];
    if (typeof name !== 'string') throw errorAt(path, 'must be the name of a profile, or the path of its file');
    const profile = await profiles.get(name).catch((error) => {
      throw errorAt(path, messageOf(error));
    });
    if ((entry.driver ?? profile.link.driver) !== profile.link.driver)
      throw errorAt(path, `${name} is for the driver ${profile.link.driver}, not ${entry.driver}; leave driver out`);
    used.add(profile);
    await letLinksRun();
    try {
      devices.push(overriddenDevice(profile.device, keys));
    } catch (thrown) {
      throw thrown instanceof ConfigError ? errorAt(['devices', index, ...thrown.path], thrown.message) : thrown;
    }
  }
  if (used.size === 0) return buildLink(entry, origin);

  const merged = { ...(overridden(sharedKeys([...used], entry, errorAt), entry) as Keys), devices };
  return buildLink(merged, {
    ...origin,
    errorAt: (path, message) => errorAt(asWritten(path, entry.devices as Keys[]), message),
  });
}

/** A profile is sound by itself, so a mistake inside one of its lists comes from a metric or a rate given beside it. */
function asWritten(path: Path, devices: Keys[]): Path {
  const [top, index, list] = path;
  const device = top === 'devices' ? devices[Number(index)] : undefined;
  if (device?.profile === undefined) return path;
  if (list === 'poll' && !Array.isArray(device.poll) && path.at(-1) === 'every') return path.slice(0, 3);
  const metrics = path.indexOf('metrics', 3);
  return metrics < 0 || list === undefined || list in device ? path : [...path.slice(0, 2), ...path.slice(metrics)];
}

/** A link with one device, for trying a profile out. `link` and `device` are keys given beside it, or in its place. */
export function profileLink(
  name: string | undefined,
  profiles: Profiles,
  link: Keys,
  device: Keys = {},
): Promise<LinkConfig> {
  const errorAt: ErrorAt = (path, message) =>
    new UserError(path.at(-1) === 'profile' ? message : `${String(path.at(-1))} ${message}`);
  const entry = { ...link, devices: [{ name: 'device', ...(name && { profile: name }), ...device }] };
  return readLink(entry, profiles, { folder: process.cwd(), dbcs: profiles.dbcs, errorAt, doubt() {} });
}
