// Batches as users write and see them.
import { z } from 'zod';
import { notFound } from '../../api/problem.ts';
import { nameSchema } from '../../contract/names.ts';
import { givenSelectionKeys, type Selection } from '../../devices/selection.ts';
import { rows, type Sql } from '../../platform/database.ts';
import { MAX_DEVICES } from '../check.ts';
import { orderSchema } from '../order.ts';
import { STATUSES, type Status } from '../states.ts';

const limit = z.int().min(1).max(MAX_DEVICES).optional();

export const selectedKeys = {
  ...givenSelectionKeys,
  all: z.literal(true).optional().describe('All devices'),
  customer: nameSchema.optional().describe("Only that customer's devices. With a customer's key, always its own"),
};

export const batchSettingsSchema = z.strictObject({
  ...selectedKeys,
  ...orderSchema.shape,
  concurrency: limit.describe('How many commands may be under way at once; by default `maxFailures`, or all'),
  maxFailures: limit.describe('The rest is cancelled once so many were sent and have not succeeded'),
});
export type BatchSettings = z.output<typeof batchSettingsSchema> & { at?: string };

export const concurrencyOf = ({ concurrency, maxFailures }: BatchSettings): number =>
  concurrency ?? maxFailures ?? Infinity;

/** A selection that was forgotten must not mean all devices. This runs before a customer's key adds its `customer`. */
export function checkSelected(body: Pick<BatchSettings, keyof Selection | 'all'>, context: z.RefinementCtx): void {
  const isNamed = (body.device ?? body.gateway ?? body.tag) !== undefined;
  if (isNamed && body.all) context.addIssue('all does not go with device, gateway or tag');
  if (!isNamed && !body.all && !body.customer) context.addIssue('needs one of device, gateway, tag, customer and all');
}

export const batchSchema = z.object({
  id: z.uuid(),
  ...batchSettingsSchema.shape,
  at: z.string().optional(),
  status: z
    .enum(['queued', 'running', 'finished', 'stopped', 'cancelled'])
    .describe('`queued` until its `at`; `stopped` by `maxFailures`'),
  total: z.int(),
  counts: z.record(z.enum(STATUSES), z.int()).describe('Its commands, by their states'),
  requestedBy: z.string(),
  createdAt: z.date(),
  expiresAt: z.date(),
  finishedAt: z.date().nullable().describe('Null while any of its commands is open'),
});
export type BatchView = z.output<typeof batchSchema>;

export interface BatchRow {
  id: string;
  n: number;
  settings: BatchSettings;
  requested_by: string;
  customer_id: string | null;
  created_at: Date;
  expires_at: Date;
  position: number;
  stopped: 'stopped' | 'cancelled' | null;
  finished_at: Date | null;
}

type Counted = BatchRow & { counts: Partial<Record<Status, number>> | null };

export function batchView(row: Counted, now: number): BatchView {
  const { id, settings, stopped, finished_at: finishedAt } = row;
  const counts = Object.fromEntries(
    STATUSES.map((status) => [status, row.counts?.[status] ?? 0]),
  ) as BatchView['counts'];
  const isOver = counts.queued + counts.sent + counts.acknowledged === 0;
  return {
    id,
    ...settings,
    status: stopped ?? (isOver ? 'finished' : Date.parse(settings.at ?? '') > now ? 'queued' : 'running'),
    total: Object.values(counts).reduce((total, count) => total + count),
    counts,
    ...{ requestedBy: row.requested_by, createdAt: row.created_at, expiresAt: row.expires_at, finishedAt },
  };
}

/** SQL for how many of a batch's commands are in each state. */
export const countsSql = (batch: string): string =>
  `(SELECT json_object_agg(status, count) FROM (SELECT status, count(*) FROM command WHERE batch_id = ${batch} GROUP BY 1) c)`;

/** Newest first. */
export const findBatches = (
  sql: Sql,
  { ids, customer, before, limit }: { ids?: string[]; customer?: string[]; before?: number; limit: number },
): Promise<Counted[]> =>
  rows<Counted>(
    sql,
    `SELECT *, ${countsSql('b.id')} AS counts
     FROM command_batch b WHERE ($1::uuid[] IS NULL OR id = ANY ($1)) AND ($2::text[] IS NULL OR customer_id = ANY ($2))
       AND ($3::int8 IS NULL OR n < $3) ORDER BY n DESC LIMIT $4`,
    ...[ids, customer, before, limit],
  );

export async function getBatch(sql: Sql, id: string): Promise<Counted> {
  const [found] = z.uuid().safeParse(id).success ? await findBatches(sql, { ids: [id], limit: 1 }) : [];
  return found ?? Promise.reject(notFound('batch', id));
}

/** Of one key, user or schedule; with `n`, only those that are older. */
export async function countOpen(
  sql: Sql,
  { requested_by, customer_id, n }: Pick<BatchRow, 'requested_by' | 'customer_id'> & { n?: number },
): Promise<number> {
  const [{ count }] = (await rows(
    sql,
    `SELECT count(*) FROM command_batch WHERE due_at IS NOT NULL AND requested_by = $1
       AND customer_id IS NOT DISTINCT FROM $2 AND (n >= $3) IS NOT TRUE`,
    ...[requested_by, customer_id, n],
  )) as [{ count: number }];
  return count;
}
