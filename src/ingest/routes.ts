import { z } from 'zod';
import { page, pageQuery, pageSchema, readCursor } from '../api/paging.ts';
import { Problem } from '../api/problem.ts';
import { type Api, idParams, route, valueSchema } from '../api/route.ts';
import { mustExist } from '../devices/devices.ts';
import { clock } from '../platform/clock.ts';
import { type Database, firstRows } from '../platform/database.ts';
import { type Batch, ofType, sizeOf } from './batch.ts';
import { FairShare, MESSAGE_OVERHEAD } from './fair-share.ts';
import { type Message, spanOf } from './message.ts';
import { readMessage } from './read-messages.ts';
import { countOf, EXAMPLES } from './set-aside.ts';
import type { Store } from './store.ts';

/** What may wait for the database before callers are asked to come back. */
const MAX_WAITING_BYTES = 32 * 1024 * 1024;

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
export const setAsideSchema = z.object({
  id: z.int(),
  time: z.date(),
  gateway: z.string().nullable(),
  device: z.string().nullable(),
  reason: z.string(),
  raw: z.string(),
  count: z.int().describe('How many values or messages this stands for'),
});

/** The result stores what a device has posted, and gives the batch after its commit. */
function bodyStorer(db: Database, store: Store): (device: string, bytes: Buffer) => Promise<Batch> {
  const shares = new FairShare();
  const waiting = { ordinary: 0, bulk: 0 };
  let nextOrd = 0;
  return async (sender, bytes) => {
    const { length } = bytes;
    const message: Message = {
      channel: 'telemetry',
      sender,
      length,
      receivedAt: clock.now(),
      seq: 0,
      ord: nextOrd,
      bytes,
    };
    const pace = shares.paceOf(sender, length);
    if (waiting[pace] > MAX_WAITING_BYTES)
      throw new Problem(503, 'the database is behind; nothing was stored, try again');
    nextOrd += spanOf(length);
    waiting[pace] += length + MESSAGE_OVERHEAD;
    let batch: Batch = { readings: [], events: [] };
    let unreadable: string | undefined;
    try {
      await mustExist(db, 'device', sender);
      await store.store(pace, sender, length, () => {
        batch = { readings: [], events: [] };
        unreadable = length > 0 ? readMessage(batch, message) : 'it is empty';
        return unreadable ? [] : [batch];
      });
    } finally {
      waiting[pace] -= length + MESSAGE_OVERHEAD;
    }
    if (unreadable) throw new Problem(400, `the body is not JSON in UTF-8: ${unreadable.replace(/^not JSON: /, '')}`);
    return batch;
  };
}

export function ingestRoutes(api: Api, db: Database, store: Store): void {
  const storeBody = bodyStorer(db, store);
  const posting = route(
    'operate',
    'History',
    'Store readings; answers once they are committed',
    {
      params: idParams,
      body: z.union([messageSchema, z.array(messageSchema)]),
      response: { 201: outcomeSchema },
    },
    { ownDevice: true, body: 'bytes' },
  );
  api.post(
    '/devices/:id/readings',
    // Values are checked one by one as they are read, so that a bad one does not sink its neighbours.
    { ...posting, validatorCompiler: () => (value) => ({ value }) },
    async ({ params: { id }, body }, reply) => {
      const batch = await storeBody(id, Buffer.isBuffer(body) ? body : Buffer.alloc(0));
      if (sizeOf(batch) === 0) await mustExist(db, 'device', id);
      const { readings, stored = 0 } = batch;
      const refused = ofType(batch.events, 'set-aside');
      const reasons = refused.slice(0, EXAMPLES).map(({ reason }) => reason);
      const outcome = { stored, duplicates: readings.length - stored, setAside: countOf(refused), reasons };
      if (reasons[0] && readings.length === 0) throw new Problem(400, reasons[0], outcome);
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
      const found = await firstRows<z.output<typeof setAsideSchema>>(
        db,
        `SELECT id, time, gateway_id AS gateway, device_id AS device, reason, raw, count FROM set_aside
         WHERE ($1::text IS NULL OR device_id = $1) AND ($2::text IS NULL OR gateway_id = $2) AND ($3::int8 IS NULL OR id < $3)
         ORDER BY id DESC`,
        [device, gateway, readCursor(z.int(), cursor)],
        limit,
        'octet_length(r.raw)',
      );
      return page(found, ({ id }) => id);
    },
  );
}
