import { z } from 'zod';
import { ownedParams } from '../../api/ownership.ts';
import { page, pageQuery, pageSchema, readCursor, upTo } from '../../api/paging.ts';
import { type Api, customerQuery, idParams, route } from '../../api/route.ts';
import { nameSchema } from '../../contract/names.ts';
import type { Database } from '../../platform/database.ts';
import {
  addCustomer,
  changeCustomer,
  customerSchema,
  customerSettingsSchema,
  deleteCustomer,
  findCustomers,
  getCustomer,
} from './customers.ts';

const TAG = 'Customers';

export function customerRoutes(api: Api, db: Database): void {
  const response = { 200: customerSchema };

  api.post(
    '/customers',
    route('admin', TAG, 'Add a customer', {
      body: customerSettingsSchema.extend({ id: nameSchema }),
      response: { 201: customerSchema },
    }),
    async ({ body: { id, ...settings }, caller }, reply) =>
      reply.code(201).send(await addCustomer(db, caller, id, settings)),
  );

  api.get(
    '/customers',
    route('read', TAG, 'List customers', {
      querystring: pageQuery.extend(customerQuery),
      response: { 200: pageSchema(customerSchema) },
    }),
    async ({ query: { customer, cursor, limit } }) => {
      const found = await findCustomers(db, { customer, after: readCursor(z.string(), cursor), limit: limit + 1 });
      return page(upTo(limit, found), ({ id }) => id);
    },
  );

  api.get(
    '/customers/:id',
    route('read', TAG, 'A customer', {
      params: ownedParams({ what: 'customer', sql: 'SELECT WHERE $1::text = $2::text' }),
      response,
    }),
    ({ params }) => getCustomer(db, params.id),
  );

  api.patch(
    '/customers/:id',
    route('admin', TAG, 'Change its label, or what its targets may reach', {
      params: idParams,
      body: customerSettingsSchema,
      response,
    }),
    ({ params, body, caller }) => changeCustomer(db, caller, params.id, body),
  );

  api.delete(
    '/customers/:id',
    route('admin', TAG, 'Delete a customer that has nothing left but keys and users', { params: idParams }),
    async ({ params, caller }, reply) => {
      await deleteCustomer(db, caller, params.id);
      return reply.code(204).send();
    },
  );
}
