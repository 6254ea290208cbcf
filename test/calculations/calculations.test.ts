import { beforeAll, expect, test } from 'vitest';
import { oneOf, upTo } from '../storage/generators.ts';
import { addDevice, addRule, at, byMinute, iso, MINUTE } from '../support/alarms.ts';
import { serve, uniqueName } from '../support/backend.ts';
import { range, seeded, until } from '../support/wait.ts';

let backend;
let api;
beforeAll(async () => {
  backend = await serve();
  api = backend.api;
});

/** Devices with the metric `t`, as the inputs a, b and so on. */
async function inputsWith(...lists) {
  const devices = [];
  for (const readings of lists) {
    devices.push(await addDevice(backend));
    await devices.at(-1).post(...readings);
  }
  const inputs = Object.fromEntries(devices.map(({ id }, n) => ['abc'[n], { device: id, metric: 't' }]));
  return { devices, inputs };
}

const bodyOf = (inputs, expression, more = {}) => ({
  device: uniqueName('sum'),
  metric: 'r',
  inputs,
  expression,
  ...more,
});
const add = (...given) => api.post('/calculations', bodyOf(...given));
const resultsOf = async ({ device, metric }) =>
  (await api.all(`/devices/${device}/readings?metric=${metric}&limit=10000`)).map(({ time, value }) => [
    Date.parse(time),
    value,
  ]);
const gives = (calculation, wanted) =>
  expect.poll(() => resultsOf(calculation), { timeout: 30_000, interval: 50 }).toEqual(wanted);

test('it has a history, by the times of the readings, and follows late, corrected and imported ones', async () => {
  const { devices, inputs } = await inputsWith(byMinute([1, 2, 3]), [[at(0.5), 10]]);
  const sum = await add(inputs, 'a + b', { maxAge: '1m' });
  await gives(sum, [
    [at(0.5), 11],
    [at(1), 12],
  ]);
  expect((await api.get(`/devices/${sum.device}`)).online).toBe(false);

  await devices[1].post([at(-0.5), 20], [at(1), 30]);
  const late = [
    [at(0), 21],
    [at(0.5), 11],
    [at(1), 32],
    [at(2), 33],
  ];
  await gives(sum, late);
  const scale = { action: 'scale', metric: 't', from: at(1), to: at(2), factor: 100, reason: 'a test' };
  const { id } = await api.post(`/devices/${devices[0].id}/corrections`, scale);
  await gives(sum, late.with(2, [at(1), 230]));
  await api.post(`/corrections/${id}/undo`);
  await api.post(`/devices/${devices[1].id}/import`, `time,t\n${iso(at(2.5))},40`);
  await gives(sum, [...late, [at(2.5), 43]]);
  expect((await api.get(`/devices/${sum.device}/stats`)).metrics.r).toMatchObject({
    count: 5,
    min: 11,
    max: 43,
    mean: 28,
  });
  expect((await api.request('POST', `/devices/${sum.device}/corrections`, { ...scale, metric: 'r' })).status).toBe(409);
});

test('nothing can be imported among its results, and what a device has sent there can be deleted', async () => {
  const copy = await add((await inputsWith(byMinute([1]))).inputs, 'a');
  await gives(copy, byMinute([1]));
  const path = `/devices/${copy.device}`;
  expect((await api.request('POST', `${path}/import?replace=true`, `time,r\n${iso(at(0))},5`)).body.detail).toMatch(
    'is calculated',
  );
  await api.post(`${path}/readings`, { time: at(1), values: { r: 5 } });
  await api.post(`${path}/corrections`, { action: 'delete', metric: 'r', from: at(0), to: at(9), reason: 'a stray' });
  expect(await resultsOf(copy)).toEqual(byMinute([1]));
});

test('an integral gives energy from power, and counts nothing beyond the age of a value', async () => {
  const { devices, inputs } = await inputsWith([
    [at(0), 1000],
    [at(30), 2000],
    [at(300), 0],
  ]);
  const energy = await add(inputs, 'integral(a / 1000)');
  await gives(energy, [
    [at(0), 0],
    [at(30), 0.5],
    [at(300), 2.5],
  ]);
  await devices[0].post([at(15), 3000]);
  await gives(energy, [
    [at(0), 0],
    [at(15), 0.25],
    [at(30), 1],
    [at(300), 3],
  ]);
});

test('live results are streamed and raise alarms, and history does not', async () => {
  const { devices, inputs } = await inputsWith(byMinute([90, 1]), byMinute([90, 1]));
  const body = bodyOf(inputs, 'a + b');
  await api.post('/devices', { id: body.device });
  const { settled, hook } = await addRule(backend, { device: body.device, metric: 'r', above: 100 });
  const [sum, stream] = [await api.post('/calculations', body), await api.events(`device=${body.device}`)];
  await gives(sum, byMinute([180, 2]));
  const now = Date.now();
  for (const device of devices) await device.post([now, 60]);
  await hook.told(1);
  expect(await settled()).toMatchObject([{ startedAt: iso(now), worst: 120, active: true }]);
  await until(() => stream.events.some(({ value }) => value === 120));
  expect((await api.get(`/devices/${body.device}`)).online).toBe(false);
  stream.close();
});

test('one takes the results of another, and a circle is refused by name', async () => {
  const { devices, inputs } = await inputsWith(byMinute([1]));
  const double = await add(inputs, '2 * a');
  const square = await add({ d: { device: double.device, metric: 'r' } }, 'd * d');
  await devices[0].post([Date.now(), 3]);
  await until(async () => (await api.values(square.device)).join() === '4,36');
  expect(await api.get(`/devices/${square.device}`)).toMatchObject({ online: true, driver: 'calculation' });
  const change = { inputs: { a: { device: square.device, metric: 'r' } } };
  expect((await api.request('PATCH', `/calculations/${double.id}`, change)).body.detail).toBe(
    `inputs: that would be a circle: r of ${double.device} takes r of ${square.device} takes r of ${double.device}`,
  );
  await api.ok('PATCH', `/calculations/${double.id}`, { expression: 'a > 2 ? a : null' });
  await until(async () => (await api.values(square.device)).join() === '9');
});

test('a preview stores nothing, and takes units from the inputs', async () => {
  const { id } = await api.post('/devices', { id: uniqueName('dev') });
  await api.post(`/devices/${id}/import`, `time,heat,power\n${iso(at(0))},3 kW,1000 W\n${iso(at(1))},0 kW,0 W`);
  const inputs = { a: { device: id, metric: 'heat' }, b: { device: id, metric: 'power' } };
  const ask = async (expression) =>
    (await api.request('POST', '/calculations?dryRun', bodyOf(inputs, expression, { device: 'tried' }))).body;
  expect(await ask('a * 1000 / b')).toMatchObject({ unit: null, items: [{ time: iso(at(0)), value: 3 }] });
  expect(await ask('a - b / 1000')).toMatchObject({ unit: 'kW', readings: 2 });
  expect((await ask('a + b')).detail).toMatch('a is in kW, and b is in W');
  expect((await api.request('GET', '/devices/tried')).status).toBe(404);
});

test('what is wrong is refused by name, and makes no device', async () => {
  const { devices, inputs } = await inputsWith(byMinute([1]));
  const { id: gateway } = await api.post('/gateways', { id: uniqueName('gw') });
  for (const [more, status, detail] of [
    [{ expression: 'a + z' }, 400, 'there is no input "z"'],
    [{ expression: 'integral(a) / 1000' }, 400, 'must be the whole expression'],
    [{ inputs: { a: { device: 'nobody', metric: 't' } } }, 400, 'inputs.a: there is no device "nobody"'],
    [{ inputs: { a: { ...inputs.a, metric: 'x' } } }, 400, `inputs.a: ${devices[0].id} has no metric "x"`],
    [{ inputs: { a: { device: 'refused', metric: 'r' } } }, 400, 'circle: r of refused takes r of refused'],
    [{ inputs: { 'a-1': inputs.a } }, 400, '"a-1" is no name'],
    [{ maxAge: 'long' }, 400, 'maxAge: must be a duration'],
    [{ device: 'a b' }, 400, 'the name of a new one'],
    [{ device: gateway }, 409, 'is already named'],
    [{ device: (await inputsWith(byMinute([1]))).devices[0].id, metric: 't' }, 409, 'readings of its own'],
  ]) {
    const { body } = await api.request('POST', '/calculations', bodyOf(inputs, 'a', { device: 'refused', ...more }));
    expect(body).toMatchObject({ status, detail: expect.stringContaining(detail) });
  }
  expect((await api.request('GET', '/devices/refused')).status).toBe(404);
});

test('its results outlive it and its inputs', async () => {
  const { devices, inputs } = await inputsWith(byMinute([1]), byMinute([2]));
  const sum = await add(inputs, 'a + b');
  await gives(sum, byMinute([3]));
  await api.ok('DELETE', `/devices/${devices[1].id}`);
  await devices[0].post([at(-1), 5]);
  const other = await add({ a: inputs.a }, 'a');
  await gives(other, byMinute([5, 1], -1));
  expect((await api.get(`/calculations/${sum.id}`)).error).toMatch('the input b was deleted');
  await api.ok('DELETE', `/calculations/${sum.id}`);
  expect([await resultsOf(sum), await api.all(`/calculations?device=${sum.device}`)]).toEqual([byMinute([3]), []]);
  await devices[0].post([at(1), 6]);
  await gives(other, byMinute([5, 1, 6], -1));
});

test.each([1, 2])('whatever the order of arrival, the results are those of the whole, with seed %i', async (seed) => {
  const random = seeded(seed);
  const some = (count) => {
    const start = upTo(random, 9000);
    return range(count).map(() => [at(0) + 3600 * (start + upTo(random, 2 * count)), upTo(random, 1000)]);
  };
  const { devices, inputs } = await inputsWith(some(3000), some(20));
  const [sum, energy] = [
    await add(inputs, 'a - (b ?? 0)', { maxAge: '3m' }),
    await add(inputs, 'integral(a ?? b)', { maxAge: '3m' }),
  ];
  for (const _ of range(15)) {
    const { id, post } = oneOf(random, devices);
    const from = at(upTo(random, 600));
    const correction = {
      action: 'delete',
      metric: 't',
      from,
      to: from + upTo(random, 60 * MINUTE) + 1,
      reason: 'a test',
    };
    if (random() < 0.3) await api.post(`/devices/${id}/corrections`, correction);
    else await post(...some(oneOf(random, [1, 10, 1500])));
    if (random() < 0.5) await api.until(`/calculations/${energy.id}`, ({ pendingFrom }) => !pendingFrom);
  }

  const [a, b] = await Promise.all(Object.values(inputs).map(async (input) => new Map(await resultsOf(input))));
  const ticks = range(30_000).map((n) => at(0) + 3600 * n);
  const held = (map) => {
    let last = [-Infinity];
    return ticks.map((time) => {
      if (map.has(time)) last = [time, map.get(time)];
      return {
        at: time - last[0] <= 3 * MINUTE ? last[1] : undefined,
        after: time - last[0] < 3 * MINUTE ? last[1] : undefined,
      };
    });
  };
  const [heldA, heldB, sums, energies] = [held(a), held(b), [], []];
  let [total, told] = [0, 0];
  for (const [n, time] of ticks.entries()) {
    if (a.has(time) || b.has(time)) {
      if (heldA[n].at !== undefined) sums.push([time, heldA[n].at - (heldB[n].at ?? 0)]);
      energies.push([time, expect.closeTo(total / 1000, 6)]);
      told = total;
    }
    total += heldA[n].after ?? heldB[n].after ?? 0;
  }
  expect(told).toBeGreaterThan(0);
  await gives(sum, sums);
  await gives(energy, energies);
});
