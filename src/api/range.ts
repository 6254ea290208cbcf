// The `from`, `to` and `tz` of a query.

import { z } from 'zod';
import { parseDuration } from '../base/duration.ts';
import { UserError } from '../base/errors.ts';
import { epochMs, type Instant, iso, parseRfc3339 } from '../base/time.ts';
import { Zone } from '../base/zone.ts';
import type { Clock } from '../platform/clock.ts';

export const rangeKeys = {
  from: z
    .string()
    .optional()
    .describe('Inclusive. RFC 3339, a date, seconds or milliseconds since 1970, `now`, or like `-24h`'),
  to: z.string().optional().describe('Exclusive'),
  tz: z
    .string()
    .optional()
    .meta({ default: 'UTC', description: 'An IANA zone, for a date or a time without an offset' }),
};

function isZone(name: string): boolean {
  try {
    return Boolean(new Zone(name));
  } catch {
    return false;
  }
}

/** An IANA zone, in a body. */
export const zoneKey = z
  .string('must be a time zone such as Europe/Berlin')
  .max(64)
  .refine(isZone, 'must be a time zone such as Europe/Berlin');

/** A `from` or a `to` in a body, where it may be a number. */
export const boundSchema = z.union([z.string(), z.number()], 'must be a time').transform(String);

/** A time that is to come, in a body. */
export const instantSchema = z.string().transform((text, context) => {
  const parsed = parseRfc3339(text);
  if ('time' in parsed && parsed.time >= 0 && parsed.time < Date.UTC(10_000, 0)) return iso(parsed.time);
  context.addIssue({ code: 'custom', message: 'must be a time such as 2026-12-24T18:00:00Z' });
  return z.NEVER;
});

/** A date is in UTC unless there is a zone. A time without an offset needs one. */
function parseWritten(text: string, zone: Zone | undefined): Instant {
  const isDate = /^\d{4}-\d\d-\d\d$/.test(text);
  const wall = parseRfc3339(isDate ? `${text}T00:00Z` : `${text}Z`);
  if (zone && 'time' in wall) return { time: zone.firstReaching(wall.time) };
  return isDate ? wall : parseRfc3339(text);
}

function parseAny(text: string, now: number, zone: Zone | undefined): Instant {
  if (text === 'now') return { time: now };
  if (/^(19|20)\d\d(\d{4})?$/.test(text))
    return { reason: `${text} would be seconds since 1970; write a date like 2026-12-21` };
  const ago = parseDuration(/^(?:now)?-(.*)/.exec(text)?.[1] ?? '');
  if (ago >= 0) return { time: Math.round(now - ago) };
  return /^\d+(\.\d+)?$/.test(text) ? { time: epochMs(Number(text)) } : parseWritten(text, zone);
}

export function parseBound(text: string, now: number, zone?: Zone): Instant {
  const parsed = parseAny(text, now, zone);
  if ('reason' in parsed) return parsed;
  return parsed.time < Date.UTC(10_000, 0)
    ? { time: Math.max(parsed.time, 0) }
    : { reason: `${text.slice(0, 64)} is after the year 9999` };
}

type Asked = { from?: string; to?: string; tz?: string };

/** `key` is for the message. */
export function timeOf(key: string, text: string, tz: string | undefined, now: number): number {
  const parsed = parseBound(text, now, tz === undefined ? undefined : new Zone(tz));
  if ('reason' in parsed) throw new UserError(`${key}: ${parsed.reason}`);
  return parsed.time;
}

export function rangeOf(query: Asked & Record<'from' | 'to', string>, clock: Clock): Record<'from' | 'to', number>;
export function rangeOf(query: Asked, clock: Clock): Record<'from' | 'to', number | undefined>;
export function rangeOf({ from, to, tz }: Asked, clock: Clock): Record<'from' | 'to', number | undefined> {
  const [now, zone] = [clock.now(), tz === undefined ? undefined : new Zone(tz).name];
  return {
    from: from === undefined ? undefined : timeOf('from', from, zone, now),
    to: to === undefined ? undefined : timeOf('to', to, zone, now),
  };
}
