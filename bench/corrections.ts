import { setTimeout as sleep } from 'node:timers/promises';
import { digestOf } from '../src/base/digest.ts';
import { named } from '../src/storage/series.ts';
import { Catalog } from '../src/storage/write/catalog.ts';
import { storeHistory } from '../src/storage/write/history.ts';
import { serve } from '../test/support/backend.ts';
import { range } from '../test/support/wait.ts';
import { latencies, mustEqual, peakMegabytes, rounded, timed } from './measuring.ts';
import { drifting } from './sensor.ts';

const READINGS = 10_000_000;
const AT_ONCE = 50_000;
const LIVE = { readings: 200, everyMs: 20 };

/** Ten million readings of one metric, in the embedded set-up, while that metric goes on getting 10,000 a second. */
export async function corrections() {
  const backend = await serve();
  const [{ api }, db, series, next] = [backend, backend.database(), named('sensor', 'm'), drifting(1)];
  const to = Date.now() - 86_400_000;
  const from = to - READINGS * 1000;
  await api.post('/devices', { id: 'sensor' });
  await new Catalog(db).fillIn([series]);
  for (let first = 0; first < READINGS; first += AT_ONCE) {
    const times = range(AT_ONCE).map((n) => from + (first + n) * 1000);
    await storeHistory(db, [{ ...series, times, ords: times.map(() => 0), values: times.map(next) }], Date.now());
  }
  // A sum may round differently where a block ends elsewhere.
  const days = async () =>
    digestOf(
      JSON.stringify(await api.get(`/devices/sensor/series?bucket=1d&to=${to}`), (key, value) =>
        key === 'sum' || key === 'avg' ? Math.round(100 * value) : value,
      ),
    );
  const before = await days();

  async function measure(work) {
    const [delays, state] = [[], { working: true }];
    const body = range(LIVE.readings).map(() => ({ values: { m: next() } }));
    const sending = (async () => {
      while (state.working) {
        delays.push(await timed(() => api.post('/devices/sensor/readings', body)));
        await sleep(Math.max(0, LIVE.everyMs - delays.at(-1)));
      }
    })();
    const ms = await timed(work);
    state.working = false;
    await sending;
    return { seconds: rounded(ms / 1000, 1), ingest: { ...latencies(delays), maxMs: Math.round(Math.max(...delays)) } };
  }

  const figures = { none: await measure(() => sleep(10_000)) };
  for (const change of [{ action: 'delete' }, { action: 'scale', factor: 0.1 }, { action: 'shift', by: '-1h' }]) {
    let made;
    figures[change.action] = await measure(async () => {
      made = await api.post('/devices/sensor/corrections', { ...change, metric: 'm', from, to, reason: 'a benchmark' });
    });
    mustEqual('the corrected readings', made.readings, READINGS);
    figures[`undo of ${change.action}`] = await measure(() => api.post(`/corrections/${made.id}/undo`));
    mustEqual('the days after undoing', await days(), before);
  }
  return { corrections: { ...figures, peakMegabytes: peakMegabytes(backend.child) } };
}
