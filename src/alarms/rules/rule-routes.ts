import { z } from 'zod';
import { ownedParams, ownedRow } from '../../api/ownership.ts';
import { page, pageQuery, pageSchema, readCursor, upTo } from '../../api/paging.ts';
import { rangeKeys, rangeOf } from '../../api/range.ts';
import { type Api, changeSchema, customerQuery, route } from '../../api/route.ts';
import { DAY_MS } from '../../base/duration.ts';
import { nameSchema } from '../../contract/names.ts';
import { checkNamed, selectionIn } from '../../devices/selection.ts';
import type { Database } from '../../platform/database.ts';
import { readRule } from './conditions.ts';
import { addRule, changeRule, deleteRule, ruleSettingsSchema } from './rule-store.ts';
import { findRules, getRule, ruleSchema } from './rule-views.ts';
import { trialSchema, tryRule } from './trial.ts';

export function ruleRoutes(api: Api, db: Database): void {
  const params = ownedParams(ownedRow('alarm rule', 'alarm_rule'));
  const one = { params, response: { 200: ruleSchema } };

  api.post(
    '/alarm-rules',
    route('operate', 'Alarms', 'Add a rule', {
      body: ruleSettingsSchema.extend({ id: nameSchema }),
      response: { 201: ruleSchema },
    }),
    async ({ body: { id, ...settings }, caller }, reply) =>
      reply.code(201).send(await addRule(db, caller, id, settings, api.clock.now())),
  );

  api.post(
    '/alarm-rules/try',
    route('operate', 'Alarms', 'The alarms that a rule would have given, by default in the last 7 days', {
      querystring: z.object(rangeKeys),
      body: ruleSettingsSchema.extend({ id: z.string().optional() }),
      response: { 200: trialSchema },
    }),
    async ({ body, query }) => {
      const range = rangeOf(query, api.clock);
      const [rule, to] = [readRule(body), Math.min(range.to ?? Infinity, api.clock.now())];
      await checkNamed(db, selectionIn(rule.scope), { forLater: true });
      return db.snapshot((tx) => tryRule(tx, { ...rule, from: range.from ?? Math.max(0, to - 7 * DAY_MS), to }));
    },
  );

  api.get(
    '/alarm-rules',
    route('read', 'Alarms', 'List rules', {
      querystring: pageQuery.extend(customerQuery),
      response: { 200: pageSchema(ruleSchema) },
    }),
    async ({ query: { customer, cursor, limit } }) =>
      page(
        upTo(limit, await findRules(db, { customer, after: readCursor(z.string(), cursor), limit: limit + 1 })),
        ({ id }) => id,
      ),
  );

  api.get('/alarm-rules/:id', route('read', 'Alarms', 'A rule', one), ({ params }) => getRule(db, params.id));

  api.patch(
    '/alarm-rules/:id',
    route('operate', 'Alarms', 'Change or mute a rule; null takes a key away', {
      ...one,
      body: changeSchema(ruleSettingsSchema),
    }),
    ({ params, body, caller }) => changeRule(db, caller, params.id, body, api.clock.now()),
  );

  api.delete(
    '/alarm-rules/:id',
    route('operate', 'Alarms', 'Delete a rule; its alarms end, and stay listed', { params }),
    async ({ params, caller }, reply) => {
      await deleteRule(db, caller, params.id, api.clock.now());
      return reply.code(204).send();
    },
  );
}
