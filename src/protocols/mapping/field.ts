import { z } from 'zod';
import { toText, view } from '../bytes.ts';
import type { ByteOrder } from '../options.ts';
import { isNumberType, NUMBER_TYPES, orderKeys, readNumber, SIZES, scaled, scaleKeys } from './numbers.ts';

export const patternSchema = z.string().transform((source, context) => {
  try {
    return new RegExp(source);
  } catch (error) {
    context.addIssue({ code: 'custom', message: (error as Error).message });
    return z.NEVER;
  }
});

export const bitsSchema = z.unknown().transform((given, context): [low: number, high: number] => {
  const [, first, last = first] = /^(\d\d?)(?:-(\d\d?))?$/.exec(String(given)) ?? [];
  if (!first) context.addIssue({ code: 'custom', message: 'must be a bit such as 3, or a range such as 4-7' });
  return [Math.min(Number(first), Number(last)), Math.max(Number(first), Number(last))];
});

const fieldKeys = z.strictObject({
  at: z.int().min(0).max(65_535).optional(),
  pattern: patternSchema.optional(),
  column: z.int().min(0).optional(),
  key: z.string().optional(),
  type: z.enum([...NUMBER_TYPES, 'number', 'hex', 'text']).optional(),
  length: z.int().min(1).max(4096).optional(),
  bits: bitsSchema.optional(),
  ...orderKeys,
  ...scaleKeys,
});
export type Field = z.output<typeof fieldKeys>;

export function bitsFit({ bits, type }: Pick<Field, 'bits'> & { type: string }): boolean {
  return !bits || (isNumberType(type) && !type.startsWith('float') && !(bits[1] >= SIZES[type] * 8));
}

/** Says where in a payload a value stands, and how to read it. */
export const fieldSchema = fieldKeys
  .refine(
    ({ at, pattern, column, key }) => [at, pattern, column, key].filter((place) => place !== undefined).length < 2,
    'takes only one of at, pattern, column and key',
  )
  .refine(
    ({ type, pattern, column, key }) => !isNumberType(type ?? '') || (pattern ?? column ?? key) === undefined,
    'reads text, so its type must be number, hex or text',
  )
  .refine((field) => bitsFit({ ...field, type: typeOf(field) }), {
    path: ['bits'],
    message: 'must lie inside an integer type',
  });

const typeOf = ({ type, at }: Field): NonNullable<Field['type']> => type ?? (at === undefined ? 'number' : 'uint8');

/** A payload, taken apart only as far as its fields ask. */
export interface Source {
  bytes: Uint8Array;
  byteOrder: ByteOrder;
  separator: string;
  keys?: Map<string, unknown>;
}

/** `unreadable` is text that stands where a number should. */
export type FieldValue = { value: number | string } | { unreadable: string } | undefined;

const DECIMAL = /^[+-]? *(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?$/i;

export function parseDecimal(text: string): number | bigint | undefined {
  if (!DECIMAL.test(text)) return undefined;
  const plain = text.replaceAll(' ', '').replace(',', '.');
  return /^[+-]?\d{16,}$/.test(plain) ? BigInt(plain) : Number(plain);
}

function textAt({ at, length, pattern, column, key }: Field, { bytes, separator, keys }: Source): string | undefined {
  if (key !== undefined) {
    const found = keys?.get(key);
    return found == null ? undefined : String(typeof found === 'boolean' ? Number(found) : found);
  }
  const text = toText(bytes);
  if (column !== undefined) return (separator === ' ' ? text.trim().split(/\s+/) : text.split(separator))[column];
  if (!pattern) return text.slice(at, length && (at ?? 0) + length).replace(/\0[\s\S]*/, '');
  const match = pattern.exec(text);
  return match?.[match.length > 1 ? 1 : 0];
}

/** Undefined if the payload does not have the field, or leaves it empty. */
export function readField(field: Field, source: Source): FieldValue {
  const type = typeOf(field);
  if (isNumberType(type)) {
    const { at = 0, byteOrder = source.byteOrder, wordOrder, bits } = field;
    if (at + SIZES[type] > source.bytes.length) return undefined;
    return {
      value: scaled(readNumber(view(source.bytes, at, at + SIZES[type]), { type, byteOrder, wordOrder }, bits), field),
    };
  }
  const text = textAt(field, source)?.trim();
  if (!text) return undefined;
  if (type === 'text') return { value: text };
  const hex = /^(?:0x)?([\da-f]+)$/i.exec(text)?.[1];
  const raw = type === 'hex' ? hex && BigInt(`0x${hex}`) : parseDecimal(text);
  return raw === undefined || raw === '' ? { unreadable: text } : { value: scaled(raw, field) };
}
