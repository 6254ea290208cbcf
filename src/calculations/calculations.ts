// The record of calculations.

import { z } from 'zod';
import { ownedParams } from '../api/ownership.ts';
import { notFound } from '../api/problem.ts';
import { amongSql, type Selection, selectedDeviceSql } from '../devices/selection.ts';
import type { Sum } from '../history/meter/sums.ts';
import { rows, type Sql } from '../platform/database.ts';
import type { Series } from '../storage/reading.ts';
import { existingSeries, type SeriesName } from '../storage/series.ts';
import { namesOf } from './formula.ts';
import { newCalculationSchema, type Settings } from './settings.ts';

/** Of a device that was made for calculations. */
export const OWN_DRIVER = 'calculation';

export const calculationSchema = z.object({
  id: z.string(),
  ...newCalculationSchema.shape,
  unit: z.string().nullable().describe('As it was stated, or as it follows from the inputs'),
  statedUnit: z.string().nullable(),
  maxAge: z.string(),
  pendingFrom: z.date().nullable().describe('The earliest time that it is known to have yet to compute'),
  error: z.string().nullable().describe('Why it has stopped'),
  createdAt: z.date(),
});
export type Calculation = z.output<typeof calculationSchema>;

/** The inputs are in the order of their names. */
export type Linked = { output: Series; inputs: Series[]; sum?: Sum };

interface Row extends Pick<Calculation, 'id' | 'device' | 'metric' | 'unit' | 'pendingFrom' | 'createdAt'> {
  parted: boolean;
  settings: Settings;
  series: Linked;
}

/** SQL for whether the customer of its results may see the calculation `c`: not if the operator has it take others' readings. */
const isShownSql = (among: string): string => `(c.customer_id = d.customer_id OR NOT EXISTS (
  SELECT FROM jsonb_to_recordset(c.series -> 'inputs') AS i (device text) JOIN device input ON input.id = i.device
  WHERE (input.customer_id ${among}) IS NOT TRUE))`;

export const calculationParams = ownedParams({
  what: 'calculation',
  id: z.uuid(),
  sql: `SELECT FROM calculation c JOIN device d ON d.id = c.device_id WHERE c.id = $1 AND d.customer_id = $2 AND ${isShownSql('= $2')}`,
});

/** The customer that may see it, if there is one. */
export async function customerOfCalculation(sql: Sql, id: string): Promise<string | null> {
  const shown = `SELECT d.customer_id AS customer FROM calculation c JOIN device d ON d.id = c.device_id
    WHERE c.id = $1::uuid AND ${isShownSql('= d.customer_id')}`;
  return (await rows<{ customer: string | null }>(sql, shown, id))[0]?.customer ?? null;
}

export async function findCalculations(
  sql: Sql,
  filter: Selection & { id?: string; after?: [device: string, metric: string]; limit: number },
): Promise<Calculation[]> {
  const values: unknown[] = [filter.id, filter.after?.[0], filter.after?.[1]];
  const found = await rows<Row>(
    sql,
    `SELECT c.id, d.id AS device, metric, parted, settings, series, d.units ->> metric AS unit, c.created_at AS "createdAt",
       to_timestamp((backlog #>> '{all,0,0}')::float8 / 1000) AS "pendingFrom"
     FROM calculation c JOIN device d ON d.id = c.device_id
     WHERE ($1::uuid IS NULL OR c.id = $1) AND ($2::text IS NULL OR (c.device_id, metric) > ($2, $3::text))
       AND ${selectedDeviceSql(filter, values)} AND ${filter.customer ? isShownSql(amongSql(filter.customer, values)) : 'true'}
     ORDER BY c.device_id, metric LIMIT ${filter.limit}`,
    ...values,
  );
  const ids = found.flatMap(({ series }) => series.inputs.map((input) => input.series));
  const there = await existingSeries(sql, ids);
  return found.map(({ parted, settings, series, ...rest }) => {
    const gone = namesOf(settings)[series.inputs.findIndex((input) => !there.has(input.series))];
    const cause = gone
      ? `the device of the input ${gone} was deleted`
      : parted && 'one of its devices has gone to another customer';
    const error = cause ? `${cause}; change the calculation to start it again` : null;
    return { ...settings, ...rest, statedUnit: settings.unit ?? null, error };
  });
}

export async function getCalculation(sql: Sql, id: string): Promise<Calculation> {
  const [found] = z.uuid().safeParse(id).success ? await findCalculations(sql, { id, limit: 1 }) : [];
  if (!found) throw notFound('calculation', id);
  return found;
}

/** The first of these that a calculation gives; with `since`, one that was added after that. */
export async function firstCalculated(
  sql: Sql,
  all: SeriesName[],
  since = new Date(0),
): Promise<SeriesName | undefined> {
  const [found] = await rows<SeriesName>(
    sql,
    `SELECT device, metric FROM unnest($1::text[], $2::text[]) w (device, name)
     JOIN calculation ON device_id = device AND metric = name WHERE created_at >= $3 LIMIT 1`,
    ...[all.map(({ device }) => device), all.map(({ metric }) => metric), since],
  );
  return found;
}
