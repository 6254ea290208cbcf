import { beforeAll, describe, expect, test } from 'vitest';
import { lockDevices } from '../../src/storage/locks.ts';
import { addDevice, at, byMinute, iso, MINUTE, WARM, watchedDevice } from '../support/alarms.ts';
import { Api } from '../support/api.ts';
import { serve } from '../support/backend.ts';
import { addFirmware } from '../support/firmware.ts';
import { range, until } from '../support/wait.ts';

let backend;
let api;
beforeAll(async () => {
  backend = await serve();
  api = backend.api;
});

const ask = (id, body, query = '') =>
  api.request('POST', `/devices/${id}/corrections?${query}`, { metric: 't', reason: 'a test', ...body });
const correct = (id, action, first, end, more = {}) =>
  api.post(`/devices/${id}/corrections`, {
    action,
    metric: 't',
    from: at(first),
    to: at(end),
    reason: 'a test',
    ...more,
  });
const undo = (id) => api.request('POST', `/corrections/${id}/undo`);
const csvOf = (pairs) => `time,t\n${pairs.map(([time, value]) => `${iso(time)},${value}\n`).join('')}`;
const upload = (id, pairs, query = '') => api.post(`/devices/${id}/import?${query}`, csvOf(pairs));

async function withValues(values) {
  const device = await addDevice(backend);
  await device.post(...byMinute(values));
  return device;
}

/** All that the API says of a device's readings. */
async function everything(id) {
  const paths = ['readings', 'series', 'series?aggregate=increase&bucket=15m'];
  const [{ latest }, { metrics, readings }] = [await api.get(`/devices/${id}`), await api.get(`/devices/${id}/stats`)];
  const names = await api.get(`/metric-names?device=${id}`);
  return [
    latest,
    metrics,
    readings,
    names,
    ...(await Promise.all(paths.map((path) => api.get(`/devices/${id}/${path}`)))),
  ];
}

test.each([
  ['delete', {}, [1, 0.1], { min: 0.1, max: 1, latest: 0.1 }],
  ['scale', { factor: 0.1, offset: 1 }, [1, 0.1, 3.15, 'off', 1e30 * 0.1], { min: 0.1, latest: 1e30 * 0.1 }],
  ['shift', { by: '-1h' }, [21.5, 'off', 1e30, 1, 0.1], { count: 5, latest: 0.1 }],
])('%s changes a range, and is undone without a trace', async (action, more, values, figures) => {
  const { id } = await withValues([1, 0.1, 21.5, 'off', 1e30]);
  const [before, readings] = [await everything(id), action === 'scale' ? 2 : 3];
  const body = { action, from: iso(at(2)), to: iso(at(5)), ...more };
  expect(await ask(id, { ...body, reason: undefined }, 'dryRun')).toMatchObject({
    status: 200,
    body: { id: null, readings, before: [{ avg: 21.5 }, { avg: 1e30 }] },
  });
  expect(await everything(id)).toEqual(before);

  const made = await ask(id, body);
  expect(made).toMatchObject({ status: 201, body: { ...body, readings, reason: 'a test', undoneAt: null } });
  expect(await api.values(id)).toEqual(values);
  expect((await api.get(`/devices/${id}/stats`)).metrics.t).toMatchObject(figures);
  expect(await api.all(`/corrections?device=${id}`)).toEqual([made.body]);

  expect((await undo(made.body.id)).body.undoneBy).toBe(made.body.author);
  expect(await everything(id)).toEqual(before);
  expect((await undo(made.body.id)).status).toBe(409);
});

test('a metric whose readings are all deleted is gone, until it gets another', async () => {
  const { id, post } = await withValues([1, 2]);
  await correct(id, 'delete', 0, 9);
  expect((await everything(id)).slice(0, 4)).toEqual([{}, {}, 0, { items: [], next: null }]);
  await post([at(-5), 7]);
  await post(...byMinute([1, 2]));
  expect((await everything(id)).slice(0, 4)).toMatchObject([{ t: { value: 7 } }, {}, 1, { items: [{ devices: 1 }] }]);
});

test('readings that are shifted into the future are the latest only when their time has come', async () => {
  const { id } = await withValues([1, 2]);
  await correct(id, 'shift', 1, 2, { by: `${Date.now() + 2500 - at(1)}ms` });
  expect((await api.get(`/devices/${id}`)).latest.t.value).toBe(1);
  await api.until(`/devices/${id}`, ({ latest }) => latest.t.value === 2);
});

test.each([
  ['delete', {}, [1]],
  ['scale', { factor: 2 }, [1, 4, 6]],
  ['shift', { by: '1h' }, [1, 2, 3]],
])('a repeated message brings nothing back after a %s', async (action, more, values) => {
  const { id, post } = await withValues([1, 2, 3]);
  await correct(id, action, 1, 3, more);
  await post(...byMinute([1, 2, 3]));
  await api.post(`/devices/${id}/readings`, { time: at(2), values: { t: 3 } });
  expect(await api.values(id)).toEqual(values);
});

test('a correction is undone only after the later ones that bear on its readings', async () => {
  const { id } = await withValues([1, 2, 3, 4]);
  const first = await correct(id, 'scale', 0, 2, { factor: 10 });
  const [second, apart] = [await correct(id, 'shift', 1, 2, { by: '1s' }), await correct(id, 'delete', 3, 4)];
  expect((await undo(first.id)).body.detail).toMatch(`correction ${second.id} came later`);
  for (const one of [second, first, apart]) expect((await undo(one.id)).status).toBe(200);
  expect(await api.values(id)).toEqual([1, 2, 3, 4]);
});

test('deleted readings do not come back unscaled into a range that was scaled since', async () => {
  const { id } = await withValues([1, 2]);
  const [deleted, scaled] = [await correct(id, 'delete', 0, 1), await correct(id, 'scale', 0, 2, { factor: 10 })];
  expect((await undo(deleted.id)).body.detail).toMatch(`correction ${scaled.id} came later`);
});

test.each([
  [{ action: 'scale' }, 'scale needs a factor or an offset'],
  [{ action: 'scale', factor: 1e300 }, 'cannot be scaled so'],
  [{ action: 'shift', by: 'an hour' }, 'by: must be a duration'],
  [{ action: 'shift', by: '99999999999d' }, 'by: must be a duration'],
  [{ action: 'shift', by: '3d' }, 'more than a day in the future'],
  [{ action: 'round' }, 'must be delete, scale or shift'],
  [{ metric: 'T' }, 'has no metric "T"'],
  [{ to: at(0) }, 'to: must be later than from'],
  [{ from: undefined }, 'from: must be a time'],
  [{ from: '2026-01-01T10:00' }, 'has no offset'],
  [{ reason: undefined }, 'reason: must say why'],
])('%j is refused, and changes nothing', async (body, detail) => {
  const { id } = await withValues([1, 2]);
  const answer = await ask(id, { action: 'delete', from: at(0), to: at(9), ...body });
  expect([answer.status, answer.body.detail]).toEqual([400, expect.stringContaining(detail)]);
  expect([await api.values(id), await api.all(`/devices/${id}/corrections`)]).toEqual([[1, 2], []]);
});

test('a key that can only read corrects nothing', async () => {
  const [{ id }, { key }] = [await withValues([1]), await api.post('/keys', { name: 'reader', role: 'read' })];
  const body = { action: 'delete', metric: 't', from: at(0), to: at(1), reason: 'none' };
  expect((await new Api(api.url, key).request('POST', `/devices/${id}/corrections`, body)).status).toBe(403);
});

test('it tells its progress, and leaves nothing if its process is killed', async () => {
  const own = await serve();
  const { id } = await addDevice(own);
  const count = 60_000;
  await own.api.post(`/devices/${id}/import`, csvOf(range(count).map((n) => [at(0) + n, n])));
  const body = { action: 'scale', metric: 't', from: at(0), to: at(9), offset: 1, reason: 'a test' };
  const mean = async () => (await own.api.get(`/devices/${id}/series?bucket=1d`)).items[0].min;
  const db = own.database();
  // It has done all its work when it asks for this lock.
  await db.transaction(async (tx) => {
    await lockDevices(tx, 'blocks', [{ device: id }]);
    own.api.post(`/devices/${id}/corrections`, body).catch(() => {});
    await until(
      async () =>
        (
          await db.query(
            `SELECT FROM pg_locks WHERE NOT granted AND database = (SELECT oid FROM pg_database WHERE datname = current_database())`,
          )
        ).rowCount,
    );
    await own.api.post(`/devices/${id}/readings`, { values: { other: 1 } });
    await own.child.kill();
  });
  await own.restart();
  expect([await mean(), await own.api.all('/corrections?action=scale')]).toEqual([0, []]);

  const lines = (await own.api.post(`/devices/${id}/corrections?progress=true`, body))
    .trim()
    .split('\n')
    .map(JSON.parse);
  expect([...new Set(lines.map(({ of }) => of))]).toEqual([
    'readings read',
    'readings removed',
    'readings stored',
    undefined,
  ]);
  expect([await mean(), lines.at(-1).outcome.readings]).toEqual([1, count]);
});

test('what a device has sent outlasts an undoing, though it was taken for a repeat', async () => {
  const { id, post } = await withValues([-18, -18]);
  const shift = await correct(id, 'shift', 0, 2, { by: '1m' });
  const { correction } = await upload(id, byMinute([5, 6], 10));
  for (const _ of range(2)) expect(await post([at(2), -18], [at(11), 6])).toMatchObject({ duplicates: 2 });
  for (const one of [shift.id, correction]) await undo(one);
  expect(await api.values(id)).toEqual([-18, -18, -18, 6]);
});

test('that holds also where several corrections span its time', async () => {
  const { id, post } = await addDevice(backend);
  await upload(id, [
    [at(0), 1],
    [at(4), 4],
  ]);
  const { correction } = await upload(id, byMinute([2, 3], 1));
  const deleted = await correct(id, 'delete', 2, 3);
  await post(...byMinute([2, 3], 1));
  for (const one of [deleted.id, correction]) expect((await undo(one)).status).toBe(200);
  expect(await api.values(id)).toEqual([1, 2, 3, 4]);
});

describe('an import', () => {
  test('is told from another of the same shape, whatever was undone between', async () => {
    const { id } = await addDevice(backend);
    const first = await upload(id, byMinute([100, 101]));
    await upload(id, byMinute([10, 11]));
    const before = await everything(id);
    await undo((await upload(id, byMinute([100, 101]), 'replace=true')).correction);
    expect(await everything(id)).toEqual(before);
    await undo(first.correction);
    expect(await api.values(id)).toEqual([10, 11]);
  });

  test('is undone whole, and leaves what was there, and what came since', async () => {
    const { id, post } = await withValues([1, 2]);
    const before = await everything(id);
    const { correction, stored } = await upload(id, byMinute([1, 5, 6, 1e30]), 'reason=old.csv');
    expect(await api.get(`/corrections/${correction}`)).toMatchObject({
      action: 'import',
      readings: stored,
      reason: 'old.csv',
    });
    expect((await upload(id, byMinute([1, 5]))).correction).toBe(null);
    await undo(correction);
    expect(await everything(id)).toEqual(before);

    const again = await upload(id, byMinute([1, 5, 6]));
    await post([at(2), 7]);
    await undo(again.correction);
    expect(await api.values(id)).toEqual([1, 2, 7]);
  });

  test('in the wrong zone can be undone after the right one, unless that counts on it', async () => {
    const { id } = await addDevice(backend);
    const [wrong] = [await upload(id, byMinute([1, 2, 3], 1)), await upload(id, byMinute([1, 2, 3]))];
    await undo(wrong.correction);
    expect((await api.all(`/devices/${id}/readings`)).map(({ time, value }) => [Date.parse(time), value])).toEqual(
      byMinute([1, 2, 3]),
    );

    const [first, second] = [await upload(id, byMinute([4, 4], 11)), await upload(id, byMinute([4, 4], 10))];
    expect((await undo(first.correction)).body.detail).toMatch(`correction ${second.correction} came later`);
  });

  test('with replace overwrites what is at its times', async () => {
    const { id, post } = await withValues([1, 2, 3]);
    await post([at(1), 9]);
    const [before, file] = [
      await everything(id),
      [
        [at(0), 1],
        [at(1), 5],
        [at(3), 6],
      ],
    ];
    expect(await upload(id, file, 'replace=true&dryRun=true')).toMatchObject({ wouldStore: 2, replaced: 2 });
    const outcome = await upload(id, file, 'replace=true');
    expect(outcome).toMatchObject({ stored: 2, duplicates: 1, replaced: 2, warnings: [] });
    await post([at(1), 9]);
    expect(await api.values(id)).toEqual([1, 5, 3, 6]);
    expect((await api.get(`/devices/${id}/stats`)).metrics.t).toMatchObject({ count: 4, max: 6, mean: 3.75 });
    await undo(outcome.correction);
    expect(await everything(id)).toEqual(before);
  });

  test('to a gateway is listed with each of its devices', async () => {
    const { id } = await api.post('/gateways', { id: 'house' });
    const file = 'time,room,t\n2026-01-13T10:00Z,shed,4.5\n2026-01-13T10:00Z,office,21\n';
    const { correction } = await api.post(`/gateways/${id}/import?deviceColumn=room`, file);
    expect(await api.all('/devices/house.shed/corrections')).toMatchObject([
      { id: correction, device: null, gateway: id },
    ]);
    await api.ok('DELETE', '/devices/house.office');
    await undo(correction);
    expect(await api.values('house.shed')).toEqual([]);
  });
});

describe('alarms', () => {
  test('stay on record, marked while a correction of their readings stands', async () => {
    const { device, post, settled } = await watchedDevice(backend, WARM);
    await post(...byMinute([1, 99, 1, 1, 20, 1]));
    const before = await settled();
    const { id } = await correct(device, 'delete', 1, 2);
    expect(await settled()).toEqual([
      { ...before[0], readingsChanged: true },
      { ...before[1], readingsChanged: false },
    ]);
    await undo(id);
    expect(await settled()).toEqual(before);
  });

  test('are not marked for readings before and after them', async () => {
    const { device, post, settled } = await watchedDevice(backend, WARM);
    await post(...byMinute([1, 1, 99, 1, 1]));
    await settled();
    await upload(
      device,
      [
        [at(0), 2],
        [at(4), 2],
      ],
      'replace=true',
    );
    expect(await settled()).toMatchObject([{ readingsChanged: false }]);
  });

  test('are not raised by readings that were deleted while the rule waited', async () => {
    const { device, post, settled } = await watchedDevice(backend, { ...WARM, for: '10m' });
    const now = Date.now();
    await post([now - MINUTE, 1], [now, 99]);
    await settled();
    const waits = async () =>
      (await backend.database().query('SELECT FROM alarm_state WHERE device_id = $1', [device])).rowCount;
    expect(await waits()).toBe(1);
    await ask(device, { action: 'delete', from: now, to: now + 1 });
    expect([await settled(), await waits()]).toEqual([[], 0]);
  });
});

describe('in line protocol', () => {
  const lines = (...points) =>
    points.map(([second, value, more = '']) => `m v=${value}${more} ${1.7e9 + second}`).join('\n');

  test('a second value for one series and time replaces the first', async () => {
    const hub = await addFirmware(backend, 'influx');
    const write = (...points) => hub.post(lines(...points), 'precision=s');
    const values = () => api.values(`${hub.id}.m`);
    await write([0, 1, ',w=7'], [1, 1e30], [2, 3], [2, 4]);
    expect(await values()).toEqual([1, 7, 1e30, 4]);
    for (const value of [2, 1e30, 5, 5]) {
      await write([1, value], [0, 1]);
      expect(await values()).toEqual([1, 7, value, 4]);
    }
    await write([2, '"off"']);
    const { metrics } = await api.get(`/devices/${hub.id}.m/stats`);
    expect(metrics['m.v']).toMatchObject({ count: 3, min: 1, max: 5, mean: 3, latest: 'off' });
  });

  test('that does not wait for a correction, and is done after it', async () => {
    const hub = await addFirmware(backend, 'influx');
    await hub.post(lines([0, 1]), 'precision=s');
    await backend.database().transaction(async (tx) => {
      await lockDevices(tx, 'corrections', [{ device: `${hub.id}.m` }]);
      for (const value of [2, 3]) expect((await hub.post(lines([0, value]), 'precision=s')).status).toBeLessThan(300);
    });
    await until(async () => (await api.values(`${hub.id}.m`)).join() === '3');
  });

  test('it replaces any imported value, and outlasts the undoing of a correction', async () => {
    const hub = await addFirmware(backend, 'influx');
    const [id, write] = [`${hub.id}.m`, (...points) => hub.post(lines(...points), 'precision=s')];
    await write([0, 1], [1, 2], [2, 3]);
    const file = `time,m.v\n${range(3000)
      .map((n) => `${1.7e9 + n},10\n`)
      .join('')}`;
    const { correction } = await api.post(`/devices/${id}/import?replace=true`, file);
    await write([0, 1], [1, 10], [2, 7], [2500, 8]);
    expect(await api.values(id)).toEqual(Array(3000).fill(10).with(2, 7).with(2500, 8));
    await undo(correction);
    expect(await api.values(id)).toEqual([1, 10, 7, 8]);
  });

  test('a repeat brings no deleted value back', async () => {
    const hub = await addFirmware(backend, 'influx');
    await hub.post(lines([0, 1], [1, 2]), 'precision=s');
    await ask(`${hub.id}.m`, { action: 'delete', metric: 'm.v', from: 1.7e9, to: 1.7e9 + 2 });
    await hub.post(lines([0, 1], [1, 3]), 'precision=s');
    expect(await api.values(`${hub.id}.m`)).toEqual([3]);
  });
});
