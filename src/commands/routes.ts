import type { FastifyReply } from 'fastify';
import { z } from 'zod';
import { requireAccess } from '../access/customers/confine.ts';
import { deviceParams } from '../access/customers/owned.ts';
import { ownedParams } from '../api/ownership.ts';
import { mapPage, type Page, page, pageQuery, pageSchema, readCursor } from '../api/paging.ts';
import { rangeKeys, rangeOf } from '../api/range.ts';
import { type Api, repeated, route } from '../api/route.ts';
import { parseDuration } from '../base/duration.ts';
import { mustExist } from '../devices/devices.ts';
import { type Selection, selectedRowsSql, selectionSchema } from '../devices/selection.ts';
import type { Clock } from '../platform/clock.ts';
import { type Database, firstRows } from '../platform/database.ts';
import type { EventBus } from '../platform/events.ts';
import type { JobQueue } from '../platform/queues.ts';
import { sqlBounds } from '../platform/time-range.ts';
import type { CommandRow } from './command-row.ts';
import type { DispatchJob } from './dispatcher.ts';
import { awaitCommand, cancelCommand, commandSchema, commandView } from './lookup.ts';
import { atKey, idempotencyHeader, MAX_BODY_BYTES, orderSchema } from './order.ts';
import { isOpen, STATUSES } from './states.ts';
import { submitCommand } from './submit.ts';

const WAIT_RULE = 'must be a number of seconds up to 300';

const waitMs = (wait: string): number => parseDuration(/\d$/.test(wait) ? `${wait}s` : wait);
const waitQuery = z.object({
  wait: z
    .string()
    .refine((text) => waitMs(text) <= 300_000, WAIT_RULE)
    .optional()
    .describe('Seconds to wait for the end of the command'),
});
const listQuery = pageQuery.extend({
  status: repeated(z.enum(STATUSES)),
  batch: repeated(z.uuid()),
  name: repeated(z.string()),
  ...rangeKeys,
  order: z.enum(['asc', 'desc']).default('desc'),
});
const commandParams = ownedParams({
  what: 'command',
  id: z.uuid(),
  sql: 'SELECT FROM command c JOIN device d ON d.id = c.device_id WHERE c.id = $1 AND d.customer_id = $2',
});
const one = { 200: commandSchema };

async function list(
  db: Database,
  clock: Clock,
  query: z.output<typeof listQuery> & Selection,
): Promise<Page<z.output<typeof commandSchema>>> {
  const { status, batch, name, order, cursor, limit } = query;
  const values = [status, readCursor(z.int(), cursor), batch, name, ...sqlBounds(rangeOf(query, clock))];
  const where = `($1::text[] IS NULL OR status = ANY ($1)) AND ($2::int8 IS NULL OR n ${order === 'asc' ? '>' : '<'} $2)
    AND ($3::uuid[] IS NULL OR batch_id = ANY ($3)) AND ($4::text[] IS NULL OR name = ANY ($4)) AND created_at >= $5 AND created_at < $6`;
  const selected = selectedRowsSql(query, values, { table: 'command', where, order: `n ${order}`, limit });
  const found = await firstRows<CommandRow>(db, `SELECT * FROM ${selected} c ORDER BY n ${order}`, values, limit);
  return mapPage(
    page(found, ({ n }) => n),
    commandView,
  );
}

export function commandRoutes(api: Api, db: Database, bus: EventBus, queue: JobQueue<DispatchJob>): void {
  let closing = false;
  api.addHook('preClose', async () => {
    closing = true;
  });
  const waitFor = async (id: string, wait: string | undefined, reply: FastifyReply): Promise<CommandRow> => {
    const command = await awaitCommand(db, bus, id, waitMs(wait ?? '0'), () => reply.raw.destroyed || closing);
    if (wait) await requireAccess(db, reply.request);
    return command;
  };

  api.post(
    '/devices/:id/commands',
    {
      bodyLimit: MAX_BODY_BYTES,
      ...route('command', 'Commands', 'Queue a command; with `wait`, 200 says that it has ended', {
        params: deviceParams,
        querystring: waitQuery,
        headers: idempotencyHeader,
        body: orderSchema.extend({ at: atKey }),
        response: { ...one, 202: commandSchema },
      }),
    },
    async ({ params: { id }, query: { wait }, headers, body, caller }, reply) => {
      const submitted = await submitCommand(db, api.clock, {
        ...body,
        device: id,
        actor: caller,
        idempotencyKey: headers['idempotency-key'],
      });
      // The row is written; if the queue is away, the sweep delivers it.
      queue.add({ device: id }).catch(() => {});
      const command = wait ? await waitFor(submitted.id, wait, reply) : submitted;
      reply
        .code(wait && !isOpen(command.status) ? 200 : 202)
        .header('location', `${api.prefix}/commands/${command.id}`);
      return commandView(command);
    },
  );

  api.get(
    '/devices/:id/commands',
    route('read', 'Commands', 'The commands of a device, newest first', {
      params: deviceParams,
      querystring: listQuery,
      response: { 200: pageSchema(commandSchema) },
    }),
    async ({ params: { id }, query }) => {
      await mustExist(db, 'device', id);
      return list(db, api.clock, { ...query, device: [id] });
    },
  );

  api.get(
    '/commands',
    route('read', 'Commands', 'The commands of all devices, newest first; a range goes by when they were made', {
      querystring: listQuery.extend(selectionSchema.shape),
      response: { 200: pageSchema(commandSchema) },
    }),
    ({ query }) => list(db, api.clock, query),
  );

  api.get(
    '/commands/:id',
    route('read', 'Commands', 'State, result and history of a command', {
      params: commandParams,
      querystring: waitQuery,
      response: one,
    }),
    async ({ params: { id }, query: { wait } }, reply) => commandView(await waitFor(id, wait, reply)),
  );

  api.post(
    '/commands/:id/cancel',
    route('command', 'Commands', 'Cancel a queued command', { params: commandParams, response: one }),
    async ({ params: { id }, caller }) => commandView(await cancelCommand(db, caller, id, api.clock.now())),
  );
}
