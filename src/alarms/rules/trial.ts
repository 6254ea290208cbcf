// A rule's alarms in what is stored, imports included. Nothing is written.

import { z } from 'zod';
import { valueSchema } from '../../api/route.ts';
import { UserError } from '../../base/errors.ts';
import { groupBy } from '../../base/group-by.ts';
import { iso } from '../../base/time.ts';
import { requireSelected, type Scope, selectionIn } from '../../devices/selection.ts';
import { fetchInTurn, type Transaction } from '../../platform/database.ts';
import { msSql } from '../../platform/time-range.ts';
import { scanReadings } from '../../storage/read/scan.ts';
import { seriesMeant } from '../../storage/series.ts';
import type { Episode } from '../evaluate/alarm-changes.ts';
import { ExcursionFinder } from '../evaluate/excursions.ts';
import { bursts, type Interval } from '../evaluate/intervals.ts';
import { LOSSES, matchesError } from '../evaluate/rule-index.ts';
import { thresholdOf } from '../evaluate/thresholds.ts';
import { type Condition, dueAtOf, isAboutValues, kindOf, spanMsOf } from './conditions.ts';
import { ofDevice, ofGateway, type Subject } from './rules.ts';

const MOST = 1000;
const ROWS_PER_FETCH = 5000;

export const trialSchema = z.object({
  items: z.array(
    z.object({
      device: z.string().nullable(),
      gateway: z.string().nullable(),
      startedAt: z.string(),
      endedAt: z.string().nullable(),
      worst: valueSchema.nullable(),
      count: z.int().nullable(),
    }),
  ),
  complete: z.boolean().describe(`False if it stopped at ${MOST} alarms`),
  examined: z.int().describe('Readings, errors or gaps'),
  warnings: z.array(z.string()),
});

export interface Trial {
  scope: Scope;
  condition: Condition;
  from: number;
  to: number;
}

interface TrialResult {
  found: (Episode & Subject)[];
  examined: number;
}

async function tryOnReadings(tx: Transaction, devices: string[], { condition, from, to }: Trial): Promise<TrialResult> {
  const meant = await seriesMeant(
    tx,
    devices.map((device) => ({ device, metric: condition.metric ?? '' })),
  );
  const series = meant.filter((found) => found.series);
  const [threshold, dueAt] = [thresholdOf(condition), dueAtOf(condition)];
  const finders = series.map(() => new ExcursionFinder(threshold, dueAt, MOST + 1));
  let [examined, ended] = [0, 0];
  let unfinished: ExcursionFinder | undefined;
  for await (const [place, columns] of scanReadings(
    tx,
    series.map((one) => ({ ...one, from, to })),
  )) {
    const finder = finders[place] as ExcursionFinder;
    ended -= finder.ended.length;
    finder.read(columns);
    [examined, ended] = [examined + columns.times.length, ended + finder.ended.length];
    if (ended <= MOST) continue;
    unfinished = finder;
    break;
  }
  const found = finders.flatMap((finder, place) => {
    const { ended, open } = finder;
    const all = open && finder !== unfinished && to >= dueAt(open.startedAt) ? [...ended, open] : ended;
    return all.map((episode) => ({ ...episode, ...ofDevice(series[place]?.device ?? '') }));
  });
  return { found, examined };
}

type Event = Interval & { device?: string; gateway?: string; code?: string; name?: string };

async function tryOnEvents(events: AsyncIterable<Event[]>, { condition, to }: Trial): Promise<TrialResult> {
  const [gapMs, dueAt, bySubject] = [spanMsOf(condition), dueAtOf(condition), new Map<string, Interval[]>()];
  let examined = 0;
  for await (const some of events) {
    examined += some.length;
    const matching = some.filter(
      ({ code, name = '', from, to }) =>
        (code === undefined || matchesError(condition, code, name)) && dueAt(from) <= to,
    );
    for (const [subject, own] of groupBy(matching, ({ device, gateway }) => device ?? gateway ?? ''))
      bySubject.set(subject, bursts([...(bySubject.get(subject) ?? []), ...own], gapMs));
    if ([...bySubject.values()].flat().length > MOST) break;
  }
  const found = [...bySubject].flatMap(([subject, list]) =>
    list.map(({ from: startedAt, to: lastAt, count }) => ({
      ...(condition.losingRecords ? ofGateway(subject || null) : ofDevice(subject)),
      ...{ startedAt, lastAt, endedAt: lastAt + gapMs < to ? lastAt : null, worst: null, count },
    })),
  );
  return { found, examined };
}

async function runTrial(tx: Transaction, trial: Trial): Promise<TrialResult> {
  const { scope, condition, from, to } = trial;
  const events = (text: string, ...values: unknown[]): Promise<TrialResult> =>
    tryOnEvents(fetchInTurn<Event>(tx, text, values, ROWS_PER_FETCH), trial);
  if (condition.losingRecords) {
    const losses = `SELECT * FROM (${LOSSES}) l WHERE "to" >= $1 AND "from" < $2
      AND CASE WHEN $3::text IS NULL THEN NOT shared ELSE gateway = $3 END
      AND ($4::text IS NULL OR gateway IN (SELECT id FROM gateway WHERE customer_id = $4)) ORDER BY "from"`;
    return events(losses, from, to, scope.gateway, scope.customer);
  }
  if (!isAboutValues(kindOf(condition)) && condition.error === undefined)
    throw new UserError(`${kindOf(condition)}: no history is kept of that, so the rule cannot be tried`);
  const devices = await requireSelected(tx, selectionIn(scope));
  if (condition.metric) return tryOnReadings(tx, devices, trial);
  return events(
    `SELECT device_id AS device, code, name, ms AS "from", ms AS "to", 1 AS count
     FROM error_event, ${msSql('time')} ms WHERE device_id = ANY ($1) AND time >= $2 AND time < $3 ORDER BY time`,
    ...[devices, iso(from), iso(to)],
  );
}

export async function tryRule(tx: Transaction, trial: Trial): Promise<z.output<typeof trialSchema>> {
  const { found, examined } = await runTrial(tx, trial);
  const items = found
    .sort((a, b) => a.startedAt - b.startedAt)
    .slice(0, MOST)
    .map(({ device, gateway, startedAt, endedAt, worst, count }) => ({
      ...{ device, gateway, startedAt: iso(startedAt), endedAt: endedAt === null ? null : iso(endedAt), worst, count },
    }));
  const { metric } = trial.condition;
  const warnings = metric && examined === 0 ? [`there is no reading of ${JSON.stringify(metric)} in this time`] : [];
  return { items, complete: found.length <= MOST, examined, warnings };
}
