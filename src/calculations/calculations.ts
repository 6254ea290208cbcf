// The record of calculations.
import { z } from 'zod';
import { nameTaken } from '../access/logins.ts';
import { notFound, Problem } from '../api/problem.ts';
import { changed } from '../api/route.ts';
import { parseDuration } from '../base/duration.ts';
import { UserError } from '../base/errors.ts';
import { deviceName, gatewayOf, NAME, NAME_RULE } from '../contract/names.ts';
import { mustExist } from '../devices/devices.ts';
import { KnownPeers } from '../devices/known-peers.ts';
import { type Selection, selectedSql } from '../devices/selection.ts';
import type { Sum } from '../history/meter/sums.ts';
import { type Database, jsonb, type Models, rows, type Sql } from '../platform/database.ts';
import { lock } from '../platform/locks.ts';
import { watchSeries } from '../storage/changes.ts';
import { readLatest } from '../storage/read/latest.ts';
import { CALCULATED_ORD, MAX_METRICS_PER_DEVICE, type Series } from '../storage/reading.ts';
import { named, type SeriesName, seriesById } from '../storage/series.ts';
import { Catalog } from '../storage/write/catalog.ts';
import { EVERYTHING } from './backlog.ts';
import { check } from './check.ts';
import { namesOf } from './formula.ts';
import { type NewCalculation, newCalculationSchema, type Settings, settingsSchema } from './settings.ts';
import { sumOf } from './sums.ts';

const MAX_CALCULATIONS = 10_000;
/** Of a device that was made for calculations. */
export const OWN_DRIVER = 'calculation';

export const calculationSchema = z.object({
  id: z.string(),
  ...newCalculationSchema.shape,
  unit: z.string().nullable().describe('As it was stated, or as it follows from the inputs'),
  statedUnit: z.string().nullable(),
  maxAge: z.string(),
  pendingFrom: z.date().nullable().describe('The earliest time that it is known to have yet to compute'),
  error: z.string().nullable().describe('Why it rests'),
  createdAt: z.date(),
});
export type Calculation = z.output<typeof calculationSchema>;

/** The inputs are in the order of their names. */
export type Linked = { output: Series; inputs: Series[]; sum?: Sum };

interface Row extends Pick<Calculation, 'id' | 'device' | 'metric' | 'unit' | 'pendingFrom' | 'createdAt'> {
  settings: Settings;
  series: Linked;
}

export async function findCalculations(
  sql: Sql,
  filter: Selection & { id?: string; after?: [device: string, metric: string]; limit: number },
): Promise<Calculation[]> {
  const values: unknown[] = [filter.id, filter.after?.[0], filter.after?.[1]];
  const found = await rows<Row>(
    sql,
    `SELECT c.id, d.id AS device, metric, settings, series, d.units ->> metric AS unit, c.created_at AS "createdAt",
       to_timestamp((backlog #>> '{all,0,0}')::float8 / 1000) AS "pendingFrom"
     FROM calculation c JOIN device d ON d.id = c.device_id
     WHERE ($1::uuid IS NULL OR c.id = $1) AND ($2::text IS NULL OR (c.device_id, metric) > ($2, $3::text))
       AND ${selectedSql(filter, values, { device: 'd.id', gateway: 'd.gateway_id', tags: 'd.tags' })}
     ORDER BY c.device_id, metric LIMIT ${filter.limit}`,
    ...values,
  );
  const ids = found.flatMap(({ series }) => series.inputs.map((input) => input.series));
  const there = new Set((await seriesById(sql, ids)).map(({ series }) => series));
  return found.map(({ settings, series, ...rest }) => {
    const gone = namesOf(settings)[series.inputs.findIndex((input) => !there.has(input.series))];
    const error = gone ? `the device of the input ${gone} was deleted; change the calculation to start it again` : null;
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

/** It gets no login. */
async function makeDevice(db: Database, { device: id, maxAge }: NewCalculation): Promise<void> {
  if (await db.prisma.device.count({ where: { id } })) return;
  const gateway = gatewayOf(id);
  if (!NAME.test(deviceName(id))) throw new UserError(`device: the name of a new one ${NAME_RULE}`);
  if (gateway !== null) await mustExist(db, 'gateway', gateway);
  else if (await db.prisma.gateway.count({ where: { id } })) throw nameTaken(id);
  await db.prisma.deleted.deleteMany({ where: { kind: 'device', id } });
  const refused = await new KnownPeers(db).admit({ gateways: new Set(), devices: new Set([id]) });
  if (refused.devices.size > 0) throw new UserError(`device: ${id} cannot be made, since its gateway is full`);
  const silenceLimit = Math.max(300, Math.ceil(parseDuration(maxAge) / 1000));
  await db.prisma.device.update({ where: { id }, data: { driver: OWN_DRIVER, silenceLimit } });
}

async function makeOutput(db: Database, own: NewCalculation): Promise<Series> {
  const output = named(own.device, own.metric);
  await makeDevice(db, own);
  await new Catalog(db).fillIn([output]);
  if (output.series === 0) throw new UserError(`${own.device} already has ${MAX_METRICS_PER_DEVICE} metrics`);
  const [latest] = await readLatest(db, [output]);
  if (latest?.value !== undefined && latest.ord !== CALCULATED_ORD)
    throw new Problem(409, `${own.device} has readings of its own for ${own.metric}; choose another name`);
  return output;
}

/** No round runs meanwhile. */
const exclusively = <Result>(db: Database, work: (models: Models, sql: Sql) => Promise<Result>): Promise<Result> =>
  db.prismaTransaction((models, sql) => lock(sql, 'calculations').then(() => work(models, sql)));

/** Watches those of the series that some calculation takes, and no others. */
async function renewWatches(sql: Sql, all: Series[]): Promise<void> {
  const taken = await rows<{ series: number }>(
    sql,
    `SELECT DISTINCT i.series FROM calculation c, jsonb_to_recordset(c.series -> 'inputs') AS i (series int) WHERE i.series = ANY ($1)`,
    all.map(({ series }) => series),
  );
  await watchSeries(sql, all, new Set(taken.map(({ series }) => series)));
}

/** Stores the settings, and has all of the history computed. */
async function save(models: Models, sql: Sql, own: NewCalculation, before: Linked, now: number): Promise<string> {
  const { device, metric, ...settings } = own;
  const { formula, inputs, unit } = await check(models, sql, own);
  const [{ revision }] = (await rows(sql, `SELECT nextval('calculation_revision_seq') AS revision`)) as [
    { revision: number },
  ];
  const series = JSON.parse(jsonb({ output: before.output, inputs, sum: sumOf(formula, inputs) }));
  const data = { settings, series, revision, backlog: EVERYTHING, dueAt: new Date(0) };
  const { id } = await models.calculation.upsert({
    where: { deviceId_metric: { deviceId: device, metric } },
    create: { ...data, deviceId: device, metric, createdAt: new Date(now) },
    update: data,
  });
  await renewWatches(sql, [...before.inputs, ...inputs]);
  await sql.query(`UPDATE device SET units = (units - $2::text) || $3::jsonb WHERE id = $1`, [
    device,
    metric,
    jsonb(unit ? { [metric]: unit } : {}),
  ]);
  return id;
}

export async function addCalculation(db: Database, own: NewCalculation, now: number): Promise<Calculation> {
  // What is refused makes no device.
  await check(db.prisma, db, own);
  if ((await db.prisma.calculation.count()) >= MAX_CALCULATIONS)
    throw new Problem(409, `there are ${MAX_CALCULATIONS} calculations already`);
  const output = await makeOutput(db, own);
  const id = await exclusively(db, async (models, sql) => {
    if (await models.calculation.count({ where: { deviceId: own.device, metric: own.metric } }))
      throw new Problem(409, `${own.metric} of ${own.device} is calculated already; change that calculation`);
    return save(models, sql, own, { output, inputs: [] }, now);
  });
  return getCalculation(db, id);
}

export async function changeCalculation(db: Database, id: string, change: object, now: number): Promise<Calculation> {
  await getCalculation(db, id);
  await exclusively(db, async (models, sql) => {
    const before = await models.calculation.findUnique({ where: { id } });
    if (!before) throw notFound('calculation', id);
    const settings = changed(settingsSchema, before.settings as Settings, change);
    const own = { ...settings, device: before.deviceId, metric: before.metric };
    await save(models, sql, own, before.series as unknown as Linked, now);
  });
  return getCalculation(db, id);
}

/** Its results stay. */
export async function deleteCalculation(db: Database, id: string): Promise<void> {
  await getCalculation(db, id);
  await exclusively(db, async (models, sql) => {
    const before = await models.calculation.findUnique({ where: { id } });
    await models.calculation.deleteMany({ where: { id } });
    if (before) await renewWatches(sql, (before.series as unknown as Linked).inputs);
  });
}
