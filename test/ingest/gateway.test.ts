import { randomUUID } from 'node:crypto';
import { beforeAll, expect, test } from 'vitest';
import { directDevice, serve } from '../support/backend.ts';
import { plainGateway } from '../support/plain-gateway.ts';
import { range } from '../support/wait.ts';

const T = Date.UTC(2026, 0, 1);
let backend;
let api;
beforeAll(async () => {
  backend = await serve();
  api = backend.api;
});

const gateway = (will?) => plainGateway(backend, will);

test('replays and overlaps change nothing, counters and errors included', async () => {
  const { device, send } = await gateway();
  const records = [
    ...range(10).map((n) => [T + n, 'd', 'm', n]),
    {
      type: 'counters',
      time: T,
      of: 'device',
      name: 'd',
      counts: { framesOk: 9, framesRejected: 1, 'rejected.checksum': 1 },
    },
    { type: 'error', time: T, device: 'd', code: 3, name: 'ER_NOT_CAL', description: 'not calibrated' },
  ];
  expect(await send(4, records.slice(4, 7))).toEqual({ v: 1, stream: 's', ranges: [[4, 6]] });
  await send(0, records);
  await send(0, records);
  expect(await api.values(device)).toEqual(range(10));
  expect(await api.get(`/devices/${device}/stats`)).toMatchObject({
    ...{ readings: 10, framesOk: 9, errors: 1, errorRate: 0.1, rejected: { checksum: 1 } },
    metrics: { m: { count: 10, min: 0, max: 9, mean: 4.5, latest: 9 } },
  });
  expect(await api.all(`/devices/${device}/stats/history?bucket=1d`)).toMatchObject([
    { time: '2026-01-01T00:00:00.000Z', framesOk: 9 },
  ]);
  expect(await api.all(`/devices/${device}/errors/summary`)).toMatchObject([{ code: 3, name: 'ER_NOT_CAL', count: 1 }]);
  expect(await api.all('/errors/summary')).toContainEqual(expect.objectContaining({ code: 3, devices: 1 }));
});

test('the same numbers in another stream are other readings', async () => {
  const { device, send } = await gateway();
  for (const stream of ['a', 'b']) await send(0, [[T, 'd', 'm', 1]], stream);
  expect((await api.all(`/devices/${device}/readings?limit=1`)).length).toBe(2);
});

test('hundreds of readings in one millisecond are all paged through, in order', async () => {
  const { device, send } = await gateway();
  await send(
    0,
    range(700).map((n) => [T, 'd', `m${n % 3}`, n]),
  );
  const paged = async (query) => (await api.all(`/devices/${device}/readings?${query}`)).map(({ value }) => value);
  expect(await paged('limit=33')).toEqual(range(700));
  expect(await paged('limit=33&order=desc')).toEqual(range(700).reverse());
});

test('old data after new leaves the latest value, and joins the aggregates', async () => {
  const { device, send } = await gateway();
  await send(5, [[T + 60_000, 'd', 'm', 2]]);
  await send(0, [[T, 'd', 'm', 8]]);
  expect((await api.get(`/devices/${device}`)).latest.m.value).toBe(2);
  expect(await api.all(`/devices/${device}/series?bucket=1h`)).toMatchObject([{ count: 2, first: 8, last: 2, avg: 5 }]);
});

test('records that cannot be stored are set aside and acknowledged, and their neighbours are stored', async () => {
  const { id, device, send } = await gateway();
  const bad = [
    `[${T},"d","m",1e999]`,
    `[${T},"d","m","a\\u0000"]`,
    '[9e15,"d","m",1]',
    `[${T},"a/b","m",1]`,
    'null',
    '{"type":"novel"}',
  ];
  const stray = JSON.stringify({ type: 'command', time: T, id: randomUUID(), status: 'succeeded' });
  expect((await send(0, `[[${T},"d","m",1],${bad},${stray},[${T},"d","m",2]]`)).ranges).toEqual([[0, 8]]);
  expect(await api.values(device)).toEqual([1, 2]);
  expect(await api.all(`/set-aside?gateway=${id}`)).toHaveLength(7);
});

test('a message of a newer format is refused by name, and kept', async () => {
  const { id, publish } = await gateway();
  await publish('records', { v: 2, stream: 's', seq: 0, records: [[T, 'd', 'm', 1]] });
  const { items } = await api.until(`/set-aside?gateway=${id}`, (page) => page.items.length);
  expect(items[0].reason).toContain('reads format 1, not 2');
});

test('the last will takes a gateway and its devices offline', async () => {
  const { id, device, client, publish, send } = await gateway({ v: 1, online: false, stream: 's' });
  await publish('status', { v: 1, online: true, stream: 's', version: '9' });
  await send(0, [[Date.now(), 'd', 'm', 1]]);
  await api.until(`/devices/${device}`, ({ online }) => online);
  client.stream.destroy();
  expect(await api.until(`/gateways/${id}`, ({ online }) => !online, 10_000)).toMatchObject({
    version: '9',
    devices: 1,
  });
  expect((await api.get(`/devices/${device}`)).online).toBe(false);
});

test("gateways' messages leave no holes in the ranges of direct devices, which would grow for ever", async () => {
  const [{ send }, { id, publish }] = [await gateway(), await directDevice(backend)];
  for (const n of range(5)) {
    await publish('telemetry', { values: { m: n } });
    await send(n, [[T, 'd', 'm', n]]);
  }
  await expect.poll(() => api.values(id)).toHaveLength(5);
  expect((await backend.database().query(`SELECT unnest(stored) FROM stream WHERE owner = ''`)).rowCount).toBe(1);
});

test('wild times make few partitions', async () => {
  const { send } = await gateway();
  await send(0, [
    ...range(300).map((n) => [n * 3e9, 'd', 'm', n]),
    ...range(300).map((n) => [Date.now() + (n + 1) * 3e9, 'd', 'm', n]),
  ]);
  const { rows } = await backend
    .database()
    .query(`SELECT tablename FROM pg_tables WHERE schemaname = 'partitions' AND tablename LIKE 'reading%'`);
  expect(rows.length).toBeLessThan(5);
});
