import { named } from '../src/storage/series.ts';
import { Catalog } from '../src/storage/write/catalog.ts';
import { storeHistory } from '../src/storage/write/history.ts';
import { serve } from '../test/support/backend.ts';
import { range, seeded } from '../test/support/wait.ts';
import { medianMs, mustEqual, peakMegabytes } from './measuring.ts';

const METERS = 1000;
const QUARTER = 900_000;
const [FROM, TO] = [Date.parse('2025-01-01T00:00+01:00'), Date.parse('2026-01-01T00:00+01:00')];
const TIMES = range((TO - FROM) / QUARTER + 1).map((n) => FROM + n * QUARTER);

/** Watt hours: a base load, and now and then a burst of up to thirty times that. Every tenth meter shows a passing 0 once. */
function household(seed: number) {
  const random = seeded(seed + 1);
  let [count, burst] = [Math.floor(2e7 * random()), 0];
  const values = TIMES.map(() => {
    if (random() < (burst ? 0.4 : 0.06)) burst = burst ? 0 : 1200 * random() ** 2;
    count += Math.round(20 + 40 * random() + burst * (0.5 + random() / 2));
    return count / 1000;
  });
  return seed % 10 ? values : values.with(100 + Math.floor(30_000 * random()), 0);
}

export async function fillMeters({ api, database }) {
  const [db, used] = [database(), new Map()];
  for (const n of range(METERS)) {
    const [series, values] = [named(`meter-${n}`, 'energy'), household(n)];
    await api.post('/devices', { id: series.device });
    await new Catalog(db).fillIn([series]);
    await storeHistory(db, [{ ...series, times: TIMES, ords: TIMES.map(() => 0), values }], Date.now());
    used.set(series.device, values.at(-1) - values[0]);
  }
  return used;
}

/** A year of a thousand meters that are read each quarter of an hour. */
export async function report() {
  const backend = await serve();
  const { api } = backend;
  const used = await fillMeters(backend);
  const path = '/reports/usage?metric=energy&from=2025-01-01&to=2026-01-01&tz=Europe/Berlin';
  for (const { device, use } of (await api.get(path)).items) used.set(device, used.get(device) - use);
  mustEqual(
    'the meters whose months do not add up',
    [...used.values()].filter((rest) => Math.abs(rest) > 1e-6).length,
    0,
  );
  const ms = {};
  for (const bucket of ['1mo', '1d'])
    for (const format of ['json', 'csv', 'xlsx'])
      ms[`${bucket} ${format}`] = await medianMs(3, async () => {
        const url = `${api.url}/api/v1${path}&bucket=${bucket}&format=${format}`;
        const response = await fetch(url, { headers: { authorization: `Bearer ${api.key}` } });
        mustEqual('the status', response.status, 200);
        await response.arrayBuffer();
      });
  return { usageReport: { ms, peakMegabytes: peakMegabytes(backend.child) } };
}
