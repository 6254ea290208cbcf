import { beforeAll, describe, expect, test } from 'vitest';
import { serve, uniqueName } from '../support/backend.ts';
import { runCli } from '../support/processes.ts';

const START = Date.UTC(2026, 0, 31, 22);
const at = (minutes) => START + minutes * 60_000;

let backend;
let api;
beforeAll(async () => {
  backend = await serve({ WIRELOOM_PACK_AFTER: 'never' });
  api = backend.api;
});

async function deviceWith(byMinute, tags = []) {
  const { id } = await api.post('/devices', { id: uniqueName('dev') });
  await api.ok('PATCH', `/devices/${id}`, { tags });
  const readings = Object.entries(byMinute).map(([minute, m]) => ({ time: at(Number(minute)), values: { m } }));
  await api.post(`/devices/${id}/readings`, readings);
  return id;
}

describe.each(['as rows', 'packed'])('%s', (state) => {
  async function figuresOf(byMinute, aggregate) {
    const id = await deviceWith(byMinute);
    if (state === 'packed') await runCli(['pack'], { env: backend.env });
    return async (query) =>
      (await api.all(`/devices/${id}/series?aggregate=${aggregate}&${query}`)).map((item) => item[aggregate]);
  }

  test('an increase counts each step once, across edges, gaps, resets and pages', async () => {
    const meter = { 0: 100, 30: 104, 70: 110, 80: 2, 90: 'unavailable', 110: 5, 250: 50, 260: 49, 270: 51 };
    const increases = await figuresOf(meter, 'increase');
    expect(await increases('bucket=1h')).toEqual([4, 11, 46]);
    expect(await increases('bucket=1h&limit=1')).toEqual([4, 11, 46]);
    expect(await increases('bucket=1mo')).toEqual([15, 46]);
    expect(await increases(`bucket=1h&fill=true&from=${at(75)}&to=${at(255)}`)).toEqual([5, null, null, 45]);
    expect(await increases(`bucket=1h&from=${at(200)}`)).toEqual([46]);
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
