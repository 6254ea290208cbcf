// What a route's schemas say about customers. A route that says nothing is closed to them.
import type { FastifyContextConfig, FastifySchema } from 'fastify';
import { z } from 'zod';
import { nameSchema } from '../contract/names.ts';
import { prepared, type Sql } from '../platform/database.ts';
import { notFound, Problem } from './problem.ts';

declare module 'fastify' {
  interface FastifyContextConfig {
    /** The route shows nothing but what is the caller's own, or nobody's. */
    everyCustomer?: true;
  }
}

/** How to tell that a thing of some kind is a customer's. */
export interface Ownership {
  what: string;
  /** Gives a row if the thing `$1` is the customer `$2`'s. With a `refusal` in it, the customer may only know of it. */
  sql: string;
  /** The form of its ids, if not every text will do. */
  id?: z.ZodType;
}

const ownerships = new WeakMap<z.ZodType, Ownership>();

/** The parameters of a path that names such a thing. */
export function ownedParams(ownership: Ownership): z.ZodObject<{ id: z.ZodString }> {
  const id = z.string();
  ownerships.set(id, ownership);
  return z.object({ id });
}

/** For a table that has a `customer_id`. */
export const ownedRow = (what: string, table: string, id?: z.ZodType): Ownership => ({
  what,
  id,
  sql: `SELECT FROM ${table} WHERE id = $1 AND customer_id = $2`,
});

/** Another's thing gets the same answer as one that is not there. Without a customer, nothing is checked. */
export async function requireOwn(sql: Sql, ownership: Ownership, id: string, customer: string | null): Promise<void> {
  if (customer === null) return;
  const isId = ownership.id?.safeParse(id).success ?? true;
  const [found] = isId ? await prepared<{ refusal?: string | null }>(sql, ownership.sql, id, customer) : [];
  if (!found) throw notFound(ownership.what, id);
  if (found.refusal) throw new Problem(403, found.refusal);
}

export const customerKey = nameSchema
  .nullable()
  .optional()
  .describe("The customer that it belongs to. With a customer's key, that is always its own");

/** The ways in which a route is held to a customer's things. */
export interface Confinement {
  /** The thing that its path names. */
  path?: Ownership;
  /** Whether its query, or its body, takes a `customer`. */
  query: boolean;
  body: boolean;
}

function takesCustomer(schema: unknown): boolean {
  if (schema instanceof z.ZodUnion) return schema.options.every(takesCustomer);
  return schema instanceof z.ZodObject && 'customer' in schema.shape;
}

/** Undefined for a route that is the operator's alone. */
export function confinementOf(schema: FastifySchema = {}, config: FastifyContextConfig): Confinement | undefined {
  const [query, body] = [takesCustomer(schema.querystring), takesCustomer(schema.body)];
  const path = schema.params instanceof z.ZodObject ? ownerships.get(schema.params.shape.id) : undefined;
  return config.everyCustomer || (schema.params ? path : query || body) ? { path, query, body } : undefined;
}
