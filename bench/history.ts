import { SeriesIds } from '../src/storage/series-ids.ts';
import { bySeries, storeReadings } from '../src/storage/write-readings.ts';
import { serve } from '../test/support/backend.ts';
import { range } from '../test/support/wait.ts';
import { median, mustEqual, rounded, timed } from './measuring.ts';

const STEP_MS = 500;
const DAY_STEPS = 86_400_000 / STEP_MS;
const CHUNK = DAY_STEPS / 8;

async function medianMs(runs: number, work) {
  const times = [];
  for (const _ of range(runs + 1)) times.push(await timed(work));
  return rounded(median(times.slice(1)));
}

/** Two metrics at 2 Hz, for 3 days (1 million readings) and then for 30 (10 million). */
export async function history() {
  const { api, database } = await serve();
  const db = database();
  const places = new Places(db);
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
      await places.prepare(readings);
      await db.transaction((tx) => writeReadings(tx, readings));
    }
    await db.query('VACUUM ANALYZE');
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
  const [chartMs, groupByMs] = [await medianMs(20, chart), await medianMs(3, groupBy)];
  return {
    history: { chartMs, groupByMs, smaller, larger },
    ratios: { chartVsGroupBy: rounded(groupByMs / chartMs, 1) },
  };
}
