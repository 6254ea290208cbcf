import { join } from 'node:path';
import { beforeAll, describe, expect, test } from 'vitest';
import { connect as connectPostgres, disconnect } from '../../src/platform/postgres/session.ts';
import { readSettings } from '../../src/platform/settings.ts';
import { SeriesIds } from '../../src/storage/series-ids.ts';
import { bySeries, storeReadings } from '../../src/storage/write-readings.ts';
import { serveEmbedded, uniqueName } from '../support/backend.ts';
import { defer, scratch } from '../support/cleanup.ts';
import { addFirmware } from '../support/firmware.ts';
import { finished, runCli, wireloom } from '../support/processes.ts';
import { range, until } from '../support/wait.ts';

const START = Date.UTC(2025, 0, 30);
const HOUR = 3_600_000;

let backend;
let api;
let db;
beforeAll(async () => {
  backend = await serveEmbedded({ WIRELOOM_PACK_AFTER: 'never' });
  [api, db] = [backend.api, backend.database()];
});

const one = async (sql, on = db) => Object.values((await on.query(sql)).rows[0])[0];
const pack = async (env = backend.env) => expect(await runCli(['pack'], { env })).toMatchObject({ code: 0 });
const partitions = (on = db) =>
  one(`SELECT count(*) FROM pg_tables WHERE schemaname = 'partitions' AND tablename ~ '^(reading|rollup)'`, on);
const tableBytes = () =>
  one(`SELECT sum(pg_total_relation_size(oid))::float8 FROM pg_class
       WHERE relkind = 'r' AND relnamespace::regnamespace::text IN ('public', 'partitions')`);

/** A device whose readings lie in rows. */
async function deviceWith(count, readingAt) {
  const { id } = await api.post('/devices', { id: uniqueName('dev') });
  const readings = range(count).map((n) => ({ device: id, metric: 'm', series: 0, ord: n, ...readingAt(n) }));
  await new SeriesIds(db).fillIn(readings);
  await storeReadings(db, bySeries(readings), 'rows', Date.now());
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

test('packers that are killed, and that run side by side, change no answer and give the space back', async () => {
  const empty = await tableBytes();
  const id = await deviceWith(90_000, everyTenSeconds);
  const before = await answers(id);
  const killed = wireloom(['pack'], { env: backend.env });
  await until(() => one('SELECT count(*) FROM block'));
  await killed.kill();
  expect(await one('SELECT count(*) FROM reading')).toBeGreaterThan(0);
  expect(await answers(id)).toEqual(before);

  const runs = await Promise.all(range(2).map(() => finished(wireloom(['pack'], { env: backend.env }))));
  expect(runs).toMatchObject(
    range(2).map(() => ({ code: 0, stdout: expect.stringMatching(/^Packed \d+ readings\n$/) })),
  );
  expect(await answers(id)).toEqual(before);
  expect(await partitions()).toBe(0);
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
      SELECT calls FROM pg_stat_xact_user_functions WHERE funcname = 'unpack'; COMMIT`);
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
    `partitions.readings_in(1, '-infinity', 'infinity', 'infinity', '0', '1 year')`,
    `reporting.readings_15m_between('-infinity', 'infinity')`,
  ])
    await expect(client.query(`SELECT FROM ${other}`)).rejects.toThrow('permission denied');
});

test('the present month gives its space back too, while readings come in', async () => {
  const id = await deviceWith(30_000, (n) => ({ time: Date.now() - 30_000 + n, value: n % 100 }));
  const before = await tableBytes();
  let [sent, packing] = [0, true];
  const sending = (async () => {
    while (packing) await api.post(`/devices/${id}/readings`, { values: { live: sent++ } });
  })();
  await pack();
  packing = false;
  await sending;
  expect(before - (await tableBytes())).toBeGreaterThan(30_000 * 60);
  expect(await api.values(id, 'live')).toEqual(range(sent));
});

test('a snapshot from before packing keeps its rows', async () => {
  const id = await deviceWith(50, (n) => ({ time: START + n, value: n }));
  const client = await connectPostgres(db.address);
  defer(() => disconnect(client));
  await client.query('BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT FROM device');
  expect((await runCli(['pack'], { env: backend.env })).stderr).toContain('still holds some of the space');
  expect(await one(`SELECT count(*) FROM reporting.readings WHERE device = '${id}'`, client)).toBe(50);
  await client.query('COMMIT');
  await pack();
  expect(await partitions()).toBe(0);
});

test.each(['asc', 'desc'])('cursors among twins hold across packing: %s', async (order) => {
  const values = [3, 1, 2, 1, 7];
  const id = await deviceWith(5, (n) => ({ time: START + (n >> 2), ord: 0, value: values[n] }));
  const path = `/devices/${id}/readings?order=${order}`;
  const inOrder = (list) => (order === 'asc' ? list : list.toReversed());
  const own = await Promise.all(range(4).map(async (n) => (await api.get(`${path}&limit=${n + 1}`)).next));
  for (const _ of ['as rows', 'packed']) {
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
  expect(await one(`SELECT count(*) FROM block JOIN series s ON s.id = series_id WHERE device_id = '${id}'`)).toBe(1);
});

test("firmware's repeats are found in blocks", async () => {
  const hub = await addFirmware(backend, 'influx');
  const lines = (from) =>
    range(30)
      .map((n) => `air t=${from + n} ${START + (from + n) * 1000}`)
      .join('\n');
  await hub.post(lines(0), 'precision=ms');
  await pack();
  await hub.post(`${lines(10)}\nair t=-1 ${START}`, 'precision=ms');
  const [{ id }] = await api.all(`/devices?gateway=${hub.id}`);
  expect(await api.values(id)).toEqual([0, -1, ...range(40).slice(1)]);
});

describe('with packing on', () => {
  let own;
  beforeAll(async () => {
    own = await serveEmbedded();
  });

  test('a correction in a block comes after the row that it corrects', async () => {
    const start = Date.now();
    await own.api.post('/devices', { id: 'd' });
    for (const values of [[1], [2, 3, 4, 5]])
      await own.api.post(
        '/devices/d/import',
        `time,m\n${values.map((value, n) => `${start + n},${value}\n`).join('')}`,
      );
    expect(await own.api.values('d')).toEqual([1, 2, 3, 4, 5]);
    await pack(own.env);
    expect(await own.api.values('d')).toEqual([1, 2, 3, 4, 5]);
  });

  test('repeats are found among many small blocks of one instant', async () => {
    const hub = await addFirmware(own, 'influx');
    const time = Date.now();
    for (const _ of range(2))
      for (const post of range(12))
        await hub.post(
          range(4)
            .map((n) => `air t=${4 * post + n} ${time}`)
            .join('\n'),
          'precision=ms',
        );
    const [{ id }] = await own.api.all(`/devices?gateway=${hub.id}`);
    expect(await own.api.values(id)).toEqual(range(48));
  });
});

test('the background job packs what is old enough, while readings come in', async () => {
  const own = await serveEmbedded({ WIRELOOM_PACK_AFTER: '1s' });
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
    return (await one('SELECT max(count) FROM partitions.block_settled', ownDb)) > 100;
  });
  await expect.poll(() => partitions(ownDb)).toBe(0);
  expect(await own.api.values('d')).toEqual(range(sent));
  expect(await one('SELECT sum(count) FROM reporting.readings_15m', ownDb)).toBe(sent);
  expect(own.child.stderr).not.toContain('"warn"');
});

test('packing is on by default only for the embedded database', () => {
  const after = (env) => readSettings(env).packAfterMs;
  const outside = { DATABASE_URL: 'postgres://db/x' };
  expect([{}, outside, { ...outside, WIRELOOM_PACK_AFTER: '2h' }].map(after)).toEqual([24 * HOUR, undefined, 2 * HOUR]);
  expect(() => after({ WIRELOOM_PACK_AFTER: '1' })).toThrow('WIRELOOM_PACK_AFTER must be an age such as');
});
