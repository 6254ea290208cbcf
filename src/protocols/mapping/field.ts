import { z } from 'zod';
import { type Bits, isNumberType, NUMBER_TYPES, orderKeys, SIZES } from './numbers.ts';
import { patternSchema } from './pattern.ts';
import { ruleKeys } from './rule.ts';

export const bitsSchema = z.unknown().transform((given, context): Bits => {
  const [, first, last = first] = /^(\d\d?)(?:-(\d\d?))?$/.exec(String(given)) ?? [];
  if (!first) context.addIssue({ code: 'custom', message: 'must be a bit such as 3, or a range such as 4-7' });
  return [Math.min(Number(first), Number(last)), Math.max(Number(first), Number(last))];
});

const fieldKeys = z.strictObject({
  at: z.int().min(-255).max(65_535).optional(),
  pattern: patternSchema.optional(),
  column: z.int().min(0).optional(),
  key: z.union([z.string(), z.array(z.string()).min(1).max(16)]).optional(),
  /** Which of a key's values, in a format that gives several. */
  part: z.int().min(0).optional(),
  type: z.enum([...NUMBER_TYPES, 'bcd', 'number', 'hex', 'binary', 'text']).optional(),
  length: z.int().min(1).max(4096).optional(),
  bits: bitsSchema.optional(),
  /** Of `hex` and `binary`: the digits are a two's complement. */
  signed: z.boolean().optional(),
  ...orderKeys,
  ...ruleKeys,
  /** The expressions of later frames may name it. */
  keep: z.boolean().optional(),
});
export type Field = z.output<typeof fieldKeys>;

export const typeOf = ({ type, at }: Field): NonNullable<Field['type']> =>
  type ?? (at === undefined ? 'number' : 'uint8');

export const hasPlace = ({ at, pattern, column, key }: Field): boolean =>
  (at ?? pattern ?? column ?? key) !== undefined;

/** How many bytes a field takes at an offset; undefined if that depends on the payload. */
export function sizeOf(field: Field): number | undefined {
  const type = typeOf(field);
  return isNumberType(type) ? SIZES[type] : type === 'bcd' ? (field.length ?? 1) : field.length;
}

export function bitsFit({ bits, type }: Pick<Field, 'bits'> & { type: string }): boolean {
  if (!bits || ['number', 'hex', 'binary'].includes(type)) return true;
  return isNumberType(type) && !type.startsWith('float') && !(bits[1] >= SIZES[type] * 8);
}

/** Says where in a payload a value stands, and how to read it. */
export const fieldSchema = fieldKeys
  .refine(
    ({ at, pattern, column, key }) => [at, pattern, column, key].filter((place) => place !== undefined).length < 2,
    'takes only one of at, pattern, column and key',
  )
  .refine(
    ({ type = '', pattern, column, key }) =>
      !(isNumberType(type) || type === 'bcd') || (pattern ?? column ?? key) === undefined,
    'reads text, so its type must be number, hex, binary or text',
  )
  .refine((field) => bitsFit({ ...field, type: typeOf(field) }), {
    path: ['bits'],
    message: 'must lie inside an integer type',
  })
  .refine(({ signed, type }) => !signed || type === 'hex' || type === 'binary', {
    path: ['signed'],
    message: 'goes with the types hex and binary',
  });
