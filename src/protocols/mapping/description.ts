import { z } from 'zod';
import { fromHex, HEX } from '../bytes.ts';
import { FORMAT_NAMES } from '../formats/registry.ts';
import { byteOrder, interval, type OptionsOf, oneOrMore } from '../options.ts';
import { fieldSchema } from './field.ts';
import { patternSchema } from './pattern.ts';
import { constantsSchema, expression, faultTable, identifier, metricName } from './rule.ts';
import { paramsKey } from './template.ts';

const frame = z.string().optional();
const matchKeys = {
  frame,
  match: patternSchema.optional(),
  prefix: z.string().regex(HEX, 'must be bytes in hex, such as "01 ff"').transform(fromHex).optional(),
  length: z.int().min(0).optional(),
};
const valueKeys = {
  fields: z.record(identifier, fieldSchema).optional(),
  metrics: z.record(metricName, fieldSchema).optional(),
  when: expression.optional(),
  time: expression.optional(),
};
const group = z.strictObject({
  count: expression,
  /** Where the first item begins, and how far apart items are: in bytes, or in columns. */
  from: expression.default('0'),
  step: expression.default('1'),
  /** The number of the first item. */
  first: expression.default('1'),
  /** What tells the things apart whose items give the same names, such as a serial number. */
  identity: expression.optional(),
  ...valueKeys,
});

const layoutKeys = {
  ...valueKeys,
  repeat: oneOrMore(z.array(group).max(16), 'must be like { count: 4, from: 2, step: 2, metrics: … }').optional(),
  origin: z.int().min(-255).max(65_535).optional(),
  separator: z.string().min(1).optional(),
  format: z.enum(FORMAT_NAMES).optional(),
  /** With a format: keys that no metric names become metrics too. */
  others: z.boolean().optional(),
  byteOrder: byteOrder.optional(),
};
const templateKeys = { text: z.string().optional(), hex: z.string().optional(), frame };
export const canIdentifier = z
  .int()
  .min(0)
  .max(2 ** 29 - 1);
const canKeys = { id: canIdentifier.optional(), extended: z.boolean().optional() };
type CanKeys = typeof canKeys;

/** What a command has, whatever carries it. */
export const commandKeys = {
  description: z.string().max(1024).default(''),
  params: paramsKey,
  timeout: interval.optional(),
  instructions: z.string().max(1024).optional(),
};

export function commandsOf<Command extends z.ZodType>(command: Command) {
  return z
    .record(z.string(), command)
    .refine((commands) => Object.keys(commands).length <= 200, 'must have at most 200 entries')
    .default({});
}

function keysWith(can: CanKeys) {
  const message = z.strictObject({ ...matchKeys, ...can, ...layoutKeys });
  const requestKeys = {
    ...templateKeys,
    ...can,
    reply: z.union([z.boolean(), message]).optional(),
    timeout: interval.optional(),
  };
  const greeting = z.strictObject({ ...requestKeys, again: interval.optional() });
  const poll = z.strictObject({ every: interval, ...requestKeys });
  const error = z.strictObject({
    ...matchKeys,
    ...can,
    code: z.union([z.int(), z.string().min(1).max(128), fieldSchema]).optional(),
    codes: faultTable.optional(),
    name: z.string().min(1).max(128).optional(),
    description: z.string().max(1024).default(''),
  });
  const command = z.strictObject({
    ...commandKeys,
    ...requestKeys,
    /** What the reply's fields have to say, of the parameters too. */
    succeeds: expression.optional(),
    retries: z.int().min(0).max(100).optional(),
    setting: z.boolean().default(false),
  });
  return {
    frame,
    ...layoutKeys,
    constants: constantsSchema,
    messages: z.array(message).max(1000).default([]),
    errors: z
      .array(
        error.refine(
          ({ match, prefix, id, frame }) => (match ?? prefix ?? id ?? frame) !== undefined,
          'needs match or prefix',
        ),
      )
      .max(1000)
      .default([]),
    wake: z.strictObject(requestKeys).optional(),
    onOpen: oneOrMore(z.array(greeting).max(100), 'must be like { text: "…" }').default([]),
    poll: oneOrMore(z.array(poll).max(100), 'must be like { every: 1s, text: "…" }').default([]),
    commands: commandsOf(command),
  };
}

/** The keys with which edge.yaml describes what a device says, and what can be said to it. */
export const descriptionKeys = keysWith({} as CanKeys);
/** The same, with identifiers. */
export const canDescriptionKeys = keysWith(canKeys);

export type Description = OptionsOf<typeof descriptionKeys> & { address?: number };
export type MessageLayout = Description['messages'][number];

/** Whether a device's own keys describe a message, beside those under `messages`. */
export const hasOwnLayout = ({ metrics, format, fields, repeat }: MessageLayout): boolean =>
  Boolean(metrics ?? format ?? fields ?? repeat);

/** What a frame carries. `id` is a CAN identifier, with bit 31 set if it is extended; `frame` names a kind of frame. */
export interface Payload {
  bytes: Uint8Array;
  id?: number;
  frame?: string;
}

export const EXTENDED = 2 ** 31;

/** An identifier above 11 bits can only be an extended one. */
export function canId({ id, extended }: { id?: number; extended?: boolean }): number | undefined {
  return id !== undefined && (extended || id > 0x7ff) ? id + EXTENDED : id;
}
