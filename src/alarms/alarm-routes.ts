import { z } from 'zod';
import { audit } from '../access/audit/audit.ts';
import { customerOf, peerOf } from '../access/customers/owned.ts';
import { type Actor, reachOf } from '../api/caller.ts';
import { cursorTime, page, pageQuery, pageSchema, readCursor } from '../api/paging.ts';
import { notFound } from '../api/problem.ts';
import { rangeKeys, rangeOf } from '../api/range.ts';
import { type Api, bareFlag, orderKey, repeated, route } from '../api/route.ts';
import { iso } from '../base/time.ts';
import { selectionSchema } from '../devices/selection.ts';
import type { Database, Sql } from '../platform/database.ts';
import { emitEvents } from '../platform/events.ts';
import { type AlarmView, alarmParams, alarmSchema, findAlarms } from './alarms.ts';
import { SEVERITIES } from './rules/conditions.ts';
import { withRulesLock } from './rules/rules.ts';

const filterQuery = pageQuery.extend({
  active: bareFlag,
  acknowledged: bareFlag,
  ...selectionSchema.shape,
  rule: repeated(z.string()),
  severity: repeated(z.enum(SEVERITIES)),
  ...rangeKeys,
  order: orderKey,
});

async function getAlarm(sql: Sql, actor: Actor, id: string): Promise<AlarmView> {
  const [alarm] = z.uuid().safeParse(id).success
    ? (await findAlarms(sql, { id, customer: reachOf(actor), limit: 1 })).rows
    : [];
  if (!alarm) throw notFound('alarm', id);
  return alarm;
}

/** The first to do so stays on record. */
function acknowledge(db: Database, actor: Actor, id: string, now: number): Promise<AlarmView> {
  const by = actor.name;
  return withRulesLock(db, async (models, tx) => {
    const alarm = await getAlarm(tx, actor, id);
    if (alarm.acknowledgedAt) return alarm;
    const { notifications: _, commands: __, ...facts } = { ...alarm, acknowledgedAt: iso(now), acknowledgedBy: by };
    await models.alarm.update({ where: { id }, data: { acknowledgedAt: new Date(now), acknowledgedBy: by } });
    await models.alarmNotification.updateMany({
      where: { alarmId: id, event: 'reminder', status: { in: ['pending', 'held'] } },
      data: { status: 'cancelled', finishedAt: new Date(now) },
    });
    await emitEvents(tx, [{ type: 'alarm', data: { event: 'acknowledged', ...facts } }]);
    const { rule, onlyFor, device, gateway, startedAt } = alarm;
    await audit(tx, actor, {
      action: 'alarm.acknowledge',
      subject: alarm.id,
      devices: [device ?? gateway],
      customer: actor.customer ?? onlyFor ?? (await customerOf(tx, ...peerOf(alarm))),
      before: { rule, startedAt, acknowledged: false },
      after: { rule, startedAt, acknowledged: true },
    });
    return getAlarm(tx, actor, id);
  });
}

export function alarmRoutes(api: Api, db: Database): void {
  const one = { params: alarmParams, response: { 200: alarmSchema } };

  api.get(
    '/alarms',
    route('read', 'Alarms', 'List alarms by their start; a range takes those that reach into it', {
      querystring: filterQuery,
      response: { 200: pageSchema(alarmSchema) },
    }),
    async ({ query: { cursor, ...filter } }) =>
      page(
        await findAlarms(db, {
          ...filter,
          ...rangeOf(filter, api.clock),
          after: readCursor(z.tuple([cursorTime, z.uuid()]), cursor),
        }),
        ({ startedAt, id }) => [Date.parse(startedAt), id],
      ),
  );

  api.get('/alarms/:id', route('read', 'Alarms', 'An alarm with its notifications', one), ({ params, caller }) =>
    getAlarm(db, caller, params.id),
  );

  api.post(
    '/alarms/:id/acknowledge',
    route('command', 'Alarms', 'Say that it has been seen', one),
    ({ params, caller }) => acknowledge(db, caller, params.id, api.clock.now()),
  );
}
