import { z } from 'zod';
import { oneOrMore } from '../options.ts';
import { scaleKeys } from './numbers.ts';

export const metricName = z.string().regex(/^[^\p{Cc}\p{Cs}]{1,128}$/u, 'must be 1 to 128 characters on one line');
export const identifier = z.string().regex(/^[A-Za-z]\w*$/, 'must be letters, digits or "_"');

export const expression = z
  .union([z.string(), z.number(), z.boolean()], 'must be an expression; put it in quotes if it begins with a sign')
  .transform(String);

const scalar = z.union([z.number(), z.nan(), z.string()], 'must be a number or a text');
const faultRow = z.tuple([z.string().min(1).max(128), z.string().max(1024)], 'must be like [NAME, what it means]');
export const faultTable = z.record(z.string(), faultRow);
export const enumeration = z.record(z.string(), z.union([z.number(), z.string(), z.boolean()]));

/** What becomes of a raw value, wherever it was read. */
export const ruleKeys = {
  missing: oneOrMore(z.array(scalar).max(64), 'must be a number, a text or a list of them').optional(),
  when: expression.optional(),
  value: expression.optional(),
  exponent: expression.optional(),
  ...scaleKeys,
  enum: enumeration.optional(),
  time: expression.optional(),
  codes: faultTable.optional(),
  flags: z.record(z.string().regex(/^\d{1,3}$/, 'must be the number of a bit'), faultRow).optional(),
};

export type Rule = { [Key in keyof typeof ruleKeys]?: z.output<(typeof ruleKeys)[Key]> } & { keep?: boolean };

/** Numbers and texts that a device's expressions may name. */
export const constantsSchema = z.record(identifier, z.union([z.number(), z.string()])).default({});
