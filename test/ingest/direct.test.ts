import { beforeAll, expect, test } from 'vitest';
import { Api } from '../support/api.ts';
import { directDevice, serve } from '../support/backend.ts';
import { range } from '../support/wait.ts';

let backend;
let api;
beforeAll(async () => {
  backend = await serve();
  api = backend.api;
});

test('seconds, milliseconds and RFC 3339 name the same instant', async () => {
  const { id } = await directDevice(backend);
  const times = [1_767_225_600, 1_767_225_600_000, '2026-01-01T05:30:00+05:30', '1767225600'];
  await api.post(
    `/devices/${id}/readings`,
    times.map((time) => ({ time, values: { m: true } })),
  );
  expect(await api.all(`/devices/${id}/readings`)).toEqual(
    times.map(() => ({ time: '2026-01-01T00:00:00.000Z', metric: 'm', value: 1 })),
  );
});

test.each([
  ['2026-02-30T00:00:00Z', 'not on the calendar'],
  ['2026-01-01T00:00:00', 'has no offset'],
  [12_345, 'is it an uptime'],
  [9e12, 'in the future'],
])('the time %j is refused with its cause', async (time, cause) => {
  const { id } = await directDevice(backend);
  const { status, headers, body } = await api.request('POST', `/devices/${id}/readings`, { time, values: { m: 1 } });
  expect([status, headers.get('content-type'), body.detail]).toEqual([
    400,
    expect.stringContaining('application/problem+json'),
    expect.stringContaining(cause),
  ]);
});

test('a time under another name is not replaced by the time of arrival', async () => {
  const { id } = await directDevice(backend);
  const { body } = await api.request('POST', `/devices/${id}/readings`, { timestamp: 1_700_000_000, values: { m: 1 } });
  expect(body.detail).toBe('the time must be named "time", not "timestamp"');
});

test.each(['HTTP', 'MQTT'])(
  'over %s, odd values are stored safely or set aside, and their neighbours stored',
  async (way) => {
    const { id, publish } = await directDevice(backend);
    const body = `{"values":{"nul":"a\\u0000","lone":"\\ud800","nan":NaN,"huge":1e999,"long":90071992547409931,"null":null,
    "__proto__":7,"digits":"90071992547409931","'; DROP TABLE reading; --":"<b>"}}`;
    await (way === 'HTTP' ? api.post(`/devices/${id}/readings`, body) : publish('telemetry', body));
    const { latest } = await api.until(`/devices/${id}`, (device) => device.latest.digits);
    expect(
      Object.entries(latest)
        .map(([metric, { value }]) => [metric, value])
        .sort(),
    ).toEqual([
      ["'; DROP TABLE reading; --", '<b>'],
      ['__proto__', 7],
      ['digits', '90071992547409931'],
    ]);
    const reasons = (await api.all(`/set-aside?device=${id}`)).map(({ reason }) => reason);
    expect(reasons).toHaveLength(6);
    expect(reasons).toContain('long: the number 90071992547409931 would be rounded; send it as text');
  },
);

test('a message with an id is stored once, by whichever way and however often it comes', async () => {
  const { id, password, publish } = await directDevice(backend);
  const message = { id: 'a', values: { m: 1 } };
  const own = new Api(api.url, password);
  const outcomes = await Promise.all(range(8).map(() => own.post(`/devices/${id}/readings`, message)));
  await publish('telemetry', [message, message, { values: { m: 2 } }]);
  await api.until(`/devices/${id}`, ({ latest }) => latest.m.value === 2);
  expect(await api.values(id)).toEqual([1, 2]);
  expect(outcomes.filter(({ stored }) => stored).length).toBe(1);
});

test("a device's password opens nothing but its own readings route", async () => {
  const [mine, other] = [await directDevice(backend), await directDevice(backend)];
  const own = new Api(api.url, mine.password);
  expect((await own.request('POST', `/devices/${other.id}/readings`, { values: { m: 1 } })).status).toBe(401);
  expect((await own.request('GET', `/devices/${mine.id}/readings`)).status).toBe(401);
});

test('what is not JSON, or too long, is set aside or refused with the limit', async () => {
  const { id, publish } = await directDevice(backend);
  const long = JSON.stringify({ values: { m: 'x'.repeat(1_100_000) } });
  await publish('telemetry', '21,5\0');
  await publish('telemetry', long);
  const { items } = await api.until(`/set-aside?device=${id}`, (page) => page.items.length === 2);
  expect(items.map(({ reason }) => reason).sort()).toEqual([
    expect.stringContaining('not JSON'),
    expect.stringContaining('the limit is 1048576'),
  ]);
  expect((await api.request('POST', `/devices/${id}/readings`, long)).body.detail).toContain('1048576 bytes');
});

test('devices take a label and tags, are filtered by them, fall offline by silence, and can be deleted', async () => {
  const { id, publish } = await directDevice(backend);
  await api.ok('PATCH', `/devices/${id}`, { label: '50% North', tags: ['a', 'b'], silenceLimit: 2 });
  await publish('telemetry', { values: { m: 1 } });
  await api.until(`/devices/${id}`, ({ online }) => online);
  for (const filter of ['tag=a&tag=b', 'search=0%25%20nor'])
    expect(await api.all(`/devices?${filter}`)).toMatchObject([{ id }]);
  expect(await api.all('/devices?tag=a&tag=c')).toEqual([]);
  await api.until('/devices?tag=a&online=false', ({ items }) => items.length === 1);

  await api.ok('DELETE', `/devices/${id}`);
  expect((await api.request('GET', `/devices/${id}`)).status).toBe(404);
  await api.post('/devices', { id });
  await api.post(`/devices/${id}/readings`, { values: { m: 2 } });
  expect(await api.values(id)).toEqual([2]);
});
