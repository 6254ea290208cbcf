// The one place that holds a customer's caller to that customer's things.
import type { FastifyRequest } from 'fastify';
import { confinementOf, requireOwn } from '../../api/ownership.ts';
import { Problem } from '../../api/problem.ts';
import type { Api } from '../../api/route.ts';
import { isRecord } from '../../contract/json.ts';
import type { Sql } from '../../platform/database.ts';

/** A route that goes on reading or writing for long calls it again, since the thing may have been moved. */
export async function requireAccess(sql: Sql, { caller, params, routeOptions }: FastifyRequest): Promise<void> {
  if (!caller?.customer) return;
  const confinement = confinementOf(routeOptions.schema, routeOptions.config);
  if (!confinement) throw new Problem(403, 'only the operator can do this');
  if (confinement.path) await requireOwn(sql, confinement.path, (params as { id: string }).id, caller.customer);
}

/** A selection keeps only the caller's customer, and what is made belongs to it. */
async function narrow({ caller, query, body, method, routeOptions }: FastifyRequest): Promise<void> {
  const own = caller?.customer;
  if (!own) return;
  const confinement = confinementOf(routeOptions.schema, routeOptions.config);
  if (confinement?.query) {
    const selection = query as { customer?: string[] };
    selection.customer = (selection.customer ?? [own]).includes(own) ? [own] : [];
  }
  if (confinement?.body && isRecord(body)) {
    if (body.customer !== undefined && body.customer !== own)
      throw new Problem(403, `customer: must be ${own}; only the operator can choose`);
    if (method === 'POST') body.customer = own;
    else delete body.customer;
  }
}

/** Must come before the routes. */
export function confineCustomers(api: Api, sql: Sql): void {
  api.addHook('preValidation', (request) => requireAccess(sql, request));
  api.addHook('preHandler', narrow);
}
