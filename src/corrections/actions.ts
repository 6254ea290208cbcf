// What a correction makes of the readings in its range.
import { z } from 'zod';
import { boundSchema, rangeKeys } from '../api/range.ts';
import { DAY_MS, parseDuration } from '../base/duration.ts';
import { UserError } from '../base/errors.ts';
import { checkReadingTime } from '../base/time.ts';
import { lineSchema } from '../contract/records.ts';
import { valueProblem } from '../contract/values.ts';
import type { Sql } from '../platform/database.ts';
import { tidy } from '../protocols/expressions/operators.ts';
import { type Columns, noColumns, pickWhere } from '../storage/columns.ts';
import { isCounter, type Series } from '../storage/reading.ts';
import { seriesById, seriesMeant } from '../storage/series.ts';

const LONGEST_SHIFT_MS = 36_600 * DAY_MS;

const msOf = (by: string): number => (by.startsWith('-') ? -1 : 1) * parseDuration(by.replace(/^[+-]/, ''));

export const reasonSchema = lineSchema(1000).regex(/\S/, 'must say why');

const common = {
  metric: z.union([z.string(), z.array(z.string()).min(1).max(1000)], 'must be a metric, or a list of them'),
  from: boundSchema.describe(rangeKeys.from.description ?? ''),
  to: boundSchema.describe('Exclusive'),
  tz: rangeKeys.tz,
  reason: reasonSchema.optional().describe('Needed, except in a dry run'),
};

export const actionSchema = z.discriminatedUnion(
  'action',
  [
    z.strictObject({ action: z.literal('delete'), ...common }),
    z
      .strictObject({
        action: z.literal('scale'),
        ...common,
        factor: z.number().default(1),
        offset: z.number().default(0).describe('Added after the factor'),
      })
      .refine(({ factor, offset }) => factor !== 1 || offset !== 0, 'scale needs a factor or an offset'),
    z.strictObject({
      action: z.literal('shift'),
      ...common,
      by: z
        .string()
        .refine(
          (by) => Number.isInteger(msOf(by)) && msOf(by) !== 0 && Math.abs(msOf(by)) <= LONGEST_SHIFT_MS,
          'must be a duration such as 1h or -30m',
        ),
    }),
  ],
  'must be delete, scale or shift',
);
export type Action = z.output<typeof actionSchema>;

function scaled(value: number, factor: number, offset: number): number {
  const product = tidy(value * factor);
  const result = tidy(product + offset, Math.max(Math.abs(product), Math.abs(offset)));
  const problem = valueProblem(result);
  if (problem) throw new UserError(`${value} cannot be scaled so: ${problem}`);
  return result;
}

/** The readings that go, and those that come in their place. A scale leaves texts alone. */
export function changeOf(action: Action, stored: Columns, now: number): Record<'removed' | 'added', Columns> {
  if (action.action === 'delete') return { removed: stored, added: noColumns() };
  if (action.action === 'shift') {
    const ms = msOf(action.by);
    const times = stored.times.map((time) => time + ms);
    const checked = checkReadingTime((ms < 0 ? times[0] : times.at(-1)) ?? now, now);
    if ('reason' in checked) throw new UserError(`by: ${checked.reason}`);
    return { removed: stored, added: { ...stored, times } };
  }
  const removed = pickWhere(stored, (place) => typeof stored.values[place] === 'number');
  const values = removed.values.map((value) => scaled(value as number, action.factor, action.offset));
  return { removed, added: { ...removed, values } };
}

/** By how much it moves readings. */
export const shiftOf = (action: Action): number => (action.action === 'shift' ? msOf(action.by) : 0);

/** The series that a request names. */
export async function metricOf(sql: Sql, device: string, metric: string): Promise<Series> {
  const [meant] = await seriesMeant(sql, [{ device, metric }]);
  const [found] = await seriesById(sql, [meant?.series ?? 0]);
  if (!found || isCounter(found.metric))
    throw new UserError(`metric: ${device} has no metric ${JSON.stringify(metric.slice(0, 128))}`);
  return found;
}
