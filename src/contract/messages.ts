import { z } from 'zod';
import { DAY_MS, HOUR_MS } from '../base/duration.ts';
import { excerpt } from './json.ts';
import { nameSchema } from './names.ts';
import { capabilitiesSchema, listOf, streamSchema } from './records.ts';
import { configReportSchema, versionSchema } from './remote-config.ts';

/** The format of the JSON messages below. Fields may be added without raising it. */
export const WIRE_VERSION = 1;
/** The format that packs records and their acknowledgements: see `wire2`. It leaves the other messages JSON. */
export const BINARY_VERSION = 2;
export const MAX_RECORDS_PER_MESSAGE = 20_000;
/** The longest that a gateway stays silent, unless its status has a `pace`. */
export const STATUS_INTERVAL_MS = 5000;
/** With a `pace`, an unchanged status comes so often, or after `quiet` if that is longer. */
export const ROUTINE_STATUS_MS = 60_000;
/** The slowest line that is told from a dead one, in bytes a millisecond. */
export const SLOWEST_RATE = 0.25;
/** How many good frames of a link are kept, and how many bad ones. */
export const FRAME_RING = 100;

const v = z.literal(WIRE_VERSION, {
  error: (issue) =>
    `in JSON this release reads format ${WIRE_VERSION}, not ${excerpt(issue.input).slice(0, 32)}; upgrade the receiver`,
});
const count = z.int().nonnegative();
const instant = z.number().min(0).max(1e14);

export const recordsMessageSchema = z.object({
  v,
  stream: streamSchema,
  /** The number of the first record; the others follow without a hole. */
  seq: count.max(2 ** 52),
  /** Milliseconds to add to each record's time. */
  clockOffset: z.number().default(0),
  // Records are checked one by one, so that a bad one does not sink the rest.
  records: z.custom<unknown[]>(
    (records) => Array.isArray(records) && records.length > 0 && records.length <= MAX_RECORDS_PER_MESSAGE,
    `must be a list of 1 to ${MAX_RECORDS_PER_MESSAGE} records`,
  ),
});

/** Both ends are inclusive. */
export type Range = [first: number, last: number];
export const ackMessageSchema = z.object({ v, stream: streamSchema, ranges: z.array(z.tuple([count, count])) });
export type AckMessage = z.infer<typeof ackMessageSchema>;

export const linkStateSchema = z.object({
  name: nameSchema,
  driver: z.string().max(256),
  address: z.string().max(1024),
  state: z.enum(['open', 'closed']),
  error: z.string().max(1024).nullable().default(null),
});
export type LinkState = z.infer<typeof linkStateSchema>;

export const spoolStateSchema = z.object({
  records: count,
  bytes: count,
  oldest: z.number().nullable(),
  /** Beyond these, the oldest records go. A gateway that tells them also says when it is `behind`. */
  maxBytes: count.optional(),
  /** Records are waiting that newer ones may overtake. */
  behind: z.boolean().optional(),
});
export type SpoolState = z.infer<typeof spoolStateSchema>;

const span = count.max(7 * DAY_MS);
/** In milliseconds: the longest that a gateway stays silent, and that it keeps readings and counters to itself. */
const paceSchema = z.object({ quiet: span.max(HOUR_MS), readings: span, counters: span });
export type GatewayPace = z.infer<typeof paceSchema>;

export const trafficSchema = z.object({ sent: count, received: count });
export type Traffic = z.infer<typeof trafficSchema>;

/** Of the streams that a gateway tells of, and of the ranges in each. */
export const MAX_KEPT = 2000;
const streamRangesSchema = z.object({
  stream: streamSchema,
  ranges: listOf(
    z.tuple([count, count]).refine(([first, last]) => first <= last, 'must not end before it begins'),
    MAX_KEPT,
  ),
});
/** `ranges` are acknowledged, and can be sent again. So many first records of the stream are `gone` from the spool. */
const keptStreamSchema = streamRangesSchema.extend({
  gone: z.object({ records: count.min(1), from: z.number(), to: z.number() }).optional(),
});
export type KeptStream = z.infer<typeof keptStreamSchema>;
/** It is `settled` unless records that count as gone, or the gaps that tell of them, may still be on their way. */
const keptSchema = z.object({ streams: listOf(keptStreamSchema, MAX_KEPT), settled: z.boolean() });
export type KeptRecords = z.infer<typeof keptSchema>;

export const statusMessageSchema = z.object({
  v,
  online: z.boolean(),
  stream: streamSchema,
  /** Any number; it comes back on the clock topic. */
  echo: z.number().optional(),
  version: z.string().max(64).optional(),
  /** What the gateway's system clock shows. */
  time: z.number().optional(),
  /** How far that is ahead of the time that the agent goes by; absent until it has been told the time. */
  clockSkewMs: z.number().optional(),
  spool: spoolStateSchema.optional(),
  links: listOf(linkStateSchema, 256).optional(),
  /** Says that it can speak version 2, and answers asks. It then leaves out `links` that have not changed. */
  pace: paceSchema.optional(),
  /** MQTT bytes since its stream began. */
  traffic: trafficSchema.optional(),
  /** Comes with `links`. Released gateways could send anything under this name. */
  config: configReportSchema.optional().catch(undefined),
  /** Comes with `links`: the further asks that it answers, `kept` and `password`. */
  answers: listOf(nameSchema, 16).optional().catch(undefined),
  /** Comes with `links`. While it stays the same, `kept` accounts for all that was acknowledged. */
  keptId: nameSchema.optional().catch(undefined),
  kept: keptSchema.optional().catch(undefined),
  /** The digest of a new password, once that is on its disk. */
  passwordDigest: z.string().max(64).optional().catch(undefined),
});
export type StatusMessage = z.infer<typeof statusMessageSchema>;

export const clockMessageSchema = z.object({
  v,
  stream: streamSchema,
  echo: z.number(),
  now: instant,
  /** The highest version that the backend takes; only for a status with a `pace`. */
  wire: z.number().optional(),
});
export type ClockMessage = z.infer<typeof clockMessageSchema>;

/**
 * Also on the clock topic: `status`, `all` for that and whatever has gathered, `frames`, `links` for a status with
 * their text, `apply` with a `config`, `kept` for a status with that, `resend` with what is `missing`, or `password`
 * with a new one. Others are ignored.
 */
export const requestMessageSchema = z.object({
  v,
  ask: z.string(),
  link: z.string().optional(),
  config: versionSchema.optional(),
  missing: listOf(streamRangesSchema, MAX_KEPT).optional(),
  password: z.string().min(1).max(256).optional(),
});
export type RequestMessage = z.infer<typeof requestMessageSchema>;

const rawFrameSchema = z.object({
  link: nameSchema,
  /** Counts the link's good frames, or its bad ones if there is a `reason`. */
  n: count,
  /** Counts both. */
  order: count,
  time: instant,
  direction: z.enum(['in', 'out']),
  bytes: z.string().regex(/^[0-9a-f]{0,1024}$/),
  meaning: z.string().max(1024).optional(),
  reason: z.string().max(64).optional(),
});
export type RawFrame = z.infer<typeof rawFrameSchema>;
export const framesMessageSchema = z.object({
  v,
  frames: listOf(rawFrameSchema, 1000),
  /** Set on the last message of the answer to an ask. */
  answered: z.boolean().optional(),
});

export const commandMessageSchema = z.object({
  v,
  id: z.uuid(),
  device: nameSchema,
  name: nameSchema,
  params: z.record(z.string(), z.unknown()),
  /** On the backend's clock. */
  expiresAt: instant,
  /** The gateway's stream when this command was first sent. */
  firstStream: streamSchema.optional(),
});
export type CommandMessage = z.infer<typeof commandMessageSchema>;

export const deviceStatusSchema = z.object({
  online: z.boolean().default(true),
  commands: capabilitiesSchema.optional(),
});

/** The first thing wrong with a value, as one line. */
export function firstIssue(error: z.ZodError): string {
  const issue = error.issues[0];
  return issue?.path.length
    ? `${issue.path.join('.').slice(0, 256)}: ${issue.message}`
    : (issue?.message ?? 'not valid');
}

export function parseMessage<T>(
  schema: z.ZodType<T>,
  payload: string,
  parse: (text: string) => unknown = JSON.parse,
): { message: T } | { reason: string } {
  let json: unknown;
  try {
    json = parse(payload);
  } catch (error) {
    return { reason: `not JSON: ${(error as Error).message}` };
  }
  const parsed = schema.safeParse(json);
  return parsed.success ? { message: parsed.data } : { reason: firstIssue(parsed.error) };
}
