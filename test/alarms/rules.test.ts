import { setTimeout as sleep } from 'node:timers/promises';
import { beforeAll, describe, expect, test } from 'vitest';
import { addDevice, addRule, addWebhook, iso, judged, noted } from '../support/alarms.ts';
import { Api } from '../support/api.ts';
import { addGateway, onTcp, serve, uniqueName } from '../support/backend.ts';
import { addFirmware } from '../support/firmware.ts';
import { plainGateway } from '../support/plain-gateway.ts';
import { startProxy } from '../support/proxy.ts';
import { countingLink, RawDevice, valueFrames } from '../support/raw-device.ts';
import { query } from '../support/services.ts';
import { range, seeded, until } from '../support/wait.ts';

const MINUTE = 60_000;
const T = Date.now() - 24 * 60 * MINUTE;
const at = (minute) => T + minute * MINUTE;
const WARM = { metric: 't', above: 8, clearAt: 6 };
const byMinute = (values, first = 0) => values.map((value, minute) => [at(first + minute), value]);
const times = (alarms) => alarms.map(({ startedAt, endedAt }) => [startedAt, endedAt]);

let backend;
let api;
beforeAll(async () => {
  backend = await serve();
  api = backend.api;
});

async function watched(rule) {
  const device = await addDevice(backend);
  return { device: device.id, post: device.post, ...(await addRule(backend, { device: device.id, ...rule })) };
}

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

describe.concurrent('rules', () => {
  test('a batch of old readings gives alarms at their times, told once each, as past and in order', async () => {
    const { post, hook, settled } = await watched({ ...WARM, for: '2m' });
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

  test('an old excursion that comes in several batches is not told as going on', async () => {
    const { post, hook, settled, id } = await watched(WARM);
    await post(...byMinute([5, 9, 9]));
    await noted(backend, id);
    await post(...byMinute([9, 5], 3));
    await settled();
    expect(await hook.told()).toEqual([['alarm.past', iso(at(1)), iso(at(4))]]);
  });

  test('a value that hovers at the limit gives one alarm', async () => {
    const { post, hook, settled, id } = await watched(WARM);
    const start = Date.now();
    for (const n of range(8)) await post([start + n, n % 2 ? 7.9 : 8.1 + n]).then(() => noted(backend, id));
    await post([start + 8, 6]);
    expect(await settled()).toMatchObject([{ worst: 14.1, past: false, endReason: 'cleared' }]);
    expect(await hook.told()).toEqual([
      ['alarm.raised', iso(start), null],
      ['alarm.ended', iso(start), iso(start + 8)],
    ]);
  });

  test('the duration runs out although the device reports nothing new', async () => {
    const { post, hook, settled } = await watched({ ...WARM, for: '2s' });
    const start = Date.now();
    await post([start, 9]);
    expect(await hook.told(1)).toEqual([['alarm.raised', iso(start), null]]);
    expect(Date.parse((await settled())[0].raisedAt)).toBeGreaterThanOrEqual(start + 2000);
  });

  test('late readings within the limit do not clear an alarm, and late ones before it correct its start', async () => {
    const { post, hook, settled } = await watched(WARM);
    const start = Date.now();
    await post([start, 9]);
    await hook.told(1);
    await post([start - 3000, 2], [start - 2000, 2], [start - 1000, 11]);
    expect(await settled()).toMatchObject([{ startedAt: iso(start - 1000), active: true, worst: 11 }]);
    expect(await hook.told()).toHaveLength(1);
  });

  test('the time since an old reading does not count while history is arriving, nor for a slow clock', async () => {
    const [history, slow] = [await watched({ ...WARM, for: '2m' }), await watched({ ...WARM, for: '2m' })];
    await history.post([at(0), 9]);
    await history.settled();
    await history.post([at(1), 2]);
    const end = Date.now() + 5000;
    await until(() => slow.post([Date.now() - 3 * MINUTE, 2]).then(() => sleep(500, Date.now() > end)));
    await slow.post([Date.now() - 3 * MINUTE, 9]);
    // Old readings that simply end beyond the limit do raise an alarm, which shows that the time has passed.
    await history.post([at(10), 9]);
    expect(await history.hook.told(1)).toEqual([['alarm.raised', iso(at(10)), null]]);
    expect(await slow.settled()).toEqual([]);
  });

  test('more alarms than one transaction writes are all raised', async () => {
    const { id, send } = await plainGateway(backend);
    const { id: rule } = await addRule(backend, { gateway: id, metric: 'door', equals: 1, notify: [] });
    await send(
      0,
      range(12_000).map((n) => [T + n, `d${n % 4}`, 'door', 1 - (Math.floor(n / 4) % 2)]),
    );
    await judged(backend, rule);
    const counts =
      'SELECT count(*)::int AS alarms, count(DISTINCT time)::int AS starts FROM reporting.alarms WHERE rule = $1';
    expect(await query(backend.databaseUrl(), counts, [rule])).toEqual([{ alarms: 6000, starts: 6000 }]);
  });

  test('a hub that falls silent before its last will is one alarm', async () => {
    const hub = await addFirmware(backend, 'zigbee2mqtt');
    const { publish } = await hub.connect();
    await publish('bridge/state', { state: 'online' });
    for (const n of range(5)) await publish(`sensor-${n}`, { temperature: n });
    await api.until(`/gateways/${hub.id}`, ({ devices }) => devices === 5);
    const { hook, settled } = await addRule(backend, { gateway: hub.id, silent: true, for: '3s' });
    await hook.told(1);
    expect(await settled()).toMatchObject([{ kind: 'offline', device: null }]);
  });

  test('a gateway that was switched off is one alarm, and its devices get time to be heard again', async () => {
    const { id, send, publish } = await plainGateway(backend);
    const status = () =>
      publish('status', {
        v: 1,
        online: true,
        stream: 's',
        spool: { records: 0, bytes: 0, oldest: null },
        pace: { quiet: 5000, readings: 0, counters: 0 },
      });
    const report = (seq) =>
      send(
        seq,
        range(3).map((n) => [Date.now(), `d${n}`, 't', 1]),
      );
    await status().then(() => report(0));
    await publish('status', { v: 1, online: false, stream: 's' });
    const { hook, alarms } = await addRule(backend, { gateway: id, silent: true, for: '6s' });
    await hook.told(1);
    await status();
    await hook.told(2);
    await report(3);
    expect(await alarms()).toMatchObject([{ kind: 'offline', active: false }]);
  });

  test('an alarm is withdrawn when a late reading shows that it did not last', async () => {
    const { post, hook, settled } = await watched({ ...WARM, for: '2m' });
    await post([at(0), 9], [at(5), 2], [at(10), 9], [at(15), 9]);
    await hook.told(2);
    await post([at(1), 2], [at(11), 2], [at(15) + 1, 2]);
    expect(await settled()).toMatchObject(range(2).map(() => ({ active: false, endReason: 'withdrawn' })));
    expect(hook.requests.slice(2).map(({ body }) => [body.type, body.data.text])).toEqual([
      ['alarm.withdrawn', expect.stringContaining('did not last')],
      ['alarm.ended', expect.stringContaining('did not last')],
    ]);
  });

  test('alarms come out the same in whatever order and batches the readings arrive', async () => {
    const random = seeded(18);
    const pick = (count) => Math.floor(random() * count);
    const cases = range(24).map((n) => {
      const [sign, forMs] = [n % 2 ? 1 : -1, pick(3) * 1500];
      const limits = { [sign > 0 ? 'above' : 'below']: 8 * sign, clearAt: (pick(2) ? 8 : 6) * sign };
      // Recent ones are judged as they come, and old ones after a wait.
      let [time, value] = [n % 3 ? Date.now() + 5000 : T, 7];
      const readings = range(60).map((place) => {
        [time, value] = [time + 1 + pick(n % 3 ? 1200 : 90_000), Math.min(12, Math.max(4, value + pick(5) - 2))];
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
        const { post, settled, device } = await watched({ metric: 't', ...limits, for: `${forMs}ms` });
        while (order.length > 0) await post(...order.splice(0, sizes.pop())).then(() => sleep(200));
        const expected = byTheManual(readings, { ...limits, forMs });
        const shown = (alarms) => alarms.map(({ startedAt, endedAt, worst }) => [startedAt, endedAt, worst]);
        expect(shown((await settled()).filter(({ endReason }) => endReason !== 'withdrawn'))).toEqual(expected);
        if (readings.at(-1)[0] < Date.now()) {
          const rule = { device, metric: 't', ...limits, for: `${forMs}ms` };
          expect(shown((await api.post('/alarm-rules/try', rule)).items)).toEqual(expected);
        }
        return expected.length;
      }),
    );
    expect(counts.reduce((a, b) => a + b)).toBeGreaterThan(50);
  });

  test('readings of one millisecond are judged in their order, and once', async () => {
    const { id, post, settled } = await watched({ ...WARM, for: '0s' });
    const start = Date.now();
    await post([start, 20], [start, 1], [start, 9], [start + 2, 10]);
    await noted(backend, id);
    await post([start + 1, 9], [start + 2, 1]);
    expect((await settled()).map(({ worst, endedAt }) => [worst, endedAt]).sort()).toEqual([
      [10, iso(start + 2)],
      [20, iso(start)],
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
    const witness = await watched({ ...WARM, for: '4s' });
    await witness.post([Date.now(), 9]).then(() => witness.hook.told(1));
    line.heal();
    await api.until(`/devices/${device}`, ({ latest }) => latest.moisture.value === 2);
    await judged(backend, id);
    board.say(valueFrames([10]));
    await hook.told(1);
    expect(await settled()).toMatchObject([{ worst: 10, active: true }]);
  });

  test('an import raises nothing, also between new readings, and a rule can be tried on it', async () => {
    const { device, post, settled } = await watched(WARM);
    const rows = byMinute([5, 9, 9, 5], 10).map(([time, value]) => `${iso(time)},${value}`);
    await api.post(`/devices/${device}/import`, `time,t\n${rows.join('\n')}\n`);
    await post([at(0), 9], [at(1), 5], [at(30), 9], [at(31), 5]);
    expect(times(await settled())).toEqual([
      [iso(at(0)), iso(at(1))],
      [iso(at(30)), iso(at(31))],
    ]);
    expect(await api.post(`/alarm-rules/try?from=${at(5)}&to=${at(20)}`, { device, ...WARM })).toMatchObject({
      items: [{ device, startedAt: iso(at(11)), endedAt: iso(at(13)), worst: 9 }],
      complete: true,
      examined: 4,
    });
  });

  test.each([
    ['open', ['shut', 'open', 'open', 'OPEN']],
    [true, [false, true, 1, 0]],
    [3, ['3', 3, 3, 4]],
  ])('a value equals %s', async (equals, values) => {
    const { post, settled } = await watched({ metric: 't', equals });
    const start = Date.now();
    await post(...values.map((value, n) => [start + n, value]));
    expect(times(await settled())).toEqual([[iso(start + 1), iso(start + 3)]]);
  });

  test('a burst of an error code is one alarm, which ends with its last error', async () => {
    const { id, device, send } = await plainGateway(backend);
    const rule = { gateway: id, error: 'E7', clearAfter: '6s' };
    const { hook, settled } = await addRule(backend, rule);
    const error = (time, name = 'E7') => ({ type: 'error', time, device: 'd', code: 7, name, description: '' });
    const now = Date.now();
    await send(0, [error(now - 2000, 'other'), error(now - 1000)]);
    await hook.told(1);
    await send(2, [error(now)]);
    expect(await hook.told(2)).toEqual([
      ['alarm.raised', iso(now - 1000), null],
      ['alarm.ended', iso(now - 1000), iso(now)],
    ]);
    expect(await settled()).toMatchObject([{ device, count: 2 }]);
    expect((await api.post('/alarm-rules/try', rule)).items).toMatchObject([{ device, count: 2, endedAt: iso(now) }]);
  });

  test('a silent device is missed from when it was last heard, until it is heard again', async () => {
    const { device, post, hook, settled } = await watched({ silent: true, for: '2s' });
    await post([Date.now(), 1]);
    const { lastSeen } = await api.get(`/devices/${device}`);
    await hook.told(1);
    await post([Date.now(), 1]);
    await hook.told(2);
    expect(times(await settled())[0]).toEqual([lastSeen, (await api.get(`/devices/${device}`)).lastSeen]);
  });

  test('a gateway with 50 devices dies: one notification, whatever rules miss them', async () => {
    const { id, send, publish, client } = await plainGateway(backend, { v: 1, online: false, stream: 's' });
    const hook = await addWebhook(backend);
    const rules = [
      { gateway: id, silent: true, for: '2s' },
      { gateway: id, offline: true, for: '0s' },
      { device: `${id}.d0`, silent: true, for: '3s' },
    ];
    await publish('status', { v: 1, online: true, stream: 's' });
    await send(
      0,
      range(50).map((n) => [Date.now(), `d${n}`, 't', 1]),
    );
    await api.until(`/gateways/${id}`, ({ online }) => online);
    client.stream.destroy();
    for (const rule of rules) await api.post('/alarm-rules', { id: uniqueName('rule'), ...rule, notify: [hook.id] });
    const { items } = await api.until(`/alarms?gateway=${id}`, (page) => page.items.length === 3);
    expect(items).toMatchObject(rules.map(() => ({ kind: 'offline', device: null })));
    expect(items.flatMap(({ notifications }) => notifications)).toHaveLength(1);
    expect(await hook.told(1)).toHaveLength(1);
  });

  test('a real agent whose spool overflows is told as nearly full, and then as losing records', async () => {
    const [board, line] = [new RawDevice(), await startProxy(backend.brokerUrl)];
    const links = [countingLink({ tcp: await onTcp(board) })];
    const gateway = await addGateway({ api, brokerUrl: line.url }, links, { spool: { maxSize: '1MB' } });
    const full = await addRule(backend, { gateway: gateway.id, spoolAbove: 80 });
    const losing = await addRule(backend, { gateway: gateway.id, losingRecords: true });
    line.refuse();
    const agent = gateway.spawn();
    await agent.says(/is capturing/);
    await until(() => board.say(valueFrames(range(2000))) ?? /dropping the oldest/.test(agent.stderr));
    line.heal();
    await Promise.all([full.hook.told(1), losing.hook.told(1)]);
    const [alarm] = await until(async () => (await full.alarms())[0].endedAt && full.alarms());
    expect(alarm.worst).toBeGreaterThan(80);
    const { lostRecords } = await api.get(`/gateways/${gateway.id}`);
    expect(await losing.settled()).toMatchObject([{ gateway: gateway.id, count: lostRecords }]);
  });

  test('a muted rule raises alarms, and tells those that still go on when it is over', async () => {
    const { id, post, hook, settled } = await watched({ ...WARM, mutedUntil: iso(Date.now() + 60 * MINUTE) });
    const start = Date.now();
    await post([start, 9], [start + 1, 5], [start + 2, 9]);
    expect([(await settled()).length, await hook.told()]).toEqual([2, []]);
    await api.ok('PATCH', `/alarm-rules/${id}`, { mutedUntil: iso(Date.now() + 500) });
    expect(await hook.told(1)).toEqual([['alarm.raised', iso(start + 2), null]]);
    expect((await settled()).map(({ notifications }) => notifications[0].status)).toEqual(['muted', 'delivered']);
  });

  test('an alarm that clears as its muting ends is not told by its end alone', async () => {
    const mutedUntil = Date.now() + 3000;
    const { post, hook, settled } = await watched({ ...WARM, mutedUntil: iso(mutedUntil) });
    await post([Date.now(), 9]).then(settled);
    await until(() => Date.now() > mutedUntil);
    await post([Date.now(), 1]).then(settled);
    expect((await hook.told()).map(([type]) => type)).toEqual(['alarm.raised', 'alarm.ended']);
  });

  test('a rule for a tag follows the tags, and its alarms end with it', async () => {
    const [tag, one, other] = [uniqueName('cold room'), await addDevice(backend), await addDevice(backend)];
    const { id, hook, settled } = await addRule(backend, { tag, ...WARM });
    expect((await api.get(`/alarm-rules/${id}`)).warnings).toEqual(['there is no such device so far']);
    await api.ok('PATCH', `/devices/${one.id}`, { tags: [tag] });
    for (const { post } of [one, other]) await post([Date.now(), 9]);
    await api.ok('PATCH', `/alarm-rules/${id}`, { severity: 'critical' });
    expect(await settled()).toMatchObject([{ device: one.id, active: true }]);
    await api.ok('PATCH', `/devices/${other.id}`, { tags: [tag] });
    await api.ok('PATCH', `/devices/${one.id}`, { tags: [] });
    await other.post([Date.now(), 9]);
    await hook.told(3);
    await api.ok('DELETE', `/alarm-rules/${id}`);
    expect(await settled()).toMatchObject([
      { endReason: 'rule changed' },
      { endReason: 'rule changed', severity: 'critical' },
    ]);
    expect(await hook.told()).toHaveLength(4);
  });

  test('an alarm shows in the stream, the metrics and the views, with who acknowledged it', async () => {
    const { device, post, settled } = await watched({ ...WARM, severity: 'info' });
    const stream = await api.events(`type=alarm&device=${device}`);
    await post([Date.now(), 9.5]);
    const [{ id }] = await settled();
    const operator = new Api(api.url, (await api.post('/keys', { name: 'night shift', role: 'operate' })).key);
    await operator.post(`/alarms/${id}/acknowledge`);
    expect(await api.post(`/alarms/${id}/acknowledge`)).toMatchObject({ acknowledgedBy: 'night shift', active: true });
    await until(() => stream.events.length > 1);
    expect(stream.events.map(({ event }) => event)).toEqual(['raised', 'acknowledged']);
    stream.close();
    const listed = (filter) => api.all(`/alarms?device=${device}&${filter}`).then(({ length }) => length);
    expect(
      await Promise.all(['active', 'active=false', 'acknowledged=false', 'from=now', 'to=-1h'].map(listed)),
    ).toEqual([1, 0, 0, 1, 0]);
    const metrics = await (
      await fetch(`${api.url}/metrics`, { headers: { authorization: `Bearer ${api.key}` } })
    ).text();
    expect(metrics).toMatch(/_alarms_raised_total{severity="info"} 1\n[\s\S]*_alarms_active{severity="info"} 1\n/);
    const joined =
      'SELECT worst, acknowledged_by, status FROM reporting.alarms a JOIN reporting.notifications ON alarm = a.id WHERE a.id = $1';
    expect(await query(backend.databaseUrl(), joined, [id])).toEqual([
      { worst: 9.5, acknowledged_by: 'night shift', status: 'delivered' },
    ]);
  });

  test('a rule that makes no sense is refused, with its cause', async () => {
    const device = (await addDevice(backend)).id;
    const refusals = [
      [{ device }, 'a rule needs one of above'],
      [{ device, above: 1 }, 'metric: is needed'],
      [{ device, ...WARM, below: 0 }, 'below: does not go with above'],
      [{ device, ...WARM, clearAt: 9 }, 'clearAt: must not be above the limit of 8'],
      [{ device, metric: 't', below: 8, clearAt: 6 }, 'clearAt: must not be below'],
      [{ device, ...WARM, for: 120 }, 'for: must be a duration'],
      [{ device, ...WARM, for: '32d' }, 'for: must be a duration'],
      [{ device, tag: 'x', ...WARM }, 'one of device, gateway and tag'],
      [{ device: 'nobody', ...WARM }, 'there is no device "nobody"'],
      [{ device: 'nobody.d', ...WARM }, 'there is no gateway "nobody"'],
      [{ device, ...WARM, notify: ['nobody'] }, 'there is no target "nobody"'],
      [{ device, metric: 't', equals: 'a\0' }, 'NUL'],
      [{ device, offline: true }, 'offline is about gateways'],
      [{ device, silent: true, metric: 't' }, 'metric: does not go with silent'],
      [{ device, ...WARM, abve: 1 }, 'abve'],
    ];
    for (const [rule, cause] of refusals) {
      const { status, body } = await api.request('POST', '/alarm-rules', { id: 'bad', ...rule });
      expect([status, body.detail]).toEqual([400, expect.stringContaining(cause)]);
    }
  });
});
