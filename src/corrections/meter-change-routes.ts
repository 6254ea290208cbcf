import { z } from 'zod';
import { audit } from '../access/audit/audit.ts';
import { customerOf, deviceParams } from '../access/customers/owned.ts';
import type { Actor } from '../api/caller.ts';
import { cursorTime, page, pageQuery, pageSchema, readCursor, upTo } from '../api/paging.ts';
import { notFound, Problem } from '../api/problem.ts';
import { boundSchema, rangeKeys, timeOf } from '../api/range.ts';
import { type Api, route } from '../api/route.ts';
import { DAY_MS } from '../base/duration.ts';
import { UserError } from '../base/errors.ts';
import { firstCalculated } from '../calculations/calculations.ts';
import { MAX_MAGNITUDE } from '../contract/records.ts';
import { mustExist } from '../devices/devices.ts';
import type { Database, Sql } from '../platform/database.ts';
import type { MeterChange as Row } from '../platform/generated/client.ts';
import { metricOf, reasonSchema } from './actions.ts';
import { checkMeterChange } from './check-meter-change.ts';

const count = z.number().min(-MAX_MAGNITUDE).max(MAX_MAGNITUDE);
const figures = {
  metric: z.string(),
  oldFinal: count.describe('What the old meter showed when it was taken out'),
  newStart: count.describe('What the new one showed when it was put in'),
};
export const meterChangeSchema = z.object({
  id: z.string(),
  device: z.string(),
  time: z.date(),
  ...figures,
  reason: z.string().nullable(),
  author: z.string(),
  createdAt: z.date(),
});

const viewOf = ({ deviceId, ...rest }: Row): z.output<typeof meterChangeSchema> => ({ device: deviceId, ...rest });

async function auditChange(sql: Sql, actor: Actor, done: 'create' | 'delete', row: Row): Promise<void> {
  const { id, deviceId: device, metric, time, oldFinal, newStart, reason } = row;
  await audit(sql, actor, {
    action: `meterChange.${done}`,
    subject: id,
    devices: [device],
    customer: await customerOf(sql, 'device', device),
    [done === 'delete' ? 'before' : 'after']: { metric, time, oldFinal, newStart, reason },
  });
}

export function meterChangeRoutes(api: Api, db: Database): void {
  api.post(
    '/devices/:id/meter-changes',
    route('operate', 'Corrections', 'Record that a meter was exchanged', {
      params: deviceParams,
      body: z.strictObject({ ...figures, time: boundSchema, tz: rangeKeys.tz, reason: reasonSchema.optional() }),
      response: { 201: meterChangeSchema },
    }),
    async ({ params: { id }, body: { tz, ...body }, caller }, reply) => {
      await mustExist(db, 'device', id);
      const [now, series] = [api.clock.now(), await metricOf(db, id, body.metric)];
      const time = timeOf('time', body.time, tz, now);
      if (time > now + DAY_MS) throw new UserError('time: is more than a day in the future');
      if (await firstCalculated(db, [series]))
        throw new Problem(409, `${series.metric} is calculated; record the change for its input`);
      await db.snapshot((tx) => checkMeterChange(tx, series, { ...body, time }));
      const data = { ...body, deviceId: id, metric: series.metric, time: new Date(time), author: caller.name };
      const made = await db.prismaTransaction(async ({ meterChange }, sql) => {
        const [row] = await meterChange.createManyAndReturn({
          data: { ...data, createdAt: new Date(now) },
          skipDuplicates: true,
        });
        if (!row) throw new Problem(409, 'a change is recorded at that time already; delete it first');
        await auditChange(sql, caller, 'create', row);
        return row;
      });
      return reply.code(201).send(viewOf(made));
    },
  );

  api.get(
    '/devices/:id/meter-changes',
    route('read', 'Corrections', 'List the exchanges of its meters', {
      params: deviceParams,
      querystring: pageQuery.extend({ metric: z.string().optional() }),
      response: { 200: pageSchema(meterChangeSchema) },
    }),
    async ({ params: { id }, query: { metric, cursor, limit } }) => {
      await mustExist(db, 'device', id);
      const [time, last] = readCursor(z.tuple([cursorTime, z.uuid()]), cursor) ?? [-1];
      const found = await db.prisma.meterChange.findMany({
        where: {
          deviceId: id,
          metric,
          OR: [{ time: { gt: new Date(time) } }, { time: new Date(time), id: { gt: last } }],
        },
        orderBy: [{ time: 'asc' }, { id: 'asc' }],
        take: limit + 1,
      });
      return page(upTo(limit, found.map(viewOf)), (one) => [one.time.getTime(), one.id]);
    },
  );

  api.delete(
    '/devices/:id/meter-changes/:change',
    route('operate', 'Corrections', 'Take the record of an exchange back', {
      params: deviceParams.extend({ change: z.string() }),
    }),
    async ({ params: { id, change }, caller }, reply) => {
      await db.prismaTransaction(async ({ meterChange }, sql) => {
        const where = { id: change, deviceId: id };
        const row = z.uuid().safeParse(change).success && (await meterChange.findFirst({ where }));
        if (!row || !(await meterChange.deleteMany({ where })).count) throw notFound('meter change', change);
        await auditChange(sql, caller, 'delete', row);
      });
      return reply.code(204).send();
    },
  );
}
