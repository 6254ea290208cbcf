import { audit, ifUnmoved } from '../access/audit/audit.ts';
import type { Actor } from '../api/caller.ts';
import { notFound, Problem } from '../api/problem.ts';
import { changed } from '../api/route.ts';
import { groupingsOf } from '../devices/selection.ts';
import { type Database, jsonb, type Models, rows, type Sql } from '../platform/database.ts';
import type { Calculation as Stored } from '../platform/generated/client.ts';
import { lock } from '../platform/locks.ts';
import { watchSeries } from '../storage/changes.ts';
import type { Series } from '../storage/reading.ts';
import { EVERYTHING } from './backlog.ts';
import { type Calculation, customerOfCalculation, getCalculation, type Linked } from './calculations.ts';
import { check } from './check.ts';
import { makeOutput } from './output.ts';
import { type NewCalculation, type Settings, settingsSchema } from './settings.ts';
import { sumOf } from './sums.ts';

const MAX_CALCULATIONS = { all: 10_000, customer: 1000 };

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

/** As the audit log has it. */
async function recordOf(
  sql: Sql,
  { id, metric, settings }: Stored,
): Promise<{ metric: string; customer: string | null }> {
  return { ...(settings as Settings), metric, customer: await customerOfCalculation(sql, id) };
}

/** The customer that has all these devices, if one has. */
async function commonCustomer(sql: Sql, all: Series[]): Promise<string | null> {
  const groupings = await groupingsOf(
    sql,
    'device',
    all.map(({ device }) => device),
  );
  const [first = null, ...others] = new Set([...groupings.values()].map(({ customer }) => customer));
  return others.length === 0 ? first : null;
}

/** Stores the settings, and has all of the history computed. */
async function save(
  models: Models,
  sql: Sql,
  actor: Actor,
  own: NewCalculation,
  before: Linked,
  now: number,
): Promise<Stored> {
  const { device, metric, ...settings } = own;
  const { formula, inputs, unit } = await check(models, sql, own, actor.customer);
  const customerId = await commonCustomer(sql, [before.output, ...inputs]);
  const [{ revision }] = (await rows(sql, `SELECT nextval('calculation_revision_seq') AS revision`)) as [
    { revision: number },
  ];
  const series = JSON.parse(jsonb({ output: before.output, inputs, sum: sumOf(formula, inputs) }));
  const data = { settings, series, revision, customerId, parted: false, backlog: EVERYTHING, dueAt: new Date(0) };
  const saved = await models.calculation.upsert({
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
  return saved;
}

async function requireRoom({ calculation }: Models, { customer }: Actor): Promise<void> {
  if ((await calculation.count()) >= MAX_CALCULATIONS.all)
    throw new Problem(409, `there are ${MAX_CALCULATIONS.all} calculations already`);
  if (
    customer &&
    (await calculation.count({ where: { device: { customerId: customer } } })) >= MAX_CALCULATIONS.customer
  )
    throw new Problem(409, `${customer} has ${MAX_CALCULATIONS.customer} calculations already`);
}

export async function addCalculation(
  db: Database,
  actor: Actor,
  own: NewCalculation,
  now: number,
): Promise<Calculation> {
  // What is refused makes no device.
  await check(db.prisma, db, own, actor.customer);
  await requireRoom(db.prisma, actor);
  const output = await makeOutput(db, actor, own);
  const id = await exclusively(db, async (models, sql) => {
    if (await models.calculation.count({ where: { deviceId: own.device, metric: own.metric } }))
      throw new Problem(409, `${own.metric} of ${own.device} is calculated already; change that calculation`);
    const saved = await save(models, sql, actor, own, { output, inputs: [] }, now);
    const after = await recordOf(sql, saved);
    await audit(sql, actor, {
      action: 'calculation.create',
      subject: saved.id,
      devices: [own.device],
      customer: after.customer,
      after,
    });
    return saved.id;
  });
  return getCalculation(db, id);
}

export async function changeCalculation(
  db: Database,
  actor: Actor,
  id: string,
  change: object,
  now: number,
): Promise<Calculation> {
  await getCalculation(db, id);
  await exclusively(db, async (models, sql) => {
    const stored = await models.calculation.findUnique({ where: { id } });
    if (!stored) throw notFound('calculation', id);
    const settings = changed(settingsSchema, stored.settings as Settings, change);
    const [own, before] = [
      { ...settings, device: stored.deviceId, metric: stored.metric },
      await recordOf(sql, stored),
    ];
    const after = await recordOf(sql, await save(models, sql, actor, own, stored.series as unknown as Linked, now));
    await audit(sql, actor, {
      action: 'calculation.update',
      subject: stored.id,
      devices: [own.device],
      customer: ifUnmoved(before, after),
      before,
      after,
    });
  });
  return getCalculation(db, id);
}

/** Its results stay. */
export async function deleteCalculation(db: Database, actor: Actor, id: string): Promise<void> {
  await getCalculation(db, id);
  await exclusively(db, async (models, sql) => {
    const stored = await models.calculation.findUnique({ where: { id } });
    if (!stored) return;
    const before = await recordOf(sql, stored);
    await models.calculation.deleteMany({ where: { id } });
    await renewWatches(sql, (stored.series as unknown as Linked).inputs);
    await audit(sql, actor, {
      action: 'calculation.delete',
      subject: stored.id,
      devices: [stored.deviceId],
      customer: before.customer,
      before,
    });
  });
}
