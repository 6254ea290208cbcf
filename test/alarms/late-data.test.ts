import { setTimeout as sleep } from 'node:timers/promises';
import { beforeAll, describe, expect, test } from 'vitest';
import { Backlogs } from '../../src/alarms/evaluate/backlogs.ts';
import { loadSources } from '../../src/alarms/evaluate/sources.ts';
import { addRule, at, byMinute, evaluated, iso, MINUTE, noted, WARM, watchedDevice } from '../support/alarms.ts';
import { addGateway, directDevice, onTcp, serve } from '../support/backend.ts';
import { plainGateway } from '../support/plain-gateway.ts';
import { startProxy } from '../support/proxy.ts';
import { countingLink, RawDevice, valueFrames } from '../support/raw-device.ts';
import { query } from '../support/services.ts';
import { range, seeded, until } from '../support/wait.ts';

const WRITING_OUTBOX = `SELECT pid FROM pg_stat_activity WHERE query LIKE 'INSERT INTO alarm_outbox%'`;

let backend;
let api;
beforeAll(async () => {
  backend = await serve();
  api = backend.api;
});

/** Excursions by the manual's words, from readings in the order of their times. */
function byTheManual(readings, { above, below, clearAt, forMs }) {
  const beyond = (value) => (above === undefined ? value < below : value > above);
  const clears = (value) => (above === undefined ? value >= clearAt : value <= clearAt);
  const found = [];
  for (let start = 0; start < readings.length; start++) {
    if (!beyond(readings[start][1])) continue;
    const due = readings[start][0] + forMs;
    const rest = readings.slice(start);
    if (rest.some(([time, value]) => time < due && !beyond(value))) continue;
    const end = rest.findIndex(([, value]) => clears(value));
    const values = rest.slice(0, end).map(([, value]) => value);
    found.push([iso(rest[0][0]), iso(rest[end][0]), above === undefined ? Math.min(...values) : Math.max(...values)]);
    start += end;
  }
  return found;
}

describe.concurrent('late data', () => {
  test('a batch of old readings gives alarms at their times, told once each, as past and in order', async () => {
    const { post, hook, settled } = await watchedDevice(backend, { ...WARM, for: '2m' });
    await post(...byMinute([5, 9, 5, 9, 12, 7, 6, 5, 10, 10, 10, 2]).reverse());
    expect(await settled()).toMatchObject([
      { startedAt: iso(at(3)), endedAt: iso(at(6)), worst: 12, past: true, active: false, severity: 'warning' },
      { startedAt: iso(at(8)), endedAt: iso(at(11)), worst: 10 },
    ]);
    expect(await hook.told()).toEqual([
      ['alarm.past', iso(at(3)), iso(at(6))],
      ['alarm.past', iso(at(8)), iso(at(11))],
    ]);
    expect(hook.requests[0].body.data.text).toMatch(/^Past alarm .* t above 8 from .* UTC to .* UTC; highest 12\.$/);
  });

  test('late readings within the limit do not clear an alarm, and late ones before it correct its start', async () => {
    const { post, hook, settled } = await watchedDevice(backend, WARM);
    const start = Date.now();
    await post([start, 9]);
    await hook.told(1);
    await post([start - 3000, 2], [start - 2000, 2], [start - 1000, 11]);
    expect(await settled()).toMatchObject([{ startedAt: iso(start - 1000), active: true, worst: 11 }]);
    expect(await hook.told()).toHaveLength(1);
  });

  test("a step of the backend's clock does not end the wait for a backlog", async () => {
    const [{ id, send }, db, backlogs] = [
      await plainGateway(backend),
      backend.database(),
      new Backlogs(30_000, () => {}),
    ];
    await send(9, [[Date.now(), 'd', 't', 4]]);
    const sources = await loadSources(db, [id]);
    for (const days of [0, 3, -3])
      expect((await backlogs.find(db, sources, Date.now() + days * 864e5)).get(id)).toMatchObject({ overdue: false });
  });

  test('an alarm is withdrawn when a late reading shows that it did not last', async () => {
    const { post, hook, settled } = await watchedDevice(backend, { ...WARM, for: '2m' });
    await post([at(0), 9], [at(5), 2], [at(10), 9], [at(15), 9]);
    await hook.told(2);
    await post([at(1), 2], [at(11), 2], [at(15) + 1, 2]);
    expect(await settled()).toMatchObject(range(2).map(() => ({ active: false, endReason: 'withdrawn' })));
    expect(hook.requests.slice(2).map(({ body }) => [body.type, body.data.text])).toEqual([
      ['alarm.withdrawn', expect.stringContaining('did not last')],
      ['alarm.ended', expect.stringContaining('did not last')],
    ]);
  });

  test('an active alarm is withdrawn at once when a late reading cuts its beginning off', async () => {
    const { post, hook, settled } = await watchedDevice(backend, { ...WARM, for: '10m' });
    const now = Date.now();
    await post([now - 15 * MINUTE, 9], [now, 9]);
    await hook.told(1);
    await post([now - 8 * MINUTE, 2]);
    expect(await settled()).toMatchObject([{ active: false, endReason: 'withdrawn' }]);
  });

  test('what is left of such an alarm is raised when its own duration has passed', async () => {
    const { post, hook } = await watchedDevice(backend, { ...WARM, for: '20s' });
    const now = Date.now();
    await post([now - 25_000, 9], [now, 9]);
    await hook.told(1);
    await post([now - 10_000, 2]);
    expect((await hook.told(3)).map(([type, start]) => [type, start])).toEqual([
      ['alarm.raised', iso(now - 25_000)],
      ['alarm.ended', iso(now - 25_000)],
      ['alarm.raised', iso(now)],
    ]);
  });

  test('a freezer that was warm while the line was down gives one alarm, though live data comes first', async () => {
    const { device, send } = await plainGateway(backend);
    const { id, hook, settled, alarms } = await addRule(backend, { device, ...WARM, for: '2m' });
    const records = byMinute([5, 5, 9, 9, 14, 9, 9, 5, 5]).map(([time, value]) => [time, 'd', 't', value]);
    const now = Date.now();
    await send(9, [[now - 5000, 'd', 't', 4]]);
    await send(0, records.slice(0, 5));
    expect([await noted(backend, id), await alarms()]).toEqual([1, []]);
    await send(5, records.slice(5));
    expect(await settled()).toMatchObject([{ worst: 14 }]);
    expect(await hook.told()).toEqual([['alarm.past', iso(at(2)), iso(at(7))]]);
  });

  test('an alarm from before an outage gets its true end, and a live one is told after it', async () => {
    const { device, send } = await plainGateway(backend);
    const { id, hook, settled } = await addRule(backend, { device, ...WARM });
    await send(0, [[at(0), 'd', 't', 9]]);
    await hook.told(1);
    const now = Date.now();
    await send(3, [
      [now - 1000, 'd', 't', 4],
      [now, 'd', 't', 9],
    ]);
    await noted(backend, id);
    await send(1, [
      [at(1), 'd', 't', 9],
      [at(2), 'd', 't', 4],
    ]);
    await settled();
    expect(await hook.told()).toEqual([
      ['alarm.raised', iso(at(0)), null],
      ['alarm.ended', iso(at(0)), iso(at(2))],
      ['alarm.raised', iso(now), null],
    ]);
  });

  test('a live alarm does not wait for a backlog that stalls, and learns its start later', async () => {
    const { device, send } = await plainGateway(backend);
    const { hook, settled } = await addRule(backend, { device, ...WARM });
    const now = Date.now();
    await send(2, [[now, 'd', 't', 9]]);
    await hook.told(1);
    await send(0, [
      [at(0), 'd', 't', 4],
      [at(1), 'd', 't', 20],
    ]);
    expect(await settled()).toMatchObject([{ startedAt: iso(at(1)), active: true, worst: 20 }]);
    expect(await hook.told()).toEqual([['alarm.raised', iso(now), null]]);
  });

  test("a real agent's duration waits for its line, which may hold the reading that clears", async () => {
    const [board, line] = [new RawDevice(), await startProxy(backend.brokerUrl)];
    const gateway = await addGateway({ api, brokerUrl: line.url }, [countingLink({ tcp: await onTcp(board) })]);
    const device = `${gateway.id}.counter`;
    const { id, hook, settled } = await addRule(backend, { device, ...WARM, metric: 'moisture', for: '3s' });
    await gateway.start();
    await api.until(`/gateways/${gateway.id}`, ({ links }) => links[0]?.state === 'open');
    board.say(valueFrames([9]));
    await api.until(`/devices/${device}`, ({ latest }) => latest.moisture);
    line.stall();
    board.say(valueFrames([2]));
    // A rule that runs out later, at a device that has no line, shows that the time has passed.
    const witness = await watchedDevice(backend, { ...WARM, for: '4s' });
    await witness.post([Date.now(), 9]).then(() => witness.hook.told(1));
    line.heal();
    await api.until(`/devices/${device}`, ({ latest }) => latest.moisture.value === 2);
    await evaluated(backend, id);
    board.say(valueFrames([10]));
    await hook.told(1);
    expect(await settled()).toMatchObject([{ worst: 10, active: true }]);
  });
});

// Alone, since its second batch has to come within the 2 s that late data is waited for.
test('an old excursion that comes in several batches is not told as going on', async () => {
  const { post, hook, settled, id } = await watchedDevice(backend, WARM);
  await post(...byMinute([5, 9, 9]));
  await noted(backend, id);
  await post(...byMinute([9, 5], 3));
  await settled();
  expect(await hook.told()).toEqual([['alarm.past', iso(at(1)), iso(at(4))]]);
});

// These keep the machine busy for seconds, which the waits above would take for the end of the data.
describe.concurrent('across restarts, and in bulk', () => {
  test('the time since an old reading does not count while history is arriving, nor for a slow clock', async () => {
    const own = await serve();
    const [history, slow] = await Promise.all(range(2).map(() => watchedDevice(own, { ...WARM, for: '2m' })));
    await history.post([at(0), 9]);
    await history.settled();
    await history.post([at(1), 2]);
    const report = (value) => slow.post([Date.now() - 3 * MINUTE, value]).then(() => noted(own));
    await report(2);
    const steadyAt = Date.now() + 4000;
    await until(() => Date.now() > steadyAt);
    await report(2);
    await report(9);
    await own.child.kill().then(own.restart);
    await report(9);
    // Old readings that simply end beyond the limit do raise an alarm, which shows that the time has passed.
    await history.post([at(10), 9]);
    expect(await history.hook.told(1)).toEqual([['alarm.raised', iso(at(10)), null]]);
    expect(await slow.settled()).toEqual([]);
  });

  test('a live reading waits for the job that a killed backend had taken', async () => {
    const own = await serve();
    const [device, db, start] = [await directDevice(own), own.database(), Date.now()];
    const { hook } = await addRule(own, { device: device.id, ...WARM });
    await db.transaction(async (tx) => {
      await tx.query('LOCK alarm_outbox IN SHARE MODE');
      await device.publish('telemetry', { time: start, values: { t: 9 } });
      await until(
        async () => (await db.query(`SELECT FROM pg_locks WHERE NOT granted AND pid IN (${WRITING_OUTBOX})`)).rowCount,
      );
      await own.child.kill();
    });
    await own.restart();
    await own.api.post(`/devices/${device.id}/readings`, { values: { t: 10 } });
    expect(await hook.told(1)).toEqual([['alarm.raised', iso(start), null]]);
  });

  test('more alarms than one transaction writes are all raised', async () => {
    const { id, send } = await plainGateway(backend);
    const { id: rule } = await addRule(backend, { gateway: id, metric: 'door', equals: 1, notify: [] });
    await send(
      0,
      range(12_000).map((n) => [at(0) + n, `d${n % 4}`, 'door', 1 - (Math.floor(n / 4) % 2)]),
    );
    await evaluated(backend, rule);
    const counts =
      'SELECT count(*)::int AS alarms, count(DISTINCT time)::int AS starts FROM reporting.alarms WHERE rule = $1';
    expect(await query(backend.databaseUrl(), counts, [rule])).toEqual([{ alarms: 6000, starts: 6000 }]);
  });

  test('alarms come out the same in whatever order and batches the readings arrive', async () => {
    const random = seeded(18);
    const pick = (count) => Math.floor(random() * count);
    const cases = range(24).map((n) => {
      const [sign, forMs] = [n % 2 ? 1 : -1, pick(3) * (n % 3 ? 400 : 1500)];
      const limits = { [sign > 0 ? 'above' : 'below']: 8 * sign, clearAt: (pick(2) ? 8 : 6) * sign };
      // Recent ones are evaluated as they come, and old ones after a wait.
      let [time, value] = [n % 3 ? Date.now() - 5000 : at(0), 7];
      const readings = range(60).map((place) => {
        [time, value] = [time + 1 + pick(n % 3 ? 300 : 90_000), Math.min(12, Math.max(4, value + pick(5) - 2))];
        return [time, place === 59 ? 0 : value * sign];
      });
      const order = readings
        .map((reading, place) => [place + pick(n < 12 ? 8 : 200), reading])
        .sort(([a], [b]) => a - b);
      return {
        limits,
        forMs,
        readings,
        order: order.map(([, reading]) => reading),
        sizes: range(60).map(() => 1 + pick(12)),
      };
    });
    const counts = await Promise.all(
      cases.map(async ({ limits, forMs, readings, order, sizes }) => {
        const { post, settled, device } = await watchedDevice(backend, { metric: 't', ...limits, for: `${forMs}ms` });
        while (order.length > 0) await post(...order.splice(0, sizes.pop())).then(() => sleep(200));
        await until(() => Date.now() > readings.at(-1)[0]);
        const expected = byTheManual(readings, { ...limits, forMs });
        const shown = (alarms) => alarms.map(({ startedAt, endedAt, worst }) => [startedAt, endedAt, worst]);
        expect(shown((await settled()).filter(({ endReason }) => endReason !== 'withdrawn'))).toEqual(expected);
        const rule = { device, metric: 't', ...limits, for: `${forMs}ms` };
        expect(shown((await api.post('/alarm-rules/try', rule)).items)).toEqual(expected);
        return expected.length;
      }),
    );
    expect(counts.reduce((a, b) => a + b)).toBeGreaterThan(50);
  });
});
