import { named } from '../src/storage/series.ts';
import { Catalog } from '../src/storage/write/catalog.ts';
import { storeHistory } from '../src/storage/write/history.ts';
import { serve } from '../test/support/backend.ts';
import { CLI, run } from '../test/support/processes.ts';
import { range, seeded } from '../test/support/wait.ts';
import { medianMs, mustEqual } from './measuring.ts';
import { drifting } from './sensor.ts';

const DAY = 86_400_000;
const STEPS = { twiceASecond: 500, eachMinute: 60_000 };
const AT_ONCE = 20_000;
/** As the shipped dashboard sends it. */
const GRAFANA = `SELECT time, metric, avg AS value FROM reporting.readings_15m WHERE device = $1 AND time BETWEEN $2 AND $3 ORDER BY time`;
const TWO_HOURS = `SELECT avg(value) FROM reporting.readings WHERE device = $1 AND time >= $2`;

/** Watt hours, under a load that changes about twice an hour. */
function meter(stepMs: number) {
  const random = seeded(stepMs);
  let [count, watts] = [5e6, 300];
  return () => {
    if (random() < stepMs / 1_800_000) watts = 100 + 3000 * random() ** 3;
    count += (watts * (0.9 + random() / 5) * stepMs) / 3_600_000;
    return Math.round(count * 100) / 100;
  };
}

async function fill(db, device: string, start: number, stepMs: number, next) {
  const series = named(device, 'm');
  await new Catalog(db).fillIn([series]);
  for (let first = 0; first < (30 * DAY) / stepMs; first += AT_ONCE) {
    const times = range(Math.min(AT_ONCE, (30 * DAY) / stepMs - first)).map((n) => start + (first + n) * stepMs);
    await storeHistory(db, [{ ...series, times, ords: times.map(() => 0), values: times.map(next) }], Date.now());
  }
}

/** 30 days of a sound meter and of a sensor that rises and falls, at two rates. Each is the only metric of its device. */
export async function history() {
  const { api, database, env } = await serve();
  const [db, end] = [database(), Date.now()];
  const start = end - 30 * DAY;
  const devices = Object.entries(STEPS).flatMap(([rate, stepMs]) => [
    { id: `meter-${rate}`, stepMs, next: meter(stepMs) },
    { id: `sensor-${rate}`, stepMs, next: drifting(1) },
  ]);
  for (const { id, stepMs, next } of devices) {
    await api.post('/devices', { id });
    await fill(db, id, start, stepMs, next);
  }
  await run([process.execPath, CLI, 'pack'], { env });

  const figures = {};
  for (const { id, stepMs } of devices) {
    const chart = (more = '') => api.get(`/devices/${id}/series?from=${start}&bucket=1h${more}`);
    const counted = (await chart()).items.reduce((total, { count }) => total + count, 0);
    mustEqual('the readings in the chart', counted, (30 * DAY) / stepMs);
    const { next } = await api.get(`/devices/${id}/readings?from=${end - 2000 * stepMs}`);
    const readers = {
      chart: [20, chart],
      timeWeightedAvg: [20, () => chart('&aggregate=timeWeightedAvg')],
      ...(id.startsWith('meter') && { increase: [20, () => chart('&aggregate=increase')] }),
      lastPage: [50, () => api.get(`/devices/${id}/readings?cursor=${next}`)],
      latest: [100, () => api.get(`/devices/${id}`)],
      grafanaDay: [10, () => db.query(GRAFANA, [id, new Date(end - DAY), new Date(end)])],
      grafanaMonth: [5, () => db.query(GRAFANA, [id, new Date(start), new Date(end)])],
      viewTwoHours: [5, () => db.query(TWO_HOURS, [id, new Date(end - 7_200_000)])],
    };
    figures[id] = {};
    for (const [name, [runs, work]] of Object.entries(readers)) figures[id][name] = await medianMs(runs, work);
  }
  return { historyMs: figures };
}
