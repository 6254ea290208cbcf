import { loadLinks } from '../../edge/config/edge-config.ts';
import { defaultLinkOptions } from '../../edge/config/link-config.ts';
import { loadDriver } from '../../edge/config/load-driver.ts';
import { AttachedDriver, type LinkDescription } from '../../edge/links/attached-driver.ts';
import { Mistake } from '../contract/mistake.ts';
import type { GatewayRecord } from '../contract/records.ts';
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
  hex?: boolean;
}

interface Reader {
  framing: Framing<unknown>;
  /** What is printed beside a good frame. */
  explain(frame: Decoded<unknown>): object;
}

function linkReader(link: LinkDescription): Reader {
  const records: GatewayRecord[] = [];
  const attached = new AttachedDriver(link, {
    now: () => 0,
    append: (record) => records.push(record),
    recall: () => undefined,
    remember() {},
  });
  return {
    framing: link.driver.framing(link.options),
    explain(frame) {
      records.length = 0;
      const matched = attached.received(frame, () => false);
      const readings = records
        .filter((record) => Array.isArray(record))
        .map(([, device, metric, value]) => ({ device, metric, value }));
      const errors = records.flatMap((record) =>
        !Array.isArray(record) && record.type === 'error' ? [{ ...record, type: undefined, time: undefined }] : [],
      );
      return { matched, readings, errors };
    },
  };
}

async function readerFor({ driver: name, config, link }: DecodeOptions): Promise<Reader> {
  if (config) {
    const all = await loadLinks(config, process.env);
    const [chosen, ...others] = all.filter(
      (candidate) =>
        (link ?? candidate.name) === candidate.name && (name ?? candidate.driverName) === candidate.driverName,
    );
    if (chosen && others.length === 0) return linkReader(chosen);
    throw new Mistake(
      `choose a link of ${config} with --link; it has ${all.map((candidate) => candidate.name).join(', ') || 'none'}`,
    );
  }
  if (!name) throw new Mistake('say how to decode, with --driver NAME or --config FILE');
  const driver = await loadDriver(name, process.cwd());
  const defaults = defaultLinkOptions(driver);
  if (!defaults) throw new Mistake(`the driver ${name} needs its description; give --config edge.yaml`);
  return { framing: driver.framing(defaults.options), explain: () => ({}) };
}

export async function decode(file: string, options: DecodeOptions): Promise<void> {
  const { framing, explain } = await readerFor(options);
  const decoder = new Decoder(framing);
  const line = (decoded: Decoded<unknown>): string => {
    const { ok, offset } = decoded;
    const fields = decoded.ok
      ? { payload: toHex(decoded.payload), message: decoded.message, ...explain(decoded) }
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
