import { beforeAll, describe, expect, test } from 'vitest';
import { addDevice, addRule, at, byMinute, iso, MINUTE, noted, times, WARM, watchedDevice } from '../support/alarms.ts';
import { Api } from '../support/api.ts';
import { serve, uniqueName } from '../support/backend.ts';
import { plainGateway } from '../support/plain-gateway.ts';
import { query } from '../support/services.ts';
import { range, until } from '../support/wait.ts';

let backend;
let api;
beforeAll(async () => {
  backend = await serve();
  api = backend.api;
});

describe.concurrent('rules', () => {
  test('a value that hovers at the limit gives one alarm', async () => {
    const { post, hook, settled, id } = await watchedDevice(backend, WARM);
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
    const { post, hook, settled } = await watchedDevice(backend, { ...WARM, for: '2s' });
    const start = Date.now();
    await post([start, 9]);
    expect(await hook.told(1)).toEqual([['alarm.raised', iso(start), null]]);
    expect(Date.parse((await settled())[0].raisedAt)).toBeGreaterThanOrEqual(start + 2000);
  });

  test('readings of one millisecond are evaluated in their order, and once', async () => {
    const { id, post, settled } = await watchedDevice(backend, { ...WARM, for: '0s' });
    const start = Date.now();
    await post([start, 20], [start, 1], [start, 9], [start + 2, 10]);
    await noted(backend, id);
    await post([start + 1, 9], [start + 2, 1]);
    expect((await settled()).map(({ worst, endedAt }) => [worst, endedAt]).sort()).toEqual([
      [10, iso(start + 2)],
      [20, iso(start)],
    ]);
  });

  test('an import raises nothing, also between new readings, and a rule can be tried on it', async () => {
    const { device, post, settled } = await watchedDevice(backend, WARM);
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
    ['ON', [0, 1, 'ON', 'OFF']],
    ['2.50', ['2.5', 2.5, '2.50', 2]],
  ])('a value equals %s', async (equals, values) => {
    const { post, settled } = await watchedDevice(backend, { metric: 't', equals });
    const start = Date.now();
    await post(...values.map((value, n) => [start + n, value]));
    expect(times(await settled())).toEqual([[iso(start + 1), iso(start + 3)]]);
  });

  test('a new rule looks at the value that stands, unless that was imported', async () => {
    const [tag, heard, imported] = [uniqueName('tag'), await addDevice(backend), await addDevice(backend)];
    await heard.post([at(0), 5], [at(1), 9], [at(2), 10]);
    await api.post(`/devices/${imported.id}/import`, `time,t\n${iso(at(0))},9\n`);
    for (const { id } of [heard, imported]) await api.ok('PATCH', `/devices/${id}`, { tags: [tag] });
    const { hook, settled } = await addRule(backend, { tag, ...WARM });
    await hook.told(1);
    expect(await settled()).toMatchObject([{ device: heard.id, startedAt: iso(at(1)), worst: 10, active: true }]);
  });

  test.each([
    ['t ', { t: 9 }, 1],
    ['t', { 't ': 9 }, 1],
    ['t', { t: 1, 't ': 9 }, 0],
  ])('a rule on "%s" and the values %j', async (metric, values, alarms) => {
    const { device, settled } = await watchedDevice(backend, { ...WARM, metric });
    await api.post(`/devices/${device}/readings`, { values });
    expect(await settled()).toHaveLength(alarms);
  });

  test('a reading counts from its time on, for rules and as the latest value', async () => {
    const { device, post, hook, alarms } = await watchedDevice(backend, WARM);
    const [start, later] = [Date.now(), Date.now() + 8000];
    await post([start, 9], [later, 1], [start + 60 * MINUTE, 20]);
    const { latest } = await api.get(`/devices/${device}`);
    if (Date.now() < later - 2000) expect(latest.t.value).toBe(9);
    await until(() => hook.requests.find(({ body }) => body.data.endedAt), 60_000);
    const arrivedBy = Date.now();
    expect(times(await alarms())).toEqual([[iso(start), iso(later)]]);
    expect(arrivedBy).toBeGreaterThanOrEqual(later - 2000);
    await api.until(`/devices/${device}`, (shown) => shown.latest.t.value === 1);
  });

  test('a new rule sees the readings that wait for their time', async () => {
    const [device, later] = [await addDevice(backend), Date.now() + 6000];
    await device.post([Date.now(), 1], [later, 9]);
    await noted(backend);
    const { hook } = await addRule(backend, { device: device.id, ...WARM });
    expect(await hook.told(1)).toEqual([['alarm.raised', iso(later), null]]);
  });

  test.each([
    [{ above: 0 }, '5.5', 1],
    [{ equals: true }, 'ON', 1],
    [{ equals: 'ON' }, 'on', 1],
    [{ equals: 'ON' }, 'OFF', 0],
  ])('a rule with %j is warned of the text %s, unless it can match', async (condition, text, count) => {
    const device = await addDevice(backend);
    await device.post([Date.now(), text]);
    const { id } = await addRule(backend, { device: device.id, metric: 't', ...condition });
    expect((await api.get(`/alarm-rules/${id}`)).warnings).toHaveLength(count);
  });

  test('readings that were imported ahead of their time do not break up an alarm', async () => {
    const { device, post, hook, settled } = await watchedDevice(backend, { ...WARM, for: '3s' });
    const start = Date.now() + 6000;
    await api.post(
      `/devices/${device}/import`,
      `time,t\n${range(3600)
        .map((n) => `${iso(start + n * 1000)},1\n`)
        .join('')}`,
    );
    await until(() => Date.now() > start);
    await until(() => post([Date.now(), 9]).then(() => hook.requests.length > 0));
    expect(await settled()).toMatchObject([{ active: true }]);
    expect((await api.get(`/devices/${device}`)).latest.t.value).toBe(9);
  });

  test('a burst of an error code is one alarm, which ends with its last error', async () => {
    const { id, device, send } = await plainGateway(backend);
    const rule = { gateway: id, error: 'E7', clearAfter: '15s' };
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

  test('a muted rule raises alarms, and tells those that still go on when it is over', async () => {
    const { id, post, hook, settled } = await watchedDevice(backend, {
      ...WARM,
      mutedUntil: iso(Date.now() + 60 * MINUTE),
    });
    const start = Date.now();
    await post([start, 9], [start + 1, 5], [start + 2, 9]);
    expect([(await settled()).length, await hook.told()]).toEqual([2, []]);
    await api.ok('PATCH', `/alarm-rules/${id}`, { mutedUntil: iso(Date.now() + 500) });
    expect(await hook.told(1)).toEqual([['alarm.raised', iso(start + 2), null]]);
    expect((await settled()).map(({ notifications }) => notifications[0].status)).toEqual(['muted', 'delivered']);
  });

  test('an alarm that clears as its muting ends is not told by its end alone', async () => {
    const mutedUntil = Date.now() + 3000;
    const { post, hook, settled } = await watchedDevice(backend, { ...WARM, mutedUntil: iso(mutedUntil) });
    await post([Date.now(), 9]).then(settled);
    await until(() => Date.now() > mutedUntil);
    await post([Date.now(), 1]).then(settled);
    expect((await hook.told()).map(([type]) => type)).toEqual(['alarm.raised', 'alarm.ended']);
  });

  test('a change that repeats the condition leaves its alarm active', async () => {
    const device = await addDevice(backend);
    const { id, settled } = await addRule(backend, { device: device.id, metric: 't', above: 0 });
    await device.post([Date.now(), 9]);
    await settled();
    await api.ok('PATCH', `/alarm-rules/${id}`, '{"above": -0}');
    await device.post([Date.now(), 10]);
    expect(await settled()).toMatchObject([{ active: true, worst: 10 }]);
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
    await hook.told(3);
    await api.ok('DELETE', `/alarm-rules/${id}`);
    expect(await settled()).toMatchObject([
      { endReason: 'rule changed' },
      { endReason: 'rule changed', severity: 'critical' },
    ]);
    expect(await hook.told()).toHaveLength(4);
  });

  test('an alarm shows in the stream, the metrics and the views, with who acknowledged it', async () => {
    const { device, post, settled } = await watchedDevice(backend, { ...WARM, severity: 'info' });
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
      [{ device, tag: 'x', ...WARM }, 'one of device, gateway, tag and all'],
      [{ device: 'nobody', ...WARM }, 'there is no device "nobody"'],
      [{ device: 'nobody.d', ...WARM }, 'there is no gateway "nobody"'],
      [{ device, ...WARM, notify: ['nobody'] }, 'there is no target "nobody"'],
      [{ device, metric: 't', equals: 'a\0' }, 'NUL'],
      [{ device, offline: true }, 'offline is about gateways'],
      [{ device, error: 7, metric: 't' }, 'metric: does not go with error'],
      [{ device, ...WARM, abve: 1 }, 'abve'],
    ];
    for (const [rule, cause] of refusals) {
      const { status, body } = await api.request('POST', '/alarm-rules', { id: 'bad', ...rule });
      expect([status, body.detail]).toEqual([400, expect.stringContaining(cause)]);
    }
  });
});
