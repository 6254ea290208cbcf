import { z } from 'zod';
import { fromHex, HEX } from '../bytes.ts';
import { byteOrder, interval, type OptionsOf } from '../options.ts';
import { fieldSchema, patternSchema } from './field.ts';
import { paramSchema } from './template.ts';

export const metricName = z.string().regex(/^[^\p{Cc}\p{Cs}]{1,128}$/u, 'must be 1 to 128 characters on one line');

const matchKeys = {
  match: patternSchema.optional(),
  prefix: z.string().regex(HEX, 'must be bytes in hex, such as "01 ff"').transform(fromHex).optional(),
  length: z.int().min(0).optional(),
};
const layoutKeys = {
  metrics: z.record(metricName, fieldSchema).optional(),
  separator: z.string().min(1).optional(),
  format: z.enum(['key-value', 'json']).optional(),
  byteOrder: byteOrder.optional(),
};
const templateKeys = { text: z.string().optional(), hex: z.string().optional() };
export const canIdentifier = z
  .int()
  .min(0)
  .max(2 ** 29 - 1);
const canKeys = { id: canIdentifier.optional(), extended: z.boolean().optional() };
type CanKeys = typeof canKeys;

function keysWith(can: CanKeys) {
  const message = z.strictObject({ ...matchKeys, ...can, ...layoutKeys });
  const poll = z.strictObject({ every: interval, ...templateKeys, ...can });
  const error = z.strictObject({
    ...matchKeys,
    ...can,
    code: z.union([z.int(), z.string().min(1).max(128), fieldSchema]).optional(),
    name: z.string().min(1).max(128).optional(),
    description: z.string().max(1024).default(''),
  });
  const command = z.strictObject({
    description: z.string().max(1024).default(''),
    ...templateKeys,
    ...can,
    params: z.record(z.string().regex(/^[A-Za-z]\w*$/, 'must be letters, digits or "_"'), paramSchema).default({}),
    reply: z.union([z.boolean(), message]).optional(),
    timeout: interval.optional(),
    retries: z.int().min(0).max(100).optional(),
    setting: z.boolean().default(false),
    instructions: z.string().max(1024).optional(),
  });
  return {
    ...layoutKeys,
    messages: z.array(message).max(1000).default([]),
    errors: z
      .array(error.refine(({ match, prefix, id }) => (match ?? prefix ?? id) !== undefined, 'needs match or prefix'))
      .max(1000)
      .default([]),
    poll: z
      .union([poll, z.array(poll).max(100)], 'must be like { every: 1s, text: "…" }')
      .default([])
      .transform((polls) => [polls].flat()),
    commands: z
      .record(z.string(), command)
      .refine((commands) => Object.keys(commands).length <= 200, 'must have at most 200 entries')
      .default({}),
  };
}

/** The keys with which edge.yaml describes what a device says, and what can be said to it. */
export const descriptionKeys = keysWith({} as CanKeys);
/** The same, with identifiers. */
export const canDescriptionKeys = keysWith(canKeys);

export type Description = OptionsOf<typeof descriptionKeys>;
export type MessageLayout = Description['messages'][number];

/** What a frame carries. `id` is a CAN identifier, with bit 31 set if it is extended. */
export interface Payload {
  bytes: Uint8Array;
  id?: number;
}

export const EXTENDED = 2 ** 31;

/** An identifier above 11 bits can only be an extended one. */
export function canId({ id, extended }: { id?: number; extended?: boolean }): number | undefined {
  return id !== undefined && (extended || id > 0x7ff) ? id + EXTENDED : id;
}
