import { basename } from 'node:path';
import { loadLinks } from '../../edge/config/edge-config.ts';
import { defaultLinkOptions } from '../../edge/config/link-config.ts';
import { loadDriver } from '../../edge/config/load-driver.ts';
import { Profiles } from '../../edge/config/profiles.ts';
import { profileLink } from '../../edge/config/read-link.ts';
import { standInPlace } from '../../edge/config/transport-config.ts';
import type { LinkConfig } from '../../edge/links/running-link.ts';
import { UserError } from '../base/errors.ts';
import type { Framing } from '../protocols/framing.ts';
import { CAN_DRIVERS } from './candump-log.ts';

/** The flags that say how a capture is decoded. */
export interface DecodeChoice {
  driver?: string;
  config?: string;
  link?: string;
  profile?: string;
  address?: number;
  dbc?: string;
  j1939?: boolean;
}

const deviceNamed = (file: string): string =>
  basename(file)
    .replace(/\..*/, '')
    .replace(/[^\w-]/g, '-')
    .slice(0, 64) || 'device';

async function chosenLink(config: string, { link, driver }: DecodeChoice): Promise<LinkConfig> {
  const all = await loadLinks(config, process.env);
  const [chosen, ...others] = all.filter(
    ({ name, driverName }) => (link ?? name) === name && (driver ?? driverName) === driverName,
  );
  if (chosen && others.length === 0) return chosen;
  throw new UserError(
    `choose a link of ${config} with --link; it has ${all.map(({ name }) => name).join(', ') || 'none'}`,
  );
}

/** Undefined where only frames are wanted, and no readings. */
export async function linkFor(choice: DecodeChoice): Promise<LinkConfig | undefined> {
  const { driver = 'slcan', config, profile, address, dbc, j1939 } = choice;
  if (address !== undefined && !profile) throw new UserError('--address goes with --profile');
  if (config) return chosenLink(config, choice);
  const profiles = new Profiles(process.cwd(), process.env);
  if (profile) {
    const device = { name: deviceNamed(profile), ...(address !== undefined && { address }) };
    return profileLink(profile, profiles, standInPlace((await profiles.get(profile)).link), device);
  }
  if (dbc === undefined && !j1939) return undefined;
  if (!CAN_DRIVERS.includes(driver))
    throw new UserError(`--dbc and --j1939 go with the drivers ${CAN_DRIVERS.join(', ')}`);
  if (dbc !== undefined) profiles.dbcs.get(dbc).parse();
  for (const warning of profiles.dbcs.warnings) process.stderr.write(`Warning: ${warning}\n`);
  const device = { name: deviceNamed(dbc ?? ''), dbc, j1939 };
  return profileLink(undefined, profiles, { driver, ...standInPlace({ driver }) }, device);
}

export async function bareFraming(name: string | undefined): Promise<Framing<unknown>> {
  if (!name) throw new UserError('say how to decode, with --profile NAME, --driver NAME, --dbc FILE or --config FILE');
  const driver = await loadDriver(name, process.cwd());
  const { serial, ...given } = standInPlace({ driver: name });
  const defaults = defaultLinkOptions(driver, given);
  if (!defaults) throw new UserError(`the driver ${name} needs its description; give --config edge.yaml`);
  return driver.framing(defaults.options);
}
