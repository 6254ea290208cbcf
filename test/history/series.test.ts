import fc from 'fast-check';
import { beforeAll, expect, test } from 'vitest';
import { applyRetention } from '../../src/history/retention.ts';
import { serve, uniqueName } from '../support/backend.ts';
import { range, seeded } from '../support/wait.ts';

const HOUR = 3_600_000;
let backend;
let api;
beforeAll(async () => {
  backend = await serve();
  api = backend.api;
});

async function deviceWith(...batches) {
  const { id } = await api.post('/devices', { id: uniqueName('dev') });
  for (const batch of batches) await api.post(`/devices/${id}/readings`, batch);
  return id;
}
const hourly = (from, hours) => range(hours).map((n) => ({ time: Date.parse(from) + n * HOUR, values: { m: n } }));
const counts = async (id, query) =>
  (await api.all(`/devices/${id}/series?${query}`)).map(({ time, count }) => [time.slice(5, 16), count]);

test('daily buckets follow days of 23 and 25 hours', async () => {
  const id = await deviceWith(hourly('2026-03-27T23:00Z', 71), hourly('2026-10-24T22:00Z', 25));
  expect(await counts(id, 'bucket=1d&tz=Europe/Berlin')).toEqual([
    ['03-27T23:00', 24],
    ['03-28T23:00', 23],
    ['03-29T22:00', 24],
    ['10-24T22:00', 25],
  ]);
});

test('zones off the whole hour, weeks and months follow the local calendar', async () => {
  const id = await deviceWith(hourly('2026-01-31T17:00Z', 3));
  expect(await counts(id, 'bucket=1mo&tz=Asia/Kathmandu')).toEqual([
    ['12-31T18:15', 2],
    ['01-31T18:15', 1],
  ]);
  expect(await counts(id, 'bucket=1w&tz=Asia/Kolkata')).toEqual([['01-25T18:30', 3]]);
});

test('empty buckets, points, several metrics and relative times', async () => {
  const id = await deviceWith([
    { time: Date.now() - 2 * HOUR, values: { a: 1, b: 2, text: 'x' } },
    { time: Date.now() - 48 * HOUR, values: { a: 5 } },
  ]);
  expect(await api.all(`/devices/${id}/series?from=-24h&bucket=1h`)).toMatchObject([
    { metric: 'a', sum: 1 },
    { metric: 'b', sum: 2 },
  ]);
  const filled = await api.get(`/devices/${id}/series?metric=a&from=-24h&points=30&fill=true`);
  expect([filled.bucket, filled.items.length, filled.items[0].avg]).toEqual(['1h', 25, null]);
});

test.each([
  ['tz=Mars/Olympus', 'not a time zone'],
  ['bucket=5x', 'must be like 30s'],
  ['from=yesterday', 'is not a time'],
  ['from=20261222', 'write a date like'],
  ['cursor=abc', 'earlier page'],
])('%s is refused with its cause', async (query, cause) => {
  const { status, body } = await api.request('GET', `/devices/${await deviceWith()}/series?${query}`);
  expect([status, body.detail]).toEqual([400, expect.stringContaining(cause)]);
});

test('an answer equals what Postgres computes from the raw readings', async () => {
  const [start, span] = [Date.parse('2026-03-25T00:00Z'), 12 * 24 * HOUR];
  const random = seeded(5);
  // In several batches and out of order, so that rollups take in late data.
  const batch = () =>
    range(800).map(() => ({
      time: start + Math.floor(random() * span),
      values: { [random() < 0.5 ? 'a' : 'b']: Math.round(random() * 200) - 100 },
    }));
  const id = await deviceWith(batch(), batch(), batch());
  const db = backend.database();
  const local = (size) => `time - (time AT TIME ZONE $4 - date_bin('${size}', time AT TIME ZONE $4, '1970-01-01'))`;
  const starts = {
    '90s': local('90 s'),
    '5m': local('5 min'),
    '15m': local('15 min'),
    '1h': local('1 h'),
    '1d': `date_trunc('day', time, $4)`,
    '1w': `date_trunc('week', time, $4)`,
    '1mo': `date_trunc('month', time, $4)`,
  };
  const instant = fc.noBias(fc.integer({ min: start - HOUR, max: start + span + HOUR }));
  const zone = fc.constantFrom('UTC', 'Europe/Berlin', 'Asia/Kathmandu', 'Australia/Adelaide', 'America/St_Johns');
  const property = fc.asyncProperty(
    instant,
    instant,
    fc.constantFrom(...Object.keys(starts)),
    zone,
    fc.constantFrom(150, 10_000),
    async (a, b, bucket, tz, limit) => {
      const [from, to] = [Math.min(a, b), Math.max(a, b)];
      const { rows } = await db.query(
        `SELECT ${starts[bucket]} AS time, metric, count(*), min(value), max(value), avg(value), sum(value),
         (array_agg(value ORDER BY time))[1] AS first, (array_agg(value ORDER BY time DESC))[1] AS last
       FROM reporting.readings WHERE device = $1 AND time >= $2 AND time < $3 GROUP BY 1, 2 ORDER BY 1, 2`,
        [id, new Date(from), new Date(to), tz],
      );
      expect(
        await api.all(`/devices/${id}/series?from=${from}&to=${to}&bucket=${bucket}&tz=${tz}&limit=${limit}`),
      ).toEqual(JSON.parse(JSON.stringify(rows)));
    },
  );
  await fc.assert(property, { seed: 7, numRuns: 70 });
});

test('retention drops months of raw readings apart from their rollups, and a dropped month can come back', async () => {
  const id = await deviceWith(hourly('2020-01-10T00:00Z', 2), hourly('2020-06-10T00:00Z', 3));
  const [db, now] = [backend.database(), Date.parse('2020-06-20')];
  await applyRetention(db, { reading: 30, rollup: undefined }, now);
  expect(await api.values(id)).toHaveLength(3);
  expect(await counts(id, 'bucket=1mo')).toEqual([
    ['01-01T00:00', 2],
    ['06-01T00:00', 3],
  ]);
  const [dropped] = await api.all(`/devices/${id}/series?bucket=1mo&aggregate=timeWeightedAvg&aggregate=increase`);
  expect(dropped).toMatchObject({ count: 2, timeWeightedAvg: null, increase: null });
  await applyRetention(db, { reading: 30, rollup: 60 }, now);
  expect(await counts(id, 'bucket=1mo')).toEqual([['06-01T00:00', 3]]);
  await api.post(`/devices/${id}/readings`, hourly('2020-01-10T00:00Z', 1));
  expect(await api.values(id)).toHaveLength(4);
});
