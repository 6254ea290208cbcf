import { z } from 'zod';
import type { Logins } from '../access/logins.ts';
import { page, pageQuery, pageSchema, readCursor } from '../api/paging.ts';
import { type Api, flag, idParams, repeated, route } from '../api/route.ts';
import type { Database } from '../platform/database.ts';
import { emitEvents } from '../platform/events.ts';
import { logChanges } from '../storage/log.ts';
import { deleteDevice } from './delete.ts';
import { deviceSchema, findDevices, getDevice, mustExist, namingKeys } from './devices.ts';
import { selectionSchema } from './selection.ts';

const filterQuery = pageQuery.extend({
  ...selectionSchema.shape,
  id: repeated(z.string()).describe('The same as `device`'),
  driver: z.string().optional(),
  metric: z.string().optional().describe('A device must have readings of it'),
  online: flag.optional(),
  search: z.string().optional().describe('Part of the id, the label or a tag'),
});

const changeSchema = z.strictObject({
  ...namingKeys,
  silenceLimit: z
    .int()
    .min(1)
    .max(366 * 86_400)
    .optional(),
});

/** `onTagged` is told of a change of a device's tags, and those that it has got. */
export function deviceRoutes(
  api: Api,
  db: Database,
  logins: Logins,
  onTagged: (device: string, added: string[]) => Promise<void>,
): void {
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
      params: idParams,
      response: { 200: deviceSchema },
    }),
    ({ params }) => getDevice(db, params.id),
  );

  api.patch(
    '/devices/:id',
    route('operate', 'Devices', 'Set label, tags or silence limit', {
      params: idParams,
      body: changeSchema,
      response: { 200: deviceSchema },
    }),
    async ({ params: { id }, body }) => {
      const before = await getDevice(db, id);
      await db.prismaTransaction(async (models, sql) => {
        await models.device.updateMany({ where: { id }, data: body });
        await logChanges(sql, [id]);
        if (body.tags) await emitEvents(sql, [{ type: 'tags', data: { device: id } }]);
      });
      const added = body.tags?.filter((tag) => !before.tags.includes(tag));
      if (added) await onTagged(id, added);
      return getDevice(db, id);
    },
  );

  api.delete(
    '/devices/:id',
    route('admin', 'Devices', 'Delete a device with all its data', { params: idParams }),
    async ({ params: { id } }, reply) => {
      await mustExist(db, 'device', id);
      await logins.remove('device', id);
      await deleteDevice(db, id);
      return reply.code(204).send();
    },
  );
}
