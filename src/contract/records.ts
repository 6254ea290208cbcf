import { z } from 'zod';
import { nameSchema } from './names.ts';

export const MAX_TEXT_LENGTH = 4096;
/** Keeps every sum of readings finite. */
export const MAX_MAGNITUDE = 1e290;

/** By far the commonest record, hence the shortest. With `ownTime`, the device's, `time` only says when it was heard. */
export type ReadingRecord = [time: number, device: string, metric: string, value: number | string, ownTime?: number];

const time = z.number();
const count = z.int().nonnegative();
const label = z.string().min(1).max(128);
export const streamSchema = nameSchema;

export const MAX_COUNTERS = 1000;

/** Looks no further than one item past the limit; a plain array schema would first find fault with each. */
export function listOf<Item extends z.ZodType>(item: Item, most: number): z.ZodType<z.output<Item>[]> {
  return z.preprocess((given) => (Array.isArray(given) ? given.slice(0, most + 1) : given), z.array(item).max(most));
}

export const lineSchema = (most: number): z.ZodString =>
  z
    .string()
    .max(most)
    .regex(/^[^\p{Cc}\p{Cs}]*$/u, 'must be text on one line');

export const faultSchema = z.object({
  code: z.union([z.int(), label]),
  name: label,
  description: z.string().max(1024),
  value: z.union([z.number(), z.string().max(MAX_TEXT_LENGTH)]).optional(),
});
export type Fault = z.infer<typeof faultSchema>;

export const capabilitySchema = z.object({
  name: nameSchema,
  description: z.string().max(1024).default(''),
  /** JSON Schema of the command's parameters. */
  params: z.record(z.string(), z.unknown()).default({ type: 'object' }),
  setting: z.boolean().default(false),
  /** Seconds the command takes when all goes well, if that is long enough to notice. */
  duration: z.number().min(0).max(86_400).optional(),
  /** What a person has to do while it runs. */
  instructions: z.string().max(1024).optional(),
});
export type Capability = z.infer<typeof capabilitySchema>;
export const capabilitiesSchema = listOf(capabilitySchema, 256);

const params = z.record(z.string(), z.unknown());
export const deviceStateSchema = z.object({
  settings: z
    .record(z.string(), z.object({ desired: params, applied: params.nullable(), error: faultSchema.nullable() }))
    .default({}),
  /** Commands that a person has to start before the device works, such as `calibrate`. */
  needs: listOf(nameSchema, 16).default([]),
});
export type DeviceState = z.infer<typeof deviceStateSchema>;

export const reportSchema = z.object({
  id: z.uuid(),
  status: z.enum(['acknowledged', 'succeeded', 'failed', 'expired', 'unknown']),
  result: z.unknown().optional(),
  error: faultSchema.optional(),
  attempts: count.max(1_000_000).optional(),
});
export type Report = z.infer<typeof reportSchema>;

export const eventRecordSchema = z.discriminatedUnion('type', [
  z.object({ type: z.literal('error'), time, device: nameSchema, ...faultSchema.shape }),
  z.object({
    type: z.literal('counters'),
    time,
    /** `name` is a device's or a link's. */
    of: z.enum(['device', 'link']),
    name: nameSchema,
    /** Increases since the previous counters record. */
    counts: z.record(z.string().regex(/^[A-Za-z][\w.-]{0,79}$/), count),
  }),
  z.object({
    type: z.literal('device'),
    time,
    device: nameSchema,
    driver: z.string().max(256),
    link: nameSchema,
    units: z.record(z.string(), z.string().max(64)).default({}),
    commands: capabilitiesSchema.default([]),
  }),
  z.object({ type: z.literal('state'), time, device: nameSchema, ...deviceStateSchema.shape }),
  z.object({ type: z.literal('command'), time, ...reportSchema.shape }),
  z.object({
    type: z.literal('gap'),
    time,
    reason: label,
    detail: z.string().max(1024).optional(),
    /** Absent when the number is not known. */
    records: count.optional(),
    range: z
      .object({ stream: streamSchema, first: count, last: count, from: time, to: time })
      .refine((range) => range.first <= range.last, 'first must not be above last')
      .optional(),
  }),
]);
export type EventRecord = z.infer<typeof eventRecordSchema>;
export type GatewayRecord = ReadingRecord | EventRecord;

/** As `JSON.stringify`, which would turn a reading of -0 into 0. */
export function recordJson(record: GatewayRecord): string {
  if (!Array.isArray(record) || !Object.is(record[3], -0)) return JSON.stringify(record);
  return `[${record.map((part, place) => (place === 3 ? '-0.0' : JSON.stringify(part ?? null))).join()}]`;
}
