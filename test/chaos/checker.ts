// Compares the spools' own account with the database's. It shares no code with the product.
import { join } from 'node:path';
import Sqlite from 'libsql';
import { query } from '../support/services.ts';
import { recordsIn } from './witness.ts';

export function readSpool(dir: string, sql: string) {
  const db = new Sqlite(join(dir, 'spool.db'));
  try {
    return db
      .prepare(sql)
      .pluck()
      .all()
      .map((value) => (value instanceof ArrayBuffer ? Buffer.from(value) : value));
  } finally {
    db.close();
  }
}

/** How often a command in each final state may have run. */
export const MAY_HAVE_RUN = { succeeded: [1], failed: [0], expired: [0], cancelled: [0], unknown: [0, 1] };

/** Far less than any step of a clock, and more than a busy machine delays a reading. */
const EARLY_MS = 5000;
const LATE_MS = { gateway: 30_000, direct: 300_000 };

/** The values of a direct device that must be stored: all that were acknowledged, but for those in a gap. */
export function owedBy({ acknowledged, sentAt, ackedAt }, gaps) {
  const excuses = gaps
    .filter(({ gateway }) => gateway === null)
    .map(({ from, to }) => [Date.parse(from), Date.parse(to)]);
  // The broker's acknowledgement comes a moment before the backend has the message.
  const isExcused = (value) => excuses.some(([from, to]) => sentAt[value] <= to && from <= ackedAt[value] + EARLY_MS);
  return [...Array(acknowledged).keys()].filter((value) => !isExcused(value));
}

/** Each of the values must be stored once, at about the time at which it was sent. */
async function checkValues(url, device, metric, values, sentAt, lateMs, problems: string[], mayBeThere = new Set()) {
  const stored = await query(url, 'SELECT time, value FROM reporting.readings WHERE device = $1 AND metric = $2', [
    device,
    metric,
  ]);
  const surplus = new Map(values.map((value) => [value, -1]));
  for (const { value } of stored) surplus.set(value, (surplus.get(value) ?? (mayBeThere.has(value) ? -1 : 0)) + 1);
  const [lost, doubled] = [(n) => n < 0, (n) => n > 0].map((test) => [...surplus.values()].filter(test).length);
  if (lost) problems.push(`${device}: ${lost} readings lost`);
  if (doubled) problems.push(`${device}: ${doubled} readings doubled`);
  const shifts = stored.map(({ time, value }) => time - sentAt[value]).filter((ms) => !(ms > -EARLY_MS && ms < lateMs));
  if (shifts.length > 0) problems.push(`${device}: ${shifts.length} readings shifted, one by ${shifts[0]} ms`);
}

async function checkReadings(url, api, gateway, problems: string[]) {
  const device = `${gateway.id}.counter`;
  const records = readSpool(gateway.spoolDir, 'SELECT records FROM witness').flatMap(recordsIn);
  const spooled = records.filter((record) => record[1] === 'counter').map((record) => record[3]);
  await checkValues(url, device, 'moisture', spooled, gateway.sentAt, LATE_MS.gateway, problems);

  const total = (numbers) => numbers.reduce((a, b) => a + b, 0);
  const stats = await api.get(`/devices/${device}/stats`);
  const [rolled] = await query(
    url,
    'SELECT sum(count)::float8 AS count, sum(sum) FROM reporting.readings_15m WHERE device = $1',
    [device],
  );
  const errors = records.filter((record) => record.type === 'error' && record.device === 'counter').length;
  const frames = total(
    records.filter(({ of, name }) => of === 'device' && name === 'counter').map(({ counts }) => counts.framesOk ?? 0),
  );
  const figures = {
    'readings in the statistics': [stats.readings, spooled.length],
    mean: [stats.metrics.moisture.mean, total(spooled) / spooled.length],
    max: [stats.metrics.moisture.max, spooled.at(-1)],
    framesOk: [stats.framesOk, frames],
    'errors in the statistics': [stats.errors, errors],
    'errors in the log': [(await api.all(`/devices/${device}/errors`)).length, errors],
    'count of the rollups': [rolled.count, spooled.length],
    'sum of the rollups': [rolled.sum, total(spooled)],
  };
  for (const [name, [is, should]] of Object.entries(figures))
    if (is !== should) problems.push(`${device}: ${name} is ${is}, not ${should}`);
  return spooled.length;
}

export async function check(url: string, api, gateways, directDevices, accepted: string[], rollbacks: number) {
  const outcome = { readings: 0, directReadings: 0, commands: {}, problems: [] as string[] };
  const { problems } = outcome;
  const commands = await query(url, 'SELECT id, device, status, params FROM reporting.commands');
  for (const gateway of gateways) {
    outcome.readings += await checkReadings(url, api, gateway, problems);
    const own = commands.filter(({ device }) => device === `${gateway.id}.motor`);
    for (const { id, status, params } of own) {
      const runs = gateway.executions.get(params.ticks) ?? 0;
      outcome.commands[status] = (outcome.commands[status] ?? 0) + 1;
      if (!MAY_HAVE_RUN[status]?.includes(runs)) problems.push(`command ${id} is ${status}, and ran ${runs} times`);
    }
    const order = [...gateway.executions.keys()];
    if (order.some((ticks, index) => ticks < order[index - 1]))
      problems.push(`${gateway.id}: commands ran out of order`);
  }
  const gaps = (await api.all('/gaps')).filter(({ gateway }) => !gateway?.startsWith('rubbish'));
  for (const device of directDevices) {
    await checkValues(
      url,
      device.id,
      'm',
      owedBy(device, gaps),
      device.sentAt,
      LATE_MS.direct,
      problems,
      new Set(device.ackedAt.keys()),
    );
    outcome.directReadings += device.acknowledged;
  }
  const restored = gaps.filter(({ gateway, reason }) => !gateway && reason === 'restored');
  if (restored.length !== rollbacks) problems.push(`${rollbacks} rollbacks have left ${restored.length} gaps`);
  for (const gap of gaps)
    if (gap.gateway ? gap.records !== 0 : rollbacks === 0) problems.push(`a gap was invented: ${JSON.stringify(gap)}`);
  const known = new Set(commands.map(({ id }) => id));
  for (const id of accepted) if (!known.has(id)) problems.push(`command ${id} was accepted, and is gone`);
  if ((await query(url, 'SELECT FROM block LIMIT 1')).length === 0) problems.push('nothing was compacted');
  const odd = await query(
    url,
    `SELECT device, metric, time FROM reporting.readings_15m r FULL JOIN (
       SELECT device, metric, date_bin('15 min', time, 'epoch') AS time, count(*), min(value), max(value), sum(value) FROM reporting.readings GROUP BY 1, 2, 3) raw
     USING (device, metric, time) WHERE device NOT LIKE 'rubbish-%' AND (r.count, r.min, r.max, r.sum) IS DISTINCT FROM (raw.count, raw.min, raw.max, raw.sum)`,
  );
  if (odd.length > 0)
    problems.push(`${odd.length} rollups differ from their readings, such as ${JSON.stringify(odd[0])}`);
  return outcome;
}
