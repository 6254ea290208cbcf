import { z } from 'zod';
import { deviceParams } from '../access/customers/owned.ts';
import type { Logins } from '../access/logins/logins.ts';
import { page, pageQuery, pageSchema, readCursor } from '../api/paging.ts';
import { type Api, flag, repeated, route } from '../api/route.ts';
import type { Database } from '../platform/database.ts';
import { changePeer, deviceChangeSchema, type Followers } from './change.ts';
import { deleteDevice } from './delete.ts';
import { deviceSchema, findDevices, getDevice } from './devices.ts';
import { selectionSchema } from './selection.ts';

const filterQuery = pageQuery.extend({
  ...selectionSchema.shape,
  id: repeated(z.string()).describe('The same as `device`'),
  driver: z.string().optional(),
  metric: z.string().optional().describe('A device must have readings of it'),
  online: flag.optional(),
  search: z.string().optional().describe('Part of the id, the label or a tag'),
});

export function deviceRoutes(api: Api, db: Database, logins: Logins, followers: Followers): void {
  api.get(
    '/devices',
    route('read', 'Devices', 'List devices', { querystring: filterQuery, response: { 200: pageSchema(deviceSchema) } }),
    async ({ query: { cursor, id, ...filter } }) => {
      const device = filter.device?.filter((name) => id?.includes(name) ?? true) ?? id;
      return page(await findDevices(db, { ...filter, device, after: readCursor(z.string(), cursor) }), ({ id }) => id);
    },
  );

  api.get(
    '/devices/:id',
    route('read', 'Devices', 'State, latest values and commands of a device', {
      params: deviceParams,
      response: { 200: deviceSchema },
    }),
    ({ params }) => getDevice(db, params.id),
  );

  api.patch(
    '/devices/:id',
    route('operate', 'Devices', 'Set label, tags, customer or silence limit', {
      params: deviceParams,
      body: deviceChangeSchema,
      response: { 200: deviceSchema },
    }),
    async ({ params: { id }, body, caller }) => {
      await changePeer({ db, followers }, caller, ['device', id], body);
      return getDevice(db, id);
    },
  );

  api.delete(
    '/devices/:id',
    route('admin', 'Devices', 'Delete a device with all its data', { params: deviceParams }),
    async ({ params: { id }, caller }, reply) => {
      await deleteDevice({ db, logins }, caller, id);
      return reply.code(204).send();
    },
  );
}
