import { createHash } from 'node:crypto';
import { resolve } from 'node:path';
import { setImmediate as letLinksRun } from 'node:timers/promises';
import { isMapping, type Keys } from './keys.ts';

/** Only its own keys are sorted: deeper down, their order can have a meaning. */
const sorted = (value: unknown): unknown =>
  isMapping(value) ? Object.entries(value).sort(([one], [other]) => (one < other ? -1 : 1)) : value;

const textOf = (keys: unknown): string =>
  JSON.stringify([sorted(keys)], (_, value) =>
    typeof value === 'number' && !Number.isFinite(value) ? `.${value}` : value,
  );

/** The same for two entries of a link that mean the same, with profiles and variables filled in. */
export async function fingerprintOf(
  { devices, serial, tcp, mqtt, ...rest }: Keys,
  folder: string | undefined,
): Promise<string> {
  const port =
    isMapping(serial) && typeof serial.path === 'string'
      ? { ...serial, path: resolve(folder ?? '/', serial.path) }
      : serial;
  const hash = createHash('sha256').update([rest, port, tcp, mqtt, Array.isArray(devices)].map(textOf).join());
  for (const device of [devices].flat()) {
    await letLinksRun();
    hash.update(textOf(device));
  }
  return hash.digest('hex');
}
