import { SeriesIds } from '../src/storage/write/catalog.ts';
import { bySeries, storeReadings } from '../src/storage/write-readings.ts';
import { serve } from '../test/support/backend.ts';
import { CLI, run } from '../test/support/processes.ts';
import { range } from '../test/support/wait.ts';
import { median, mustEqual, rounded, timed } from './measuring.ts';

const STEP_MS = 500;
const DAY_STEPS = 86_400_000 / STEP_MS;
const CHUNK = DAY_STEPS / 8;
/** As the shipped dashboard sends it. */
const GRAFANA = `SELECT time, metric, avg AS value FROM reporting.readings_15m WHERE device = 'd' AND time BETWEEN $1 AND $2 ORDER BY time`;
const TWO_HOURS = `SELECT avg(value) FROM reporting.readings WHERE device = 'd' AND metric = 'a' AND time >= $1`;

async function medianMs(runs: number, work) {
  const times = [];
  for (const _ of range(runs + 1)) times.push(await timed(work));
  return rounded(median(times.slice(1)));
}

/** Two metrics at 2 Hz, for 3 days (1 million readings) and then for 30 (10 million), as rows and then packed. */
export async function history() {
  const { api, database, env } = await serve({ WIRELOOM_PACK_AFTER: 'never' });
  const db = database();
  const ids = new SeriesIds(db);
  await api.post('/devices', { id: 'd' });
  const start = Date.now() - 30 * 86_400_000;
  const fill = async (fromDay, toDay) => {
    for (let step = fromDay * DAY_STEPS; step < toDay * DAY_STEPS; step += CHUNK) {
      const readings = range(2 * CHUNK).map((n) => ({
        device: 'd',
        metric: n % 2 ? 'a' : 'b',
        time: start + (step + (n >> 1)) * STEP_MS,
        value: n % 97,
        series: 0,
        ord: 0,
      }));
      await ids.fillIn(readings);
      await storeReadings(db, bySeries(readings), 'rows', Date.now());
    }
    await db.query('VACUUM ANALYZE');
    return pages(toDay);
  };
  const pages = async (toDay) => {
    const { next } = await api.get(`/devices/d/readings?from=${start + (toDay * DAY_STEPS - 1000) * STEP_MS}`);
    const lastPage = () => api.get(`/devices/d/readings?cursor=${next}`);
    mustEqual('the cursor after the last page', (await lastPage()).next, null);
    return { latestMs: await medianMs(300, () => api.get('/devices/d')), lastPageMs: await medianMs(100, lastPage) };
  };
  const [smaller, larger] = [await fill(0, 3), await fill(3, 30)];

  const chart = () => api.get(`/devices/d/series?metric=a&from=${start}&bucket=1h`);
  const groupBy = () =>
    db.query(
      `SELECT date_trunc('hour', time), count(*), min(value), max(value), avg(value), sum(value) FROM reading
       WHERE series_id = (SELECT id FROM series WHERE metric = 'a') AND time >= $1 GROUP BY 1 ORDER BY 1`,
      [new Date(start)],
    );
  const figures = (buckets) => buckets.map(({ count, sum }) => [count, sum]).join();
  mustEqual('the chart', figures((await chart()).items), figures((await groupBy()).rows));
  const groupByMs = await medianMs(3, groupBy);

  const end = start + 30 * 86_400_000;
  const sql =
    (text, ...times) =>
    () =>
      db.query(
        text,
        times.map((time) => new Date(time)),
      );
  const readers = {
    chartMs: [20, chart],
    increaseMs: [2, () => api.get(`/devices/d/series?metric=a&from=${start}&bucket=1h&aggregate=increase`)],
    grafanaDayMs: [10, sql(GRAFANA, end - 86_400_000, end)],
    grafanaMonthMs: [5, sql(GRAFANA, start, end)],
    viewTwoHoursMs: [5, sql(TWO_HOURS, end - 7_200_000)],
  };
  async function read() {
    const times = {};
    for (const [name, [runs, work]] of Object.entries(readers)) times[name] = await medianMs(runs, work);
    return times;
  }
  const [asRows, wanted] = [await read(), figures((await chart()).items)];
  const packMs = await timed(() => run([process.execPath, CLI, 'pack'], { env }));
  mustEqual('the packed chart', figures((await chart()).items), wanted);
  const packed = { ...(await read()), ...(await pages(30)), packSeconds: rounded(packMs / 1000, 1) };
  return {
    history: { ...asRows, groupByMs, smaller, larger, packed },
    ratios: { chartVsGroupBy: rounded(groupByMs / asRows.chartMs, 1) },
  };
}
