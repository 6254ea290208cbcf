// What is asked of a device, whether by hand, by a batch, by a schedule or by a rule.
import { z } from 'zod';
import type { Caller } from '../api/caller.ts';
import { instantSchema } from '../api/range.ts';
import { DAY_MS } from '../base/duration.ts';
import { UserError } from '../base/errors.ts';
import { firstInexact, isTooDeep, MAX_DEPTH } from '../contract/json.ts';
import { nameSchema } from '../contract/names.ts';

export const MAX_BODY_BYTES = 64 * 1024;
const FURTHEST_MS = 366 * DAY_MS;
const TTL_RULE = 'must be a number of seconds, above 0 and up to 30 days';

function problemOf(params: unknown): string | undefined {
  if (isTooDeep(params)) return `must be nested no more than ${MAX_DEPTH} deep`;
  const inexact = firstInexact(params);
  return inexact && `${inexact.slice(0, 64)} would not reach the device as it is; send it as text`;
}

export const ttlSchema = z
  .number(TTL_RULE)
  .positive(TTL_RULE)
  .max(30 * 86_400, TTL_RULE);

export const orderSchema = z.strictObject({
  name: nameSchema,
  params: z
    .record(z.string(), z.unknown())
    .refine((params) => !problemOf(params), { error: ({ input }) => problemOf(input) })
    .default({}),
  ttl: ttlSchema.default(300).describe('Seconds after which it is no longer started'),
});
export const atKey = instantSchema.optional().describe('It stays queued until then, and its ttl counts from then');
export const idempotencyHeader = z.looseObject({ 'idempotency-key': z.string().min(1).max(256).optional() });

export type Order = z.output<typeof orderSchema> & { at?: string };

export const expiryOf = ({ at, ttl }: Order, now: number): number => (at ? Date.parse(at) : now) + ttl * 1000;

export function checkAt(order: Order, { kind, expiresAt }: Caller, now: number): void {
  if (!order.at) return;
  if (expiryOf(order, now) <= now) throw new UserError('at: is further in the past than the ttl allows');
  if (Date.parse(order.at) > now + FURTHEST_MS) throw new UserError('at: must be within 366 days');
  if (kind === 'key' && expiresAt && Date.parse(order.at) > +expiresAt)
    throw new UserError('at: your key will have expired by then');
}

const SECRET_WORDS = /pass|pwd|psk|secret|token|key|credential|pin|code|otp/i;
/** They only happen to hold one of those. */
const ORDINARY_WORDS = /bypass|damping|encoder|spindle/gi;

const maybeSecret = (name: string): boolean => SECRET_WORDS.test(name.replace(ORDINARY_WORDS, ' '));

/** For the audit log. Any text may be a secret, and so may numbers under such a name. */
export function withoutSecrets<Asked extends Pick<Order, 'name' | 'params'>>(order: Asked): Asked {
  const metric = order.name === 'set' && typeof order.params.metric === 'string' ? order.params.metric : undefined;
  const hide = (name: string, value: unknown): unknown =>
    typeof value === 'string' || (typeof value !== 'boolean' && maybeSecret(name)) ? '***' : value;
  const params = JSON.parse(JSON.stringify(order.params), hide);
  return { ...order, params: metric ? { ...params, metric, value: hide(metric, params.value) } : params };
}
