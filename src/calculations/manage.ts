import { nameTaken } from '../access/logins.ts';
import { notFound, Problem } from '../api/problem.ts';
import { changed } from '../api/route.ts';
import { parseDuration } from '../base/duration.ts';
import { UserError } from '../base/errors.ts';
import { deviceName, gatewayOf, NAME, NAME_RULE } from '../contract/names.ts';
import { mustExist } from '../devices/devices.ts';
import { KnownPeers } from '../devices/known-peers.ts';
import { type Database, jsonb, type Models, rows, type Sql } from '../platform/database.ts';
import { lock } from '../platform/locks.ts';
import { watchSeries } from '../storage/changes.ts';
import { readLatest } from '../storage/read/latest.ts';
import { CALCULATED_ORD, MAX_METRICS_PER_DEVICE, type Series } from '../storage/reading.ts';
import { named } from '../storage/series.ts';
import { Catalog } from '../storage/write/catalog.ts';
import { EVERYTHING } from './backlog.ts';
import { type Calculation, getCalculation, type Linked, OWN_DRIVER } from './calculations.ts';
import { check } from './check.ts';
import { type NewCalculation, type Settings, settingsSchema } from './settings.ts';
import { sumOf } from './sums.ts';

const MAX_CALCULATIONS = 10_000;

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
