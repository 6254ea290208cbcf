import { z } from 'zod';
import { customerKey, ownedParams, ownedRow } from '../api/ownership.ts';
import { cursorTime, page, pageQuery, pageSchema, readCursor, upTo } from '../api/paging.ts';
import { type Api, changeSchema, customerQuery, route } from '../api/route.ts';
import { MAX_BODY_BYTES } from '../commands/order.ts';
import { nameSchema } from '../contract/names.ts';
import type { Database } from '../platform/database.ts';
import { addSchedule, changeSchedule, deleteSchedule } from './schedule-store.ts';
import { findRuns, findSchedules, getSchedule, runSchema, scheduleSchema } from './schedules.ts';
import { settingsSchema } from './settings.ts';

export function scheduleRoutes(api: Api, db: Database): void {
  const params = ownedParams(ownedRow('schedule', 'schedule'));
  const one = { params, response: { 200: scheduleSchema } };
  const show = (id: string): ReturnType<typeof getSchedule> => getSchedule(db, id, api.clock.now());

  api.post(
    '/schedules',
    {
      bodyLimit: MAX_BODY_BYTES,
      ...route('operate', 'Schedules', 'Add a schedule for a command or a mailed report', {
        body: settingsSchema.extend({ id: nameSchema, customer: customerKey }),
        response: { 201: scheduleSchema },
      }),
    },
    async ({ body, caller }, reply) => {
      await addSchedule(db, caller, body, api.clock.now());
      return reply.code(201).send(await show(body.id));
    },
  );

  api.get(
    '/schedules',
    route('read', 'Schedules', 'List schedules', {
      querystring: pageQuery.extend(customerQuery),
      response: { 200: pageSchema(scheduleSchema) },
    }),
    async ({ query: { customer, cursor, limit } }) => {
      const asked = { customer, after: readCursor(z.string(), cursor), limit: limit + 1 };
      return page(upTo(limit, await findSchedules(db, asked, api.clock.now())), ({ id }) => id);
    },
  );

  api.get('/schedules/:id', route('read', 'Schedules', 'A schedule, with its next times', one), ({ params }) =>
    show(params.id),
  );

  api.get(
    '/schedules/:id/runs',
    route('read', 'Schedules', 'What became of each of its times, newest first', {
      params,
      querystring: pageQuery,
      response: { 200: pageSchema(runSchema) },
    }),
    async ({ params: { id }, query: { cursor, limit } }) => {
      await show(id);
      const found = await findRuns(db, id, readCursor(cursorTime, cursor), limit + 1);
      return page(upTo(limit, found), ({ time }) => Date.parse(time));
    },
  );

  api.patch(
    '/schedules/:id',
    {
      bodyLimit: MAX_BODY_BYTES,
      ...route('operate', 'Schedules', 'Change or pause a schedule; null takes a key away', {
        ...one,
        body: changeSchema(settingsSchema),
      }),
    },
    async ({ params: { id }, body, caller }) => {
      await changeSchedule(db, caller, id, body, api.clock.now());
      return show(id);
    },
  );

  api.delete(
    '/schedules/:id',
    route('operate', 'Schedules', 'Delete a schedule; a batch that it has started goes on', { params }),
    async ({ params: { id }, caller }, reply) => {
      await deleteSchedule(db, caller, id);
      return reply.code(204).send();
    },
  );
}
