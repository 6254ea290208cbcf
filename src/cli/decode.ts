import { basename } from 'node:path';
import { loadLinks } from '../../edge/config/edge-config.ts';
import { defaultLinkOptions } from '../../edge/config/link-config.ts';
import { loadDriver } from '../../edge/config/load-driver.ts';
import { Profiles } from '../../edge/config/profiles.ts';
import { profileLink } from '../../edge/config/read-link.ts';
import { Capture } from '../../edge/links/capture.ts';
import { Mistake } from '../contract/mistake.ts';
import { toHex, toJson } from '../protocols/bytes.ts';
import { type Decoded, Decoder } from '../protocols/decoder.ts';
import type { Framing } from '../protocols/framing.ts';
import { readHexDump } from './hex-dump.ts';
import { openInput } from './input.ts';
import { print } from './program.ts';

interface DecodeOptions {
  driver?: string;
  config?: string;
  link?: string;
  profile?: string;
  address?: number;
  hex?: boolean;
  units?: boolean;
}

interface Reader {
  framing: Framing<unknown>;
  /** What is printed beside a good frame. */
  explain(frame: Decoded<unknown>): object;
}

async function readerFor({ driver: name, config, link, profile, address, units }: DecodeOptions): Promise<Reader> {
  if (address !== undefined && !profile) throw new Mistake('--address goes with --profile');
  if (profile) {
    const keys = { serial: { path: '-', baudRate: 9600 } };
    const device = {
      name:
        basename(profile)
          .replace(/\..*/, '')
          .replace(/[^\w-]/g, '-')
          .slice(0, 64) || 'device',
      ...(address !== undefined && { address }),
    };
    return new Capture(await profileLink(profile, new Profiles(process.cwd(), process.env), keys, device), units);
  }
  if (config) {
    const all = await loadLinks(config, process.env);
    const [chosen, ...others] = all.filter(
      (candidate) =>
        (link ?? candidate.name) === candidate.name && (name ?? candidate.driverName) === candidate.driverName,
    );
    if (chosen && others.length === 0) return new Capture(chosen, units);
    throw new Mistake(
      `choose a link of ${config} with --link; it has ${all.map((candidate) => candidate.name).join(', ') || 'none'}`,
    );
  }
  if (!name) throw new Mistake('say how to decode, with --profile NAME, --driver NAME or --config FILE');
  const driver = await loadDriver(name, process.cwd());
  const defaults = defaultLinkOptions(driver);
  if (!defaults) throw new Mistake(`the driver ${name} needs its description; give --config edge.yaml`);
  return { framing: driver.framing(defaults.options), explain: () => ({}) };
}

export async function decode(file: string, options: DecodeOptions): Promise<void> {
  const reader = await readerFor(options);
  const decoder = new Decoder(reader.framing);
  const line = (decoded: Decoded<unknown>): string => {
    const { ok, offset } = decoded;
    // Damaged frames are shown to it too, since they part a request from what looks like its reply.
    const explained = reader.explain(decoded);
    const fields = decoded.ok
      ? { payload: toHex(decoded.payload), message: decoded.message, ...explained }
      : { reason: decoded.reason, bytes: toHex(decoded.bytes) };
    return `${toJson({ ok, offset, ...fields })}\n`;
  };
  const input = openInput(file);
  for await (const chunk of options.hex ? readHexDump(input) : input) {
    const decoded = decoder.push(chunk);
    if (decoded.length > 0) await print(decoded.map(line).join(''));
  }
  await print(decoder.flush().map(line).join(''));
}
