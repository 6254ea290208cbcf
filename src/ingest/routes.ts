import { z } from 'zod';
import { page, pageQuery, pageSchema, readCursor } from '../api/paging.ts';
import { Problem } from '../api/problem.ts';
import { type Api, idParams, route, valueSchema } from '../api/route.ts';
import { mustExist } from '../devices/devices.ts';
import type { Database } from '../platform/database.ts';
import type { Parcel } from './entries.ts';
import type { Store } from './store.ts';
import { readTelemetry } from './telemetry.ts';

/** Entries that may wait for the database before callers are asked to come back. */
const MAX_WAITING = 500_000;
const REASONS_SHOWN = 100;

const messageSchema = z.object({
  time: valueSchema.optional().describe('RFC 3339, or seconds or milliseconds since 1970; now if left out'),
  id: valueSchema.optional().describe('A message with an id is stored once, however often it is sent'),
  values: z.record(z.string(), z.union([z.number(), z.string(), z.boolean()])),
});
const outcomeSchema = z.object({
  stored: z.int(),
  duplicates: z.int(),
  setAside: z.int(),
  reasons: z.array(z.string()),
});
const setAsideSchema = z.object({
  id: z.int(),
  time: z.date(),
  gateway: z.string().nullable(),
  device: z.string().nullable(),
  reason: z.string(),
  raw: z.string(),
});

export function ingestRoutes(api: Api, db: Database, store: Store): void {
  let ord = 0;
  const posting = route('operate', 'History', 'Store readings; answers once they are committed', {
    params: idParams,
    body: z.union([messageSchema, z.array(messageSchema)]),
    response: { 201: outcomeSchema },
  });
  api.post(
    '/devices/:id/readings',
    // Values are checked one by one below, so that a bad one does not sink its neighbours.
    { ...posting, config: { ...posting.config, ownDevice: true }, validatorCompiler: () => (value) => ({ value }) },
    async ({ params: { id }, body }, reply) => {
      if (store.load > MAX_WAITING) throw new Problem(503, 'the database is behind; nothing was stored, try again');
      await mustExist(db, 'device', id);
      const parcel: Parcel = { entries: readTelemetry(body, { device: id, receivedAt: Date.now(), seq: 0, ord }) };
      ord += parcel.entries.length;
      await store.store({ source: id, size: parcel.entries.length, open: () => [parcel] });
      const reasons = parcel.entries.flatMap((entry) => (entry.type === 'set-aside' ? [entry.reason] : []));
      const stored = parcel.stored ?? 0;
      const outcome = {
        stored,
        duplicates: parcel.entries.length - reasons.length - stored,
        setAside: reasons.length,
        reasons: reasons.slice(0, REASONS_SHOWN),
      };
      if (reasons[0] && reasons.length === parcel.entries.length) throw new Problem(400, reasons[0], outcome);
      return reply.code(201).send(outcome);
    },
  );

  api.get(
    '/set-aside',
    route('read', 'Errors', 'Values and messages that could not be stored, newest first', {
      querystring: pageQuery.extend({ device: z.string().optional(), gateway: z.string().optional() }),
      response: { 200: pageSchema(setAsideSchema) },
    }),
    async ({ query: { device, gateway, cursor, limit } }) => {
      const where = { deviceId: device, gatewayId: gateway, id: { lt: readCursor(z.int(), cursor) } };
      const found = await db.prisma.setAside.findMany({ where, orderBy: { id: 'desc' }, take: limit + 1 });
      const items = found.map(({ id, time, gatewayId, deviceId, reason, raw }) => ({
        id: Number(id),
        time,
        gateway: gatewayId,
        device: deviceId,
        reason,
        raw,
      }));
      return page(items, limit, ({ id }) => id);
    },
  );
}
