import { z } from 'zod';
import { concat, fromHex, fromText, HEX } from '../bytes.ts';
import type { Params } from '../driver.ts';
import { fault } from '../faults.ts';
import type { ByteOrder } from '../options.ts';
import { isNumberType, NUMBER_TYPES, orderKeys, rangeOf, scaled, scaleKeys, unscaled, writeNumber } from './numbers.ts';

const scalar = z.union([z.number(), z.string(), z.boolean()]);

export const paramSchema = z
  .strictObject({
    type: z.enum([...NUMBER_TYPES, 'number', 'integer', 'boolean', 'text']),
    description: z.string().max(256).optional(),
    min: z.number().optional(),
    max: z.number().optional(),
    values: z.array(scalar).min(1).max(256).optional(),
    default: scalar.optional(),
    /** In a text template: how many digits follow the point. */
    decimals: z.int().min(0).max(20).optional(),
    ...orderKeys,
    ...scaleKeys,
  })
  .refine(({ min = -Infinity, max = Infinity }) => min <= max, { path: ['min'], message: 'must not be above max' });
export type Param = z.output<typeof paramSchema>;

const PLACEHOLDER = /\{([A-Za-z]\w*)\}/;
const isWhole = (type: Param['type']): boolean => type.includes('int');

/** Control characters are left out of text, since any of them might end a frame and begin a second command. */
const PRINTABLE = {
  type: 'string',
  maxLength: 1024,
  pattern: '^[ -~\\xa0-\\xff]*$',
  description: 'printable Latin-1 text',
};

export function jsonSchemaOf(param: Param): Record<string, unknown> {
  const { type, values, scale, offset, description, unit } = param;
  const common = {
    enum: values,
    default: param.default,
    title: [description, unit && `(${unit})`].filter(Boolean).join(' ') || undefined,
  };
  if (type === 'text') return { ...PRINTABLE, ...common };
  if (type === 'boolean') return { type, ...common };
  const ends =
    isNumberType(type) && type !== 'float64' ? rangeOf(type).map((end) => Number(scaled(end, param))) : [-1e20, 1e20];
  const whole = isWhole(type) && Number.isInteger(scale ?? 1) && Number.isInteger(offset ?? 0);
  const [minimum, maximum] = [
    Math.max(Math.min(...ends), param.min ?? -Infinity),
    Math.min(Math.max(...ends), param.max ?? Infinity),
  ];
  return { type: whole ? 'integer' : 'number', minimum, maximum, ...common };
}

/** The number that the device gets. It is not rounded in silence. */
export function rawValue(name: string, value: unknown, param: Param): number {
  const raw = unscaled(Number(value), param);
  if (!isWhole(param.type)) return raw;
  if (Math.abs(raw - Math.round(raw)) < 1e-6) return Math.round(raw);
  throw fault('BAD_PARAMS', `${name} must be in steps of ${param.scale ?? 1}`);
}

function asText(name: string, value: unknown, param: Param): Uint8Array {
  if (param.type === 'text') return fromText(String(value));
  const raw = rawValue(name, value, param);
  const { decimals } = param;
  return fromText(
    raw.toLocaleString('en', {
      useGrouping: false,
      minimumFractionDigits: decimals,
      maximumFractionDigits: decimals ?? 20,
    }),
  );
}

/** Turns `text: "CAL {grams}"` or `hex: "66 {ticks}"` into a function from parameters to bytes. */
export function compileTemplate(
  where: string,
  { text, hex, params = {} }: { text?: string; hex?: string; params?: Record<string, Param> },
  byteOrder: ByteOrder,
): (values: Params) => Uint8Array {
  if ((text === undefined) === (hex === undefined)) throw new Error(`${where} needs exactly one of text and hex`);
  const parts = (text ?? hex ?? '').split(PLACEHOLDER).map((part, index): ((values: Params) => Uint8Array) => {
    if (index % 2 === 0) {
      if (hex !== undefined && !HEX.test(part)) throw new Error(`${where}: "${part.trim()}" is not bytes in hex`);
      if (/[^\0-\xff]/.test(part)) throw new Error(`${where}: text must be Latin-1; give other bytes in hex`);
      return () => (hex === undefined ? fromText(part) : fromHex(part));
    }
    const param = Object.hasOwn(params, part) ? params[part] : undefined;
    if (!param) throw new Error(`${where}: {${part}} is not among its params`);
    const type = param.type === 'boolean' ? 'uint8' : param.type;
    if (hex === undefined || type === 'text') return (values) => asText(part, values[part], param);
    if (!isNumberType(type)) throw new Error(`${where}: in hex, {${part}} needs a type with a size, such as int16`);
    return (values) =>
      writeNumber(rawValue(part, values[part], param), { ...param, type, byteOrder: param.byteOrder ?? byteOrder });
  });
  return (values) => concat(...parts.map((part) => part(values)));
}
