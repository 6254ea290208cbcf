import type {
  FastifyBaseLogger,
  FastifyContextConfig,
  FastifyInstance,
  FastifySchema,
  RawReplyDefaultExpression,
  RawRequestDefaultExpression,
  RawServerDefault,
} from 'fastify';
import type { ZodTypeProvider } from 'fastify-type-provider-zod';
import { z } from 'zod';
import { UserError } from '../base/errors.ts';
import { firstIssue } from '../contract/messages.ts';
import type { Role } from '../contract/roles.ts';
import type { Clock } from '../platform/clock.ts';
import { confinementOf } from './ownership.ts';

declare module 'fastify' {
  interface FastifyInstance {
    clock: Clock;
  }
  interface FastifyContextConfig {
    /** The route takes its body as bytes, or reads it itself with `bodyOf`, instead of as parsed JSON. */
    body?: 'bytes' | 'stream';
  }
}

export type Api = FastifyInstance<
  RawServerDefault,
  RawRequestDefaultExpression,
  RawReplyDefaultExpression,
  FastifyBaseLogger,
  ZodTypeProvider
>;

/** A route's options: who may call it, and how it is checked and shown in the OpenAPI document. */
export function route<Schema extends FastifySchema>(
  role: Role | 'open',
  tag: string,
  summary: string,
  schema: Schema,
  more: Pick<FastifyContextConfig, 'ownLogin' | 'body' | 'everyCustomer'> = {},
): { config: FastifyContextConfig; schema: Schema } {
  const whose = confinementOf(schema, more) ? '' : ', and is closed to customers';
  const access = role === 'open' ? { security: [] } : { description: `Needs the role \`${role}\`${whose}.` };
  return { config: { role, ...more }, schema: { tags: [tag], summary, ...access, ...schema } };
}

export const idParams = z.object({ id: z.string() });

/** A query parameter that may be given several times. */
export function repeated<Item extends z.ZodType>(item: Item): z.ZodOptional<z.ZodType<z.output<Item>[]>> {
  return z.preprocess((given) => (Array.isArray(given) ? given : [given]), z.array(item).max(1000)).optional();
}

export const customerQuery = { customer: repeated(z.string()).describe('What belongs to any of these customers') };
export const orderKey = z.enum(['asc', 'desc']).default('asc');
export const flag = z.stringbool('must be true or false');
/** Named alone, as in `?active`, it is true. */
export const bareFlag = z.preprocess((given) => given || 'true', flag).optional();
export const valueSchema = z.union([z.number(), z.string()]);

/** The body of a PATCH for such an object: any of its keys, and null to take one away. */
export function changeSchema({ shape }: z.ZodObject): z.ZodType<Record<string, unknown>> {
  // A default would take the place of what is there.
  const optional = (value: z.core.$ZodType): z.ZodType =>
    z.nullish(value instanceof z.ZodDefault ? value.unwrap() : value);
  return z.strictObject(Object.fromEntries(Object.entries(shape).map(([key, value]) => [key, optional(value)])));
}

/** An object with such a change. The whole must fit its schema again. */
export function changed<Whole>(schema: z.ZodType<Whole>, before: object, change: object): Whole {
  const entries = Object.entries({ ...before, ...change }).filter(([, value]) => value !== null);
  const parsed = schema.safeParse(Object.fromEntries(entries));
  if (!parsed.success) throw new UserError(firstIssue(parsed.error));
  return parsed.data;
}
