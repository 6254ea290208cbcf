import { z } from 'zod';
import { DAY_MS, parseDuration } from '../base/duration.ts';
import { ConfigError } from './config-error.ts';

/** Gives milliseconds. */
export const durationUpTo = (longestMs: number, inWords: string): z.ZodPipe<z.ZodUnknown, z.ZodTransform<number>> =>
  z.unknown().transform((text, context) => {
    const ms = text === 0 ? 0 : parseDuration(String(text));
    if (!(ms <= longestMs)) context.addIssue({ code: 'custom', message: `must be a time of up to ${inWords}` });
    return ms;
  });

export const duration = durationUpTo(DAY_MS, '24h with its unit, such as 500ms, 2s or 5m');

export const interval = duration.refine((ms) => !(ms < 1), 'must be at least 1ms');

export const byteOrder = z.enum(['big', 'little']);
export type ByteOrder = z.infer<typeof byteOrder>;

export type OptionsOf<Shape extends z.ZodRawShape> = { [Key in keyof Shape]: z.output<Shape[Key]> };

/** JSON Schema of a command's parameters. Those without a default are required unless `optional`; of `either`, exactly one is. */
export function paramsSchema(
  properties: Record<string, Record<string, unknown>>,
  optional: string[] = [],
  either: string[] = [],
): Record<string, unknown> {
  const required = Object.keys(properties).filter(
    (name) => properties[name]?.default === undefined && !optional.includes(name),
  );
  const choice = {
    oneOf: either.map((name) => ({ required: [name] })),
    description: `given with exactly one of ${either.join(' and ')}`,
  };
  return { type: 'object', properties, required, additionalProperties: false, ...(either.length > 0 && choice) };
}

export function integerParam(minimum: number, maximum: number, preset?: number): Record<string, unknown> {
  return { type: 'integer', minimum, maximum, ...(preset === undefined ? {} : { default: preset }) };
}

export const INT32_PARAM = integerParam(-(2 ** 31), 2 ** 31 - 1);

export function hexParam(least: number, most: number): Record<string, unknown> {
  return {
    type: 'string',
    pattern: `^([0-9a-fA-F]{2} ?){${least},${most}}$`,
    description: `${least} to ${most} bytes in hex, such as "01ff"`,
  };
}

/** For families whose frames carry no address. */
export function onlyDevice<Device>(devices: [Device, ...Device[]]): Device {
  if (devices.length > 1) throw new Error('this driver has one device per link; give the others links of their own');
  return devices[0];
}

/** A key that takes such a list, or one item of it alone. */
export function oneOrMore<Item extends z.ZodType>(list: z.ZodArray<Item>, message?: string) {
  return z.union([list.element, list], message).transform((given) => [given].flat() as z.output<Item>[]);
}

export function requireDistinctAddresses(devices: { name: string; options: { address?: number } }[]): void {
  const owners = new Map<number, string>();
  for (const { name, options } of devices) {
    if (options.address === undefined) continue;
    const owner = owners.get(options.address);
    if (owner)
      throw new ConfigError(['address'], `${owner} and ${name} both have the address ${options.address}`, name);
    owners.set(options.address, name);
  }
}
