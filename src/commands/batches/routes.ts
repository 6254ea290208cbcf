import { z } from 'zod';
import { audit } from '../../access/audit/audit.ts';
import type { Actor, Caller } from '../../api/caller.ts';
import { ownedParams, ownedRow } from '../../api/ownership.ts';
import { mapPage, page, pageQuery, pageSchema, readCursor, upTo } from '../../api/paging.ts';
import { Problem } from '../../api/problem.ts';
import { type Api, bareFlag, customerQuery, route } from '../../api/route.ts';
import { checkNamed, selectionIn } from '../../devices/selection.ts';
import { type Database, rows, type Sql } from '../../platform/database.ts';
import { lock } from '../../platform/locks.ts';
import { checkRole } from '../check.ts';
import { hashOf } from '../insert.ts';
import { atKey, checkAt, idempotencyHeader, withoutSecrets } from '../order.ts';
import { stopBatch } from './batch-runner.ts';
import {
  type BatchRow,
  type BatchSettings,
  batchSchema,
  batchSettingsSchema,
  batchView,
  checkSelected,
  countOpen,
  findBatches,
  getBatch,
} from './batches.ts';
import { recipientsOf, startBatch } from './start-batch.ts';

const MAX_BODY_BYTES = 256 * 1024;
const MAX_OPEN = 1000;

export const batchDryRunSchema = z.object({
  devices: z.array(z.string()).describe('Those that would get the command, in this order'),
  refused: z
    .array(z.object({ device: z.string(), reason: z.string() }))
    .describe('Those whose command would fail unsent'),
});

async function tryBatch(
  tx: Sql,
  caller: Caller,
  settings: BatchSettings,
  now: number,
): Promise<z.output<typeof batchDryRunSchema>> {
  checkAt(settings, caller, now);
  const all = await recipientsOf(tx, settings);
  return {
    devices: all.flatMap(({ device, refusal }) => (refusal ? [] : device)),
    refused: all.flatMap(({ device, refusal: reason }) => (reason ? { device, reason } : [])),
  };
}

async function findRepeated(
  tx: Sql,
  settings: BatchSettings,
  owner: string | null,
  key: string,
): Promise<string | undefined> {
  await lock(tx, 'batchKeys', { keys: [key] });
  const same = 'SELECT * FROM command_batch WHERE idempotency_key = $1 AND customer_id IS NOT DISTINCT FROM $2';
  const [earlier] = await rows<BatchRow>(tx, same, key, owner);
  if (earlier && hashOf(earlier.settings) !== hashOf(settings))
    throw new Problem(409, `this Idempotency-Key was used for batch ${earlier.id}, with another body`);
  return earlier?.id;
}

async function addBatch(
  tx: Sql,
  caller: Caller,
  settings: BatchSettings,
  key: string | undefined,
  now: number,
): Promise<string> {
  const owner = caller.customer;
  const earlier = key && (await findRepeated(tx, settings, owner, key));
  if (earlier) return earlier;
  checkAt(settings, caller, now);
  if ((await countOpen(tx, { requested_by: caller.name, customer_id: owner })) >= MAX_OPEN)
    throw new Problem(429, `${MAX_OPEN} of your batches are already open`);
  const id = await startBatch(tx, settings, { requestedBy: caller.name, owner, idempotencyKey: key }, now);
  await audit(tx, caller, { action: 'batch.send', subject: id, customer: owner, after: withoutSecrets(settings) });
  return id;
}

async function cancelBatch(tx: Sql, actor: Actor, id: string, now: number): Promise<void> {
  await tx.query('SELECT FROM command_batch WHERE id = $1 FOR NO KEY UPDATE', [(await getBatch(tx, id)).id]);
  const { stopped, counts, customer_id: customer } = await getBatch(tx, id);
  if (stopped === 'cancelled') return;
  if (!counts?.queued) throw new Problem(409, 'none of its commands is still queued');
  await stopBatch(tx, id, 'cancelled', now);
  await audit(tx, actor, { action: 'batch.cancel', subject: id, customer, after: { cancelled: counts.queued } });
}

export function batchRoutes(api: Api, db: Database): void {
  const one = { params: ownedParams(ownedRow('batch', 'command_batch', z.uuid())), response: { 200: batchSchema } };
  const show = async (id: string): Promise<z.output<typeof batchSchema>> =>
    batchView(await getBatch(db, id), api.clock.now());

  api.post(
    '/command-batches',
    {
      bodyLimit: MAX_BODY_BYTES,
      ...route('command', 'Commands', 'Send one command to a selection of devices', {
        querystring: z.object({ dryRun: bareFlag.describe('Send nothing, and list the devices') }),
        headers: idempotencyHeader,
        body: batchSettingsSchema.extend({ at: atKey }).superRefine(checkSelected),
        response: { 200: batchDryRunSchema, 202: batchSchema },
      }),
    },
    async ({ query, headers, body, caller }, reply) => {
      await checkNamed(db, selectionIn(body));
      await checkRole(db, caller, selectionIn(body), body);
      if (query.dryRun) return db.transaction((tx) => tryBatch(tx, caller, body, api.clock.now()));
      const id = await db.transaction((tx) => addBatch(tx, caller, body, headers['idempotency-key'], api.clock.now()));
      reply.code(202).header('location', `${api.prefix}/command-batches/${id}`);
      return show(id);
    },
  );

  api.get(
    '/command-batches',
    route('read', 'Commands', 'List batches, newest first', {
      querystring: pageQuery.extend(customerQuery),
      response: { 200: pageSchema(batchSchema) },
    }),
    async ({ query: { customer, cursor, limit } }) => {
      const found = await findBatches(db, { customer, before: readCursor(z.int(), cursor), limit: limit + 1 });
      return mapPage(
        page(upTo(limit, found), ({ n }) => n),
        (row) => batchView(row, api.clock.now()),
      );
    },
  );

  api.get('/command-batches/:id', route('read', 'Commands', 'A batch, with its counts by state', one), ({ params }) =>
    show(params.id),
  );

  api.post(
    '/command-batches/:id/cancel',
    route('command', 'Commands', 'Cancel the commands of a batch that are still queued', one),
    async ({ params: { id }, caller }) => {
      await db.transaction((tx) => cancelBatch(tx, caller, id, api.clock.now()));
      return show(id);
    },
  );
}
