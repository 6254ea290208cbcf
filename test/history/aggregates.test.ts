import fc from 'fast-check';
import { beforeAll, describe, expect, test } from 'vitest';
import { serve, uniqueName } from '../support/backend.ts';
import { runCli } from '../support/processes.ts';
import { holds } from '../support/property.ts';
import { compactChunks, storeChunks } from '../support/storage.ts';
import { range } from '../support/wait.ts';
import { DAY, generateMeter, KINDS } from './meters.ts';

const START = Date.UTC(2026, 0, 31, 22);
const at = (minutes) => START + minutes * 60_000;

let backend;
let api;
beforeAll(async () => {
  backend = await serve();
  api = backend.api;
});

async function deviceWith(byMinute, tags = []) {
  const { id } = await api.post('/devices', { id: uniqueName('dev') });
  await api.ok('PATCH', `/devices/${id}`, { tags });
  const readings = Object.entries(byMinute).map(([minute, m]) => ({ time: at(Number(minute)), values: { m } }));
  await api.post(`/devices/${id}/readings`, readings);
  return id;
}

describe.each(['in chunks', 'packed'])('%s', (state) => {
  async function figuresOf(byMinute, aggregate) {
    const id = await deviceWith(byMinute);
    if (state === 'packed') await runCli(['pack'], { env: backend.env });
    return async (query) =>
      (await api.all(`/devices/${id}/series?aggregate=${aggregate}&${query}`)).map((item) => item[aggregate]);
  }

  test('an increase is spread between its readings, across edges, gaps, resets and pages', async () => {
    const meter = { 0: 100, 30: 104, 70: 110, 80: 2, 90: 'unavailable', 110: 5, 250: 19, 260: 18, 270: 20 };
    const increases = await figuresOf(meter, 'increase');
    expect(await increases('bucket=1h')).toEqual([8.5, 7.5, 6, 6, 2]);
    expect(await increases('bucket=1h&limit=1')).toEqual([8.5, 7.5, 6, 6, 2]);
    expect(await increases('bucket=1mo')).toEqual([16, 14]);
    expect(await increases(`bucket=1h&fill=true&from=${at(75)}&to=${at(360)}`)).toEqual([5, 6, 6, 2, null]);
    expect(await increases(`bucket=1h&from=${at(130)}&to=${at(150)}`)).toEqual([2]);
  });

  test('a meter that is read on the 1st is billed for the month before, and dates are in the zone', async () => {
    const read = {
      '09-01T00:00+02:00': 1000,
      '10-01T00:00+02:00': 1100,
      '11-01T00:00+01:00': 1300,
      '12-01T00:00+01:00': 1600,
    };
    const id = await deviceWith(
      Object.fromEntries(Object.entries(read).map(([time, m]) => [(Date.parse(`2025-${time}`) - START) / 60_000, m])),
    );
    if (state === 'packed') await runCli(['pack'], { env: backend.env });
    const items = async (query) =>
      (await api.all(`/devices/${id}/series?aggregate=increase&tz=Europe/Berlin&${query}`)).map(
        ({ increase, flags }) => [increase, ...flags],
      );
    expect(await items('bucket=1mo&from=2025-09-01&to=2025-12-01')).toEqual([[100], [200], [300]]);
    expect(await items('bucket=1d&from=2025-11-03&to=2025-11-04T12:00')).toEqual([
      [10, 'estimated'],
      [5, 'estimated'],
    ]);
    expect(await api.all(`/devices/${id}/readings?from=2025-11-01&to=2025-11-02&tz=Europe/Berlin`)).toHaveLength(1);
  });

  test('generated meters give their true use in any range, bucket and zone', async () => {
    const meters = [];
    for (const [seed, kind] of Object.keys(KINDS)
      .flatMap((name) => [name, name])
      .entries()) {
      const { id } = await api.post('/devices', { id: uniqueName('dev') });
      const meter = generateMeter(kind, seed + 1, 250);
      const shift = Math.ceil((meter.end - START) / (7 * DAY)) * 7 * DAY;
      await api.post(
        `/devices/${id}/readings`,
        meter.readings.map(([time, m]) => ({ time: time - shift, values: { m } })),
      );
      meters.push({ id, shift, ...meter });
    }
    if (state === 'packed') await runCli(['pack'], { env: backend.env });
    const query = fc.record({
      meter: fc.nat(meters.length - 1),
      cuts: fc.uniqueArray(fc.nat(1000), { minLength: 2, maxLength: 2 }),
      points: fc.integer({ min: 2, max: 40 }),
      limit: fc.constantFrom(7, 1000),
      tz: fc.constantFrom('UTC', 'Europe/Berlin', 'Asia/Kathmandu', 'America/St_Johns'),
    });
    const adds = async ({ meter, cuts, ...rest }) => {
      const { id, shift, readings, end, use } = meters[meter];
      const first = readings[0][0] - shift;
      const [from, to] = cuts.sort((a, b) => a - b).map((n) => first + Math.floor((n / 1000) * (end - shift - first)));
      const items = await api.all(
        `/devices/${id}/series?aggregate=increase&${new URLSearchParams({ from, to, ...rest })}`,
      );
      const edges = [from, ...items.slice(1).map(({ time }) => Date.parse(time)), to].map((time) => time + shift);
      expect(items).not.toEqual([]);
      for (const [n, { increase }] of items.entries()) expect(increase).toBeCloseTo(use(edges[n], edges[n + 1]), 2);
    };
    await holds(fc.asyncProperty(query, adds), 60);
  });

  test('rollups give the aggregates that the readings give, also around late ones', async () => {
    const { id } = await api.post('/devices', { id: uniqueName('dev') });
    const valueAt = (n) => (n === 2000 ? 0 : 1000 + n / 4 + (n % 3) / 8);
    const readings = range(24_000).map((n) => ({
      device: id,
      metric: 'm',
      time: START + n * 20_000,
      ord: 0,
      value: valueAt(n),
    }));
    const db = backend.database();
    for (const late of [false, true]) {
      await storeChunks(
        db,
        readings.filter((_, n) => (n % 7000 === 6999) === late),
      );
      if (state === 'packed') await compactChunks(db);
    }
    const asked = `aggregate=increase&aggregate=timeWeightedAvg&from=${at(7)}&to=${at(7900)}`;
    const [hours, parts] = await Promise.all(
      ['1h', '20m'].map((bucket) => api.all(`/devices/${id}/series?${asked}&bucket=${bucket}`)),
    );
    expect(hours.flatMap(({ flags }) => flags)).toEqual(['outlier']);
    for (const [n, { increase, timeWeightedAvg }] of [...hours.entries()].slice(1, -1)) {
      const sumOf = (name) => parts.slice(3 * n, 3 * n + 3).reduce((sum, part) => sum + part[name], 0);
      expect([increase, timeWeightedAvg]).toEqual([
        expect.closeTo(sumOf('increase'), 6),
        expect.closeTo(sumOf('timeWeightedAvg') / 3, 6),
      ]);
    }
  });

  test('a time-weighted mean holds each value until the next, also from before the range', async () => {
    const means = await figuresOf({ 30: 10, 45: 30, 75: 2, 225: 6 }, 'timeWeightedAvg');
    expect(await means('bucket=1h')).toEqual([20, 9, 3]);
    expect(await means(`bucket=1h&fill=true&limit=2&from=${at(-60)}&to=${at(300)}`)).toEqual([null, 20, 9, 2, 3, 6]);
    expect(await means(`bucket=1h&from=${at(68)}&to=${at(82)}`)).toEqual([16]);
  });
});

test('one request gives a metric across devices, by list or by tag', async () => {
  const tag = uniqueName('hall');
  const [a, b, c] = [
    await deviceWith({ 0: 1, 60: 2 }, [tag]),
    await deviceWith({ 5: 3 }, [tag]),
    await deviceWith({ 5: 4 }),
  ];
  const sums = async (query) =>
    (await api.all(`/series?metric=m&bucket=1h&${query}`)).map(({ device, sum }) => [device, sum]);
  const hall = [
    [a, 1],
    [b, 3],
    [a, 2],
  ];
  expect(await sums(`tag=${tag}`)).toEqual(hall);
  expect(await sums(`device=${b}&device=${a}&limit=1`)).toEqual(hall);
  expect(await sums(`device=${b}&device=${c}&tag=${tag}`)).toEqual([[b, 3]]);
  expect(await sums('tag=none')).toEqual([]);
});

test.each([
  ['tag=x', 400, 'name at least one'],
  ['metric=m&device=nobody', 404, 'nobody'],
  ['metric=m&aggregate=median', 400, 'increase or timeWeightedAvg'],
])('/series?%s is refused with its cause', async (query, status, cause) => {
  const answer = await api.request('GET', `/series?${query}`);
  expect([answer.status, answer.body.detail]).toEqual([status, expect.stringContaining(cause)]);
});
