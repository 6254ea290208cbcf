import { z } from 'zod';
import { concat, fromHex, fromText, HEX } from '../bytes.ts';
import { ConfigError, under } from '../config-error.ts';
import type { Params } from '../driver.ts';
import { fault } from '../faults.ts';
import type { ByteOrder } from '../options.ts';
import { isNumberType, NUMBER_TYPES, orderKeys, rangeOf, scaled, scaleKeys, unscaled, writeNumber } from './numbers.ts';
import { enumeration, identifier } from './rule.ts';

const scalar = z.union([z.number(), z.string(), z.boolean()]);

const paramSchema = z
  .strictObject({
    type: z.enum([...NUMBER_TYPES, 'number', 'integer', 'boolean', 'text']),
    description: z.string().max(256).optional(),
    min: z.number().optional(),
    max: z.number().optional(),
    values: z.array(scalar).min(1).max(256).optional(),
    /** From what the device gets to what the user gives, as a field's `enum` reads. */
    enum: enumeration.optional(),
    /** For a whole number that is sent as a float. */
    whole: z.boolean().optional(),
    default: scalar.optional(),
    /** In a text template: the least digits before the point. */
    digits: z.int().min(1).max(20).optional(),
    /** In a text template: how many digits follow the point. */
    decimals: z.int().min(0).max(20).optional(),
    ...orderKeys,
    ...scaleKeys,
  })
  .refine(({ min = -Infinity, max = Infinity }) => min <= max, { path: ['min'], message: 'must not be above max' })
  .refine(({ enum: table = {}, type }) => type === 'text' || !Object.keys(table).map(Number).some(Number.isNaN), {
    path: ['enum'],
    message: 'maps what the device gets to what the user gives, so its keys must be numbers',
  });
export type Param = z.output<typeof paramSchema>;
export const paramsKey = z.record(identifier, paramSchema).default({});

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
  if (param.enum) {
    const labels = Object.values(param.enum);
    const same = labels.every((label) => typeof label === typeof labels[0]);
    return { type: same ? typeof labels[0] : undefined, ...common, enum: labels };
  }
  if (type === 'text') return { ...PRINTABLE, ...common };
  if (type === 'boolean') return { type, ...common };
  const ends =
    isNumberType(type) && type !== 'float64' ? rangeOf(type).map((end) => Number(scaled(end, param))) : [-1e20, 1e20];
  const whole = param.whole ?? (isWhole(type) && Number.isInteger(scale ?? 1) && Number.isInteger(offset ?? 0));
  const [minimum, maximum] = [
    Math.max(Math.min(...ends), param.min ?? -Infinity),
    Math.min(Math.max(...ends), param.max ?? Infinity),
  ];
  return { type: whole ? 'integer' : 'number', minimum, maximum, ...common };
}

const unlabelled = (value: unknown, param: Param): unknown =>
  Object.entries(param.enum ?? {}).find(([, label]) => label === value)?.[0] ?? value;

/** The number that the device gets. It is not rounded in silence. */
export function rawValue(name: string, value: unknown, param: Param): number {
  const raw = unscaled(Number(unlabelled(value, param)), param);
  if (!isWhole(param.type)) return raw;
  if (Math.abs(raw - Math.round(raw)) < 1e-6) return Math.round(raw);
  throw fault('BAD_PARAMS', `${name} must be in steps of ${param.scale ?? 1}`);
}

function asText(name: string, value: unknown, param: Param): Uint8Array {
  if (param.type === 'text') return fromText(String(unlabelled(value, param)));
  const raw = rawValue(name, value, param);
  const { digits, decimals } = param;
  return fromText(
    raw.toLocaleString('en', {
      useGrouping: false,
      minimumIntegerDigits: digits,
      minimumFractionDigits: decimals,
      maximumFractionDigits: decimals ?? 20,
    }),
  );
}

type Part = (values: Params) => Uint8Array;

/** Turns `text: "CAL {grams}"` or `hex: "66 {ticks}"` into a function from parameters to bytes. */
export function compileTemplate(
  where: string,
  { text, hex, params = {} }: { text?: string; hex?: string; params?: Record<string, Param> },
  byteOrder: ByteOrder,
  /** Fills `{address}`, unless a parameter has that name. */
  address?: number,
): Part {
  if ((text === undefined) === (hex === undefined))
    throw new ConfigError([], `${where} needs exactly one of text and hex`);
  const literal = (part: string): Part => {
    if (hex !== undefined && !HEX.test(part)) throw new Error(`${where}: "${part.trim()}" is not bytes in hex`);
    if (/[^\0-\xff]/.test(part)) throw new Error(`${where}: text must be Latin-1; give other bytes in hex`);
    return () => (hex === undefined ? fromText(part) : fromHex(part));
  };
  const placeholder = (name: string): Part => {
    const param = Object.hasOwn(params, name) ? params[name] : undefined;
    if (!param && name === 'address' && address !== undefined)
      return literal(hex === undefined ? String(address) : address.toString(16).padStart(2, '0'));
    if (!param) throw new Error(`${where}: {${name}} is not among its params`);
    const type = param.type === 'boolean' ? 'uint8' : param.type;
    if (hex === undefined || type === 'text') return (values) => asText(name, values[name], param);
    if (!isNumberType(type)) throw new Error(`${where}: in hex, {${name}} needs a type with a size, such as int16`);
    return (values) =>
      writeNumber(rawValue(name, values[name], param), { ...param, type, byteOrder: param.byteOrder ?? byteOrder });
  };
  const parts = under([hex === undefined ? 'text' : 'hex'], () =>
    (text ?? hex ?? '').split(PLACEHOLDER).map((part, index) => (index % 2 ? placeholder(part) : literal(part))),
  );
  return (values) => concat(...parts.map((part) => part(values)));
}

/** The JSON Schemas of a command's parameters. */
export function schemasOf(params: Record<string, Param>): Record<string, Record<string, unknown>> {
  return Object.fromEntries(Object.entries(params).map(([name, param]) => [name, jsonSchemaOf(param)]));
}

/** What an offer says of a command's timeout. */
export const noticeable = (timeout: number | undefined): number | undefined =>
  timeout && timeout > 2000 ? timeout / 1000 : undefined;
