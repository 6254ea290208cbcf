// Postgres as others run it.
import { chownSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { gunzipSync } from 'node:zlib';
import { beforeAll, expect, test } from 'vitest';
import { directDevice, serveEmbedded, uniqueName } from '../support/backend.ts';
import { certificate } from '../support/certificate.ts';
import { openScratch, scratch } from '../support/cleanup.ts';
import { startDebianPostgres, startPgBouncer } from '../support/debian-postgres.ts';
import { run, runCli } from '../support/processes.ts';
import { query, startRedis } from '../support/services.ts';
import { smallDisk } from '../support/small-disk.ts';
import { range, until } from '../support/wait.ts';

let postgres;
beforeAll(async () => {
  postgres = await startDebianPostgres();
  await query(postgres.url, 'CREATE ROLE keeper LOGIN; CREATE ROLE anon LOGIN');
});

/** Its owner is no superuser. */
async function newDatabase(settings = {}) {
  const name = uniqueName('db').replace('-', '');
  await query(postgres.url, `CREATE DATABASE ${name} OWNER keeper`);
  for (const [key, value] of Object.entries(settings))
    await query(postgres.url, `ALTER DATABASE ${name} SET ${key} = '${value}'`);
  return postgres.urlOf(name, 'keeper');
}

const VALUES = [0.1 + 0.2, 1 / 3, 1.7976931348623157e100];
const TIME = '2026-02-03T04:05:06.789Z';

/** Readings by each door, the live stream, commands, Prisma's routes, export and backup. */
async function expectWorking(url) {
  const backend = await serveEmbedded({ DATABASE_URL: url });
  const { api } = backend;
  const [{ id, publish }, stream] = [await directDevice(backend), await api.events('type=reading')];
  await publish('telemetry', { time: TIME, values: { a: VALUES[0] } });
  await Promise.all(
    range(30).map(() => api.post(`/devices/${id}/readings`, { id: 1, time: TIME, values: { b: VALUES[1] } })),
  );
  await api.post(`/devices/${id}/import`, `time,c\n${TIME},${VALUES[2]}\n`);
  const expected = VALUES.map((value, n) => ({ time: TIME, metric: 'abc'[n], value }));
  await expect.poll(() => api.all(`/devices/${id}/readings`)).toEqual(expect.arrayContaining(expected));
  await expect.poll(() => stream.events.length).toBe(2);
  expect((await api.get(`/devices/${id}/stats`)).metrics.a).toMatchObject({
    max: VALUES[0],
    latest: VALUES[0],
    latestTime: TIME,
  });
  expect((await api.ok('PATCH', `/devices/${id}`, { label: 'a\\b' })).latest.b).toMatchObject({
    time: TIME,
    value: VALUES[1],
  });
  expect(await api.get(`/devices/${id}/export?metric=a`)).toContain(`${TIME},a,${VALUES[0]}`);
  await api.post('/keys', { name: 'k', role: 'read' });
  expect(Math.abs(Date.parse((await api.all('/keys'))[0].createdAt) - Date.now())).toBeLessThan(600_000);
  const command = await api.post(`/devices/${id}/commands`, { name: 'go' });
  await api.until(`/commands/${command.id}`, ({ status }) => status === 'sent');
  const file = join(scratch(), 'backup.gz');
  expect(await runCli(['backup', file], { env: backend.env })).toMatchObject({ code: 0 });
  const fields = gunzipSync(readFileSync(file)).toString().split('\t');
  expect(fields).toEqual(expect.arrayContaining(['2026-02-03 04:05:06.789+00', String(VALUES[0])]));
  expect(await api.readiness()).toMatchObject({ status: 'ready' });
  expect(backend.child.stderr).not.toContain('"level"');
  return { backend, file, id };
}

const refusal = async (url) => {
  const { code, stderr } = await runCli(['serve'], {
    env: { DATABASE_URL: url, WIRELOOM_HTTP_PORT: 0, WIRELOOM_MQTT_PORT: 0 },
  });
  return code === 1 && stderr;
};

test('a URL with options works', async () => {
  await expectWorking(
    `${await newDatabase()}?options=${encodeURIComponent('-c statement_timeout=20s -c TimeZone=Asia/Tokyo')}`,
  );
});

test("values and times are exact under any of the server's defaults", async () => {
  const defaults = {
    extra_float_digits: 0,
    DateStyle: 'German, DMY',
    TimeZone: 'Asia/Kathmandu',
    IntervalStyle: 'sql_standard',
    standard_conforming_strings: 'off',
    default_transaction_isolation: 'serializable',
    idle_session_timeout: '900ms',
    temp_file_limit: 0,
  };
  await expectWorking(await newDatabase(defaults));
});

test('PgBouncer works in session mode', async () => {
  await expectWorking(await startPgBouncer(await newDatabase(), 'session'));
});

test.each(['transaction', 'statement'])('PgBouncer in %s mode is refused by name', async (mode) => {
  expect(await refusal(await startPgBouncer(await newDatabase(), mode))).toMatch(
    new RegExp(`${mode} mode, such as PgBouncer.*session mode`),
  );
});

test('a role that is granted each new table can use none of ours, and keeps the others', async () => {
  const url = await newDatabase();
  await query(
    url,
    `${['TABLES', 'SEQUENCES', 'SCHEMAS'].map((kind) => `ALTER DEFAULT PRIVILEGES GRANT ALL ON ${kind} TO anon`).join(';')}; CREATE TABLE theirs (id serial); INSERT INTO theirs DEFAULT VALUES`,
  );
  const { file } = await expectWorking(url);
  const open = await query(
    url,
    `SELECT oid::regclass::text AS name FROM pg_class WHERE relkind IN ('r', 'p', 'v') AND relowner = 'keeper'::regrole
     AND has_table_privilege('anon', oid, CASE relnamespace WHEN 'reporting'::regnamespace THEN 'INSERT, UPDATE, DELETE' ELSE 'SELECT, INSERT, UPDATE, DELETE' END)`,
  );
  expect(open).toEqual([{ name: 'theirs' }]);
  expect(await query(url, `SELECT WHERE has_schema_privilege('anon', 'partitions', 'USAGE')`)).toEqual([]);
  expect(gunzipSync(readFileSync(file)).toString()).not.toContain('theirs');
});

test('?schema= is honoured, also by a restore, and data that is elsewhere stays there', async () => {
  const [url, other] = [await newDatabase(), await newDatabase()];
  const { file, id } = await expectWorking(`${url}?schema=IoT`);
  expect(await query(url, `SELECT schemaname FROM pg_tables WHERE tablename = 'device'`)).toEqual([
    { schemaname: 'IoT' },
  ]);
  expect((await runCli(['restore', file], { env: { DATABASE_URL: other } })).code).toBe(0);
  const { api, child } = await serveEmbedded({ DATABASE_URL: `${other}?schema=iot` });
  expect(await api.values(id, 'a')).toEqual([VALUES[0]]);
  expect(child.stderr).toContain('the data is in public');
});

test('a private certificate authority gets a cure that works', async () => {
  const { cert, key } = await certificate(openScratch());
  if (postgres.account.uid) chownSync(key, postgres.account.uid, postgres.account.gid);
  const { url } = await startDebianPostgres({ settings: ['ssl=on', `ssl_cert_file=${cert}`, `ssl_key_file=${key}`] });
  expect(await refusal(`${url}?sslmode=require`)).toMatch(/self.signed certificate.*sslrootcert=.*sslmode=no-verify/);
  for (const advice of [`sslmode=require&sslrootcert=${cert}`, 'sslmode=no-verify'])
    expect((await runCli(['migrate'], { env: { DATABASE_URL: `${url}?${advice}` } })).code).toBe(0);
  expect(await refusal(`${postgres.url}?sslmode=require`)).toContain('take sslmode out');
});

test('a read-only database and a user without rights are refused with a cure', async () => {
  expect(await refusal(await newDatabase({ default_transaction_read_only: 'on' }))).toContain('not to a replica');
  expect(await refusal((await newDatabase()).replace('keeper', 'anon'))).toContain('GRANT CREATE');
});

test('while the database takes no writes, the backend is not ready, and its jobs do not grow', async () => {
  const [url, redis] = [await newDatabase(), await startRedis()];
  const backend = await serveEmbedded({ DATABASE_URL: url, REDIS_URL: redis.url });
  const { api } = backend;
  const [{ id, publish }, name] = [await directDevice(backend), url.split('/').at(-1)];
  const setReadOnly = async (state) => {
    await query(postgres.url, `ALTER DATABASE ${name} SET default_transaction_read_only = ${state}`);
    await query(postgres.url, 'SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE datname = $1', [name]);
  };
  await setReadOnly('on');
  await expect
    .poll(() => api.readiness())
    .toMatchObject({ status: 503, causes: { database: expect.stringContaining('read-only') } });
  expect((await api.request('POST', `/devices/${id}/readings`, { values: { m: 0 } })).status).toBe(503);
  await publish('telemetry', { values: { m: 1 } });
  const ask = async (...words) =>
    (await run(['redis-cli', '-u', redis.url.replace('//', '//default'), ...words])).trim();
  const job = await until(() => ask('keys', 'wireloom:store:*-0'));
  const field = (key) => ask('hget', job, key);
  await expect.poll(async () => Number(await field('atm'))).toBeGreaterThan(2);
  expect(await field('stacktrace')).toBe('[]');
  await setReadOnly('off');
  await expect.poll(() => api.values(id)).toEqual([1]);
  await expect.poll(() => api.readiness()).toMatchObject({ status: 'ready' });
});

test.each(['embedded', 'outside'])(
  'with the disk of the %s database full, the backend says so, and comes back by itself',
  async (kind) => {
    const disk = await smallDisk();
    const backend = await serveEmbedded(
      kind === 'embedded'
        ? { WIRELOOM_DATA_DIR: disk.folder }
        : { DATABASE_URL: (await startDebianPostgres(disk)).url },
    );
    const { api } = backend;
    const { id } = await api.post('/devices', { id: 'probe' });
    const post = () =>
      api.request(
        'POST',
        `/devices/${id}/readings`,
        range(2000).map((n) => ({ id: n, values: { m: n } })),
      );
    await disk.fill();
    await expect.poll(() => api.readiness()).toMatchObject({ status: 503, causes: { database: 'its disk is full' } });
    expect((await post()).status).toBe(503);
    await disk.free();
    await expect.poll(() => api.readiness()).toMatchObject({ status: 'ready' });
    expect((await post()).body).toMatchObject({ stored: 2000 });
  },
);
