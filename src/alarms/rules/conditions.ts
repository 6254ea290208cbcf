// What a rule looks for, and where.

import { z } from 'zod';
import { DAY_MS, parseDuration } from '../../base/duration.ts';
import { UserError } from '../../base/errors.ts';
import { isMetricName, METRIC_RULE, NAME, nameSchema } from '../../contract/names.ts';
import { lineSchema, MAX_MAGNITUDE } from '../../contract/records.ts';
import { valueProblem } from '../../contract/values.ts';
import type { Scope } from '../../devices/selection.ts';
import { duringSchema, timingOf } from './during.ts';

export const SEVERITIES = ['info', 'warning', 'critical'] as const;
export type Severity = (typeof SEVERITIES)[number];

export const KINDS = ['above', 'below', 'equals', 'error', 'silent', 'offline', 'losingRecords', 'spoolAbove'] as const;
export type Kind = (typeof KINDS)[number];

const LONGEST_MS = 31 * DAY_MS;
const DURATION_RULE = 'must be a duration such as 30s, 2m or 1h, up to 31d';

export const durationMs = (text = '0s'): number => Math.round(parseDuration(text));
export const duration = z.string(DURATION_RULE).refine((text) => durationMs(text) <= LONGEST_MS, DURATION_RULE);
const limit = z.number().min(-MAX_MAGNITUDE).max(MAX_MAGNITUDE);
const isDeviceId = (id: string): boolean => id.split('.').every((name, place) => place < 2 && NAME.test(name));

export const scopeSchema = z
  .object({
    device: z.string().refine(isDeviceId, 'must be the id of a device, such as boiler or pi-1.meter'),
    gateway: nameSchema.describe('Its devices, or for offline, losingRecords and spoolAbove itself'),
    tag: lineSchema(64).min(1).describe('The devices that have it'),
    all: z.literal(true).describe('All devices, or all gateways'),
    customer: nameSchema.describe(
      "Only that customer's, beside one of those or alone. With a customer's key, always its own",
    ),
  })
  .partial();

export const conditionSchema = z
  .object({
    metric: z.string().refine(isMetricName, METRIC_RULE),
    above: limit,
    below: limit,
    clearAt: limit.describe('The alarm ends at this value or a better one; by default at the limit'),
    equals: z
      .union([z.string(), z.number(), z.boolean()], 'must be a text, a number or a boolean')
      .refine((value) => !valueProblem(value), { error: ({ input }) => valueProblem(input) }),
    error: z.union([z.int(), lineSchema(128).min(1)], 'must be a code or its name').describe('`*` is any'),
    silent: z.literal(true).describe('The device, or with `metric` only that'),
    offline: z.literal(true),
    losingRecords: z.literal(true),
    spoolAbove: z.number().gt(0).lt(100).describe('Percent'),
    for: duration.describe('How long it must last, such as 2m'),
    clearAfter: duration.describe('An alarm for errors or losses ends when none has come for so long'),
    during: duringSchema.describe('Alarms are raised only then, and `for` counts only then'),
  })
  .partial();
export type Condition = z.output<typeof conditionSchema>;

/** The keys that each kind takes beside its own, with their defaults. */
const COMPANIONS: Record<Kind, Condition> = {
  above: { metric: undefined, clearAt: undefined, for: '0s' },
  below: { metric: undefined, clearAt: undefined, for: '0s' },
  equals: { metric: undefined, for: '0s' },
  error: { clearAfter: '5m' },
  silent: { metric: undefined, for: undefined },
  offline: { for: '1m' },
  losingRecords: { clearAfter: '5m' },
  spoolAbove: {},
};

const given = <Key extends string>(keys: readonly Key[], object: Partial<Record<Key, unknown>>): Key[] =>
  keys.filter((key) => object[key] !== undefined);

export const kindOf = (condition: Condition): Kind => given(KINDS, condition)[0] as Kind;

export const isAboutValues = (kind: Kind): boolean => ['above', 'below', 'equals'].includes(kind);
export const isAboutGateways = (kind: Kind): boolean => ['offline', 'losingRecords', 'spoolAbove'].includes(kind);

function checkKeys(kind: Kind, condition: Condition): void {
  const stray = Object.keys(condition).find((key) => key !== kind && key !== 'during' && !(key in COMPANIONS[kind]));
  if (stray) throw new UserError(`${stray}: does not go with ${kind}`);
  if (isAboutValues(kind) && !condition.metric) throw new UserError(`metric: is needed for ${kind}`);
  const { above = Infinity, below = -Infinity, clearAt } = condition;
  if (clearAt !== undefined && (clearAt > above || clearAt < below))
    throw new UserError(`clearAt: must not be ${kind} the limit of ${condition[kind]}`);
  if (kind === 'silent' && condition.for && durationMs(condition.for) < 1000)
    throw new UserError('for: a silence must last 1s or more');
  if (dueAtOf(condition)(0) === Infinity) throw new UserError('for: is longer than any stretch of during');
}

function checkScope(kind: Kind, scope: Scope): void {
  const named = given(['device', 'gateway', 'tag', 'all'], scope);
  const stray = isAboutGateways(kind) && named.find((key) => key === 'device' || key === 'tag');
  if (stray) throw new UserError(`${stray}: ${kind} is about gateways; name a gateway, or none for all`);
  if (named.length > 1 || (named.length === 0 && !scope.customer && !isAboutGateways(kind)))
    throw new UserError('a rule needs one of device, gateway, tag and all, or a customer');
}

/** Takes the two out of a request, and sees that they make sense together. */
export function readRule(body: Scope & Condition): { scope: Scope; condition: Condition } {
  const [scope, condition] = [scopeSchema.parse(body), conditionSchema.parse(body)];
  const [kind, second] = given(KINDS, condition);
  if (!kind) throw new UserError(`a rule needs one of ${KINDS.join(', ')}`);
  if (second) throw new UserError(`${second}: does not go with ${kind}; make a rule for each`);
  checkKeys(kind, condition);
  checkScope(kind, scope);
  return { scope, condition };
}

/** Its `for` or its `clearAfter`. A silence without one goes by the device's own limit. */
export function spanMsOf(condition: Condition): number {
  const filled = { ...COMPANIONS[kindOf(condition)], ...condition };
  return durationMs(filled.for ?? filled.clearAfter);
}

/** When a fault that begins at a time gives an alarm. A silence may bring its own `for`. */
export function dueAtOf(condition: Condition): (startedAt: number, forMs?: number) => number {
  const [timing, ownMs] = [timingOf(condition.during), durationMs(condition.for ?? COMPANIONS[kindOf(condition)].for)];
  return (startedAt, forMs = ownMs) => timing(startedAt, forMs);
}
