import { z } from 'zod';
import { customerKey } from '../api/ownership.ts';
import { page, pageQuery, pageSchema, readCursor, upTo } from '../api/paging.ts';
import { rangeKeys, rangeOf } from '../api/range.ts';
import { type Api, bareFlag, route } from '../api/route.ts';
import { selectionSchema } from '../devices/selection.ts';
import type { Database } from '../platform/database.ts';
import { calculationParams, calculationSchema, findCalculations, getCalculation } from './calculations.ts';
import { addCalculation, changeCalculation, deleteCalculation } from './manage.ts';
import { preview, previewSchema } from './preview.ts';
import { changeOfSettingsSchema, newCalculationSchema } from './settings.ts';

export function calculationRoutes(api: Api, db: Database): void {
  const one = { params: calculationParams, response: { 200: calculationSchema } };

  api.post(
    '/calculations',
    route('operate', 'Calculations', 'Add a metric that is computed from others, with its history', {
      querystring: z.object({
        dryRun: bareFlag.describe(
          "Store nothing, and give the results of a range; by default, of the inputs' last day",
        ),
        ...rangeKeys,
      }),
      body: newCalculationSchema.extend({
        customer: customerKey.describe('The customer of its inputs, and of a new device'),
      }),
      response: { 200: previewSchema, 201: calculationSchema },
    }),
    async ({ query, body: { customer = null, ...body }, caller }, reply) =>
      query.dryRun
        ? preview(db, body, customer, rangeOf(query, api.clock))
        : reply.code(201).send(await addCalculation(db, { ...caller, customer }, body, api.clock.now())),
  );

  api.get(
    '/calculations',
    route('read', 'Calculations', 'List calculations, by the device that gets their results', {
      querystring: pageQuery.extend(selectionSchema.shape),
      response: { 200: pageSchema(calculationSchema) },
    }),
    async ({ query: { cursor, limit, ...selection } }) => {
      const after = readCursor(z.tuple([z.string(), z.string()]), cursor);
      const found = await findCalculations(db, { ...selection, after, limit: limit + 1 });
      return page(upTo(limit, found), ({ device, metric }) => [device, metric]);
    },
  );

  api.get('/calculations/:id', route('read', 'Calculations', 'A calculation', one), ({ params }) =>
    getCalculation(db, params.id),
  );

  api.patch(
    '/calculations/:id',
    route('operate', 'Calculations', 'Change a calculation, and compute its history anew', {
      ...one,
      body: changeOfSettingsSchema,
    }),
    ({ params, body, caller }) => changeCalculation(db, caller, params.id, body, api.clock.now()),
  );

  api.delete(
    '/calculations/:id',
    route('operate', 'Calculations', 'Delete a calculation; its results stay', { params: calculationParams }),
    async ({ params, caller }, reply) => {
      await deleteCalculation(db, caller, params.id);
      return reply.code(204).send();
    },
  );
}
