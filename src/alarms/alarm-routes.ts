import { z } from 'zod';
import { cursorTime, page, pageQuery, pageSchema, readCursor } from '../api/paging.ts';
import { notFound } from '../api/problem.ts';
import { rangeKeys, rangeOf } from '../api/range.ts';
import { type Api, bareFlag, idParams, orderKey, repeated, route } from '../api/route.ts';
import { iso } from '../base/time.ts';
import { selectionSchema } from '../devices/selection.ts';
import type { Database, Sql } from '../platform/database.ts';
import { emitEvents } from '../platform/events.ts';
import { type AlarmView, alarmSchema, findAlarms } from './alarms.ts';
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

async function getAlarm(sql: Sql, id: string): Promise<AlarmView> {
  const [alarm] = z.uuid().safeParse(id).success ? (await findAlarms(sql, { id, limit: 1 })).rows : [];
  if (!alarm) throw notFound('alarm', id);
  return alarm;
}

/** The first to do so stays on record. */
function acknowledge(db: Database, id: string, by: string, now: number): Promise<AlarmView> {
  return withRulesLock(db, async (models, tx) => {
    const alarm = await getAlarm(tx, id);
    if (alarm.acknowledgedAt) return alarm;
    const { notifications, ...facts } = { ...alarm, acknowledgedAt: iso(now), acknowledgedBy: by };
    await models.alarm.update({ where: { id }, data: { acknowledgedAt: new Date(now), acknowledgedBy: by } });
    await emitEvents(tx, [{ type: 'alarm', data: { event: 'acknowledged', ...facts } }]);
    return { ...facts, notifications };
  });
}

export function alarmRoutes(api: Api, db: Database): void {
  const one = { params: idParams, response: { 200: alarmSchema } };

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

  api.get('/alarms/:id', route('read', 'Alarms', 'An alarm with its notifications', one), ({ params }) =>
    getAlarm(db, params.id),
  );

  api.post(
    '/alarms/:id/acknowledge',
    route('operate', 'Alarms', 'Say that it has been seen', one),
    ({ params, caller }) => acknowledge(db, params.id, caller.name, api.clock.now()),
  );
}
