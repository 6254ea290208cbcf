import { join } from 'node:path';
import { beforeAll, describe, expect, test } from 'vitest';
import { applyRetention } from '../../src/history/retention.ts';
import { connect as connectPostgres, disconnect } from '../../src/platform/postgres/session.ts';
import { named } from '../../src/storage/series.ts';
import { Catalog } from '../../src/storage/write/catalog.ts';
import { serveEmbedded, uniqueName } from '../support/backend.ts';
import { defer, scratch } from '../support/cleanup.ts';
import { addFirmware } from '../support/firmware.ts';
import { finished, runCli, wireloom } from '../support/processes.ts';
import { compactChunks, storeChunks } from '../support/storage.ts';
import { range, until } from '../support/wait.ts';

const START = Date.UTC(2025, 0, 30);
const HOUR = 3_600_000;

let backend;
let api;
let db;
beforeAll(async () => {
  backend = await serveEmbedded();
  [api, db] = [backend.api, backend.database()];
});

const one = async (sql, on = db) => Object.values((await on.query(sql)).rows[0])[0];
const pack = async (env = backend.env) => expect(await runCli(['pack'], { env })).toMatchObject({ code: 0 });
const chunks = (on = db) => one('SELECT count(*) FROM chunk', on);
const tableBytes = () =>
  one(`SELECT sum(pg_total_relation_size(oid))::float8 FROM pg_class
       WHERE relkind = 'r' AND relnamespace::regnamespace::text IN ('public', 'partitions') AND relpersistence = 'p'`);

/** A device whose readings lie in chunks. */
async function deviceWith(count, readingAt) {
  const { id } = await api.post('/devices', { id: uniqueName('dev') });
  const readings = range(count).map((n) => ({ device: id, metric: 'm', series: 0, ord: n, ...readingAt(n) }));
  await storeChunks(db, readings);
  return id;
}

const everyTenSeconds = (n) => ({
  metric: `m${n % 3}`,
  time: START + Math.floor(n / 3) * 10_000,
  value: (n % 4001) / 4,
});

async function answers(id, on = backend) {
  const paths = ['export', 'stats', 'series?bucket=1h', 'series?bucket=7m', 'readings?order=desc'];
  const views = ['readings', 'readings_15m'].map((view) =>
    one(
      `SELECT md5(string_agg(v::text, '' ORDER BY time, metric, v::text)) FROM reporting.${view} v WHERE device = '${id}'`,
      on.database(),
    ),
  );
  return Promise.all([...paths.map((path) => on.api.get(`/devices/${id}/${path}`)), ...views]);
}

test('compactions that are killed, and that run side by side, change no answer and give the space back', async () => {
  const empty = await tableBytes();
  const id = await deviceWith(90_000, everyTenSeconds);
  // The lock on the last head stops the work after its first step.
  const other = await deviceWith(10, everyTenSeconds);
  const blocker = await connectPostgres(db.address);
  defer(() => disconnect(blocker));
  await blocker.query(`BEGIN; SELECT FROM head WHERE device_id = '${other}' FOR UPDATE`);
  const before = await answers(id);
  const killed = wireloom(['pack'], { env: backend.env });
  await until(() => one('SELECT count(*) FROM pg_locks WHERE NOT granted'));
  await killed.kill();
  await blocker.query('ROLLBACK');
  expect(await one('SELECT count(*) FROM block')).toBeGreaterThan(0);
  expect(await one('SELECT count(*) FROM partitions.chunk_uncompacted')).toBe(1);
  expect(await answers(id)).toEqual(before);

  const runs = await Promise.all(range(2).map(() => finished(wireloom(['pack'], { env: backend.env }))));
  expect(runs).toMatchObject(
    range(2).map(() => ({ code: 0, stdout: expect.stringMatching(/^Packed \d+ readings\n$/) })),
  );
  expect(await answers(id)).toEqual(before);
  expect(await chunks()).toBe(0);
  expect(((await tableBytes()) - empty) / 90_000).toBeLessThan(5);

  const [file, env] = [join(scratch(), 'backup'), { WIRELOOM_DATA_DIR: scratch() }];
  await runCli(['backup', file], { env: backend.env });
  expect(await runCli(['restore', file], { env })).toMatchObject({ code: 0 });
  expect(await answers(id, await serveEmbedded(env))).toEqual(before);
});

test('a constant time filter on the views opens few blocks, also for a role that can only read the views', async () => {
  const id = await deviceWith(60_000, (n) => ({ ...everyTenSeconds(n), ...(n === 0 && { metric: 'only' }) }));
  // Its blocks are a month long, which must not widen the others' periods.
  await deviceWith(5000, (n) => ({ metric: `m${n % 25}`, time: START + Math.floor(n / 25) * 4 * HOUR, value: n }));
  await pack();
  const client = await connectPostgres(db.address);
  defer(() => disconnect(client));
  await client.query(`CREATE ROLE viewer; GRANT USAGE ON SCHEMA reporting TO viewer;
    GRANT SELECT ON reporting.readings, reporting.latest TO viewer; SET track_functions = 'pl'; SET ROLE viewer`);
  const opened = async (from) => {
    await client.query('SELECT pg_stat_force_next_flush()');
    const [, { rows }, { rows: calls }] = await client.query(`BEGIN; SELECT count(*) FROM ${from};
      SELECT calls FROM pg_stat_xact_user_functions WHERE funcname = 'unpack_block'; COMMIT`);
    return [rows[0].count, calls[0].calls];
  };
  const [all, blocks] = await opened(`reporting.readings WHERE device = '${id}'`);
  expect(all).toBe(60_000);
  for (const from of [
    `reporting.readings WHERE device = '${id}' AND time >= '2025-01-31 00:00Z' AND time < '2025-01-31 01:00Z'`,
    `reporting.readings WHERE device IN (SELECT device FROM reporting.latest WHERE metric = 'only') AND metric <> 'only'
       AND time >= '2025-01-31 00:00Z' AND time < '2025-01-31 01:00Z'`,
    `reporting.readings_between(least(now(), '2025-01-31 00:00Z'), least(now(), '2025-01-31 01:00Z'), '${id}')`,
  ]) {
    const [count, few] = await opened(from);
    expect([count, few < blocks * 0.7]).toEqual([1080, true]);
  }
  for (const other of [
    `partitions.readings_in('d', 1, '-infinity', 'infinity', 'infinity', '0', '1 year')`,
    `reporting.readings_15m_between('-infinity', 'infinity')`,
  ])
    await expect(client.query(`SELECT FROM ${other}`)).rejects.toThrow('permission denied');
});

test('chunks give their space back while readings come in', async () => {
  const id = await deviceWith(30_000, (n) => ({ time: Date.now() - 30_000 + n, value: n % 100 }));
  const before = await tableBytes();
  let [sent, packing] = [0, true];
  const sending = (async () => {
    while (packing) await api.post(`/devices/${id}/readings`, { values: { live: sent++ } });
  })();
  await pack();
  packing = false;
  await sending;
  expect(before - (await tableBytes())).toBeGreaterThan(30_000 * 8);
  expect(await api.values(id, 'live')).toEqual(range(sent));
});

test('a snapshot from before packing keeps its chunks', async () => {
  const id = await deviceWith(50, (n) => ({ time: START + n, value: n }));
  const client = await connectPostgres(db.address);
  defer(() => disconnect(client));
  await client.query('BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT FROM device');
  expect((await runCli(['pack'], { env: backend.env })).stderr).toContain('still holds some of the space');
  expect(await one(`SELECT count(*) FROM reporting.readings WHERE device = '${id}'`, client)).toBe(50);
  await client.query('COMMIT');
  await pack();
  expect(await chunks()).toBe(0);
});

test.each(['asc', 'desc'])('cursors among ties hold across packing: %s', async (order) => {
  const values = [3, 1, 2, 1, 7];
  const id = await deviceWith(5, (n) => ({ time: START + (n >> 2), ord: 0, value: values[n] }));
  const path = `/devices/${id}/readings?order=${order}`;
  const inOrder = (list) => (order === 'asc' ? list : list.toReversed());
  const own = await Promise.all(range(4).map(async (n) => (await api.get(`${path}&limit=${n + 1}`)).next));
  for (const _ of ['in chunks', 'packed']) {
    for (const [n, cursor] of own.entries())
      expect((await api.get(`${path}&cursor=${cursor}`)).items.map(({ value }) => value)).toEqual(
        inOrder(values).slice(n + 1),
      );
    await pack();
  }
});

test('a correction comes after what it corrects, before and after it is merged', async () => {
  const { id } = await api.post('/devices', { id: uniqueName('dev') });
  const upload = (values) =>
    api.post(`/devices/${id}/import`, `time,m\n${values.map((value, n) => `${START + n * HOUR},${value}\n`).join('')}`);
  await upload([9, 9, 9, 9, 9]);
  await pack();
  expect(await upload([9, 2, 9, 9, 9])).toMatchObject({ stored: 1, duplicates: 4 });
  const before = await answers(id);
  expect(before[2].items[1]).toMatchObject({ count: 2, first: 9, last: 2 });
  await pack();
  expect(await answers(id)).toEqual(before);
  expect(await one(`SELECT count(*) FROM block WHERE device_id = '${id}'`)).toBe(1);
});

test("line protocol's repeats are found in blocks, and its second values replace those there", async () => {
  const hub = await addFirmware(backend, 'influx');
  const lines = (from) =>
    range(30)
      .map((n) => `air t=${from + n} ${START + (from + n) * 1000}`)
      .join('\n');
  await hub.post(lines(0), 'precision=ms');
  await pack();
  await hub.post(`${lines(10)}\nair t=-1 ${START}`, 'precision=ms');
  const [{ id }] = await api.all(`/devices?gateway=${hub.id}`);
  expect(await api.values(id)).toEqual([-1, ...range(40).slice(1)]);
});

test('repeats are found among many small blocks of one instant', async () => {
  const { id, post } = await addFirmware(backend, 'senml');
  const t = Math.floor(Date.now() / 1000);
  for (const _ of range(2)) {
    for (const turn of range(12)) {
      await post(range(4).map((n) => ({ n: 'air', t, v: 4 * turn + n })));
      await compactChunks(db);
    }
  }
  expect(await api.values(id)).toEqual(range(48));
});

test('sums do not round otherwise once they are compacted', async () => {
  const { id } = await api.post('/devices', { id: uniqueName('dev') });
  const figures = () =>
    Promise.all(
      ['stats', 'series?bucket=1h&aggregate=timeWeightedAvg'].map((path) => api.get(`/devices/${id}/${path}`)),
    );
  for (const n of range(70)) {
    await storeChunks(db, [{ device: id, metric: 'm', time: START + n * 60_000, ord: 0, value: (n * n) / 10 }]);
    if (n % 11 === 0) await compactChunks(db);
  }
  const sums = ([stats, { items }]) => [stats.metrics.m.mean, ...items.map(({ sum }) => sum)];
  const before = sums(await figures());
  await pack();
  expect(sums(await figures())).toEqual(before);
});

test('a series that has been made, and has no reading yet, shows nowhere', async () => {
  const { id } = await api.post('/devices', { id: uniqueName('dev') });
  await new Catalog(db).fillIn([named(id, 'm')]);
  const [device, stats, ...lists] = await Promise.all(
    ['', '/stats', '/readings', '/series'].map((path) => api.get(`/devices/${id}${path}`)),
  );
  expect([device.latest, stats.metrics, ...lists.map(({ items }) => items)]).toEqual([{}, {}, [], []]);
});

test('a device with more series than one head holds keeps them all, and is online by any of them', async () => {
  const { id } = await api.post('/devices', { id: uniqueName('dev') });
  const names = range(40).map((n) => `m${100 + n}`);
  await storeChunks(
    db,
    names.map((metric, n) => ({ device: id, metric, time: START, ord: n, value: n })),
  );
  expect(await api.get(`/devices/${id}`)).toMatchObject({ online: false });
  await api.post(`/devices/${id}/readings`, { values: { m139: 'on' } });
  const { online, latest } = await api.get(`/devices/${id}`);
  expect([online, Object.values(latest).map(({ value }) => value)]).toEqual([true, [...range(39), 'on']]);
  expect(await one(`SELECT count(*) FROM head WHERE device_id = '${id}'`)).toBe(3);
});

test('readings are compacted, merged and their partitions emptied, while more come in', async () => {
  const own = await serveEmbedded({ WIRELOOM_TEST_WAITS: 'partition=100ms' });
  const ownDb = own.database();
  await own.api.post('/devices', { id: 'd' });
  let sent = 0;
  const post = (count, time) =>
    own.api.post(
      '/devices/d/readings',
      range(count).map(() => ({ time, values: { m: sent++ } })),
    );
  await post(1, START);
  await until(async () => {
    await post(sent % 3 ? 1 : 20, undefined);
    return (await one('SELECT max(count) FROM partitions.block_merged', ownDb)) >= 1000;
  });
  await expect.poll(() => chunks(ownDb)).toBe(0);
  expect(await own.api.values('d')).toEqual(range(sent));
  expect(await one('SELECT sum(count) FROM reporting.readings_15m', ownDb)).toBe(sent);
  expect(own.child.stderr).not.toContain('"warn"');
});

test('a writer has its heads compacted without the clock', async () => {
  const { id } = await api.post('/devices', { id: uniqueName('dev') });
  for (const m of range(64)) await api.post(`/devices/${id}/readings`, { values: { m } });
  await until(() => one(`SELECT count(*) FROM block WHERE device_id = '${id}'`));
  expect(await api.values(id)).toEqual(range(64));
});

describe('retention', () => {
  test.each([
    ['a second', 1000, (n) => Math.round(2000 + 300 * Math.sin(n / 700) + (n % 7)) / 100, 0.1],
    ['a minute', 60_000, (n) => Math.round(2000 + 300 * Math.sin(n / 200) + ((n * n) % 31)) / 100, 0.9],
    ['a minute, all alike', 60_000, () => 1, 1],
    ['an hour', HOUR, (n) => ((n * n) % 997) / 10, 1],
    ['an hour, some of them texts,', HOUR, (n) => (n % 50 ? ((n * n) % 997) / 10 : 'off'), 1],
  ])('leaves of a reading %s only rollups, in no more room', async (_, step, valueAt, share) => {
    const start = Date.UTC(2019, 0);
    const id = await deviceWith(Math.min(40_000, (700 * HOUR) / step), (n) => ({
      time: start + n * step,
      value: valueAt(n),
    }));
    await pack();
    const bytes = () => one(`SELECT sum(pg_column_size(b.*))::int FROM block b WHERE device_id = '${id}'`);
    const rollups = async () => [
      await api.get(`/devices/${id}/series?bucket=15m`),
      (await db.query(`SELECT * FROM reporting.readings_15m WHERE device = '${id}' ORDER BY time`)).rows.map(
        ({ sum, avg, ...rest }) => ({ ...rest, sum: sum.toPrecision(13) }),
      ),
    ];
    const [before, room] = [await rollups(), await bytes()];
    await applyRetention(db, { reading: 1 }, Date.UTC(2019, 5));
    expect([await api.values(id), await one(`SELECT count(*) FROM reporting.readings WHERE device = '${id}'`)]).toEqual(
      [[], 0],
    );
    expect(await rollups()).toEqual(before);
    expect((await bytes()) / room).toBeLessThanOrEqual(share);
  });
});
