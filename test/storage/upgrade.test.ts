// What each release stored reads the same before, between and after the steps that move it.

import { join } from 'node:path';
import { expect, test } from 'vitest';
import { fitDeviceName } from '../../src/devices/fitted-names.ts';
import { knownMigrations, migrate } from '../../src/platform/migrate.ts';
import { isUpgraded, prepareOldTables, upgrade } from '../../src/storage/compact/upgrade.ts';
import { folderOf, RELEASES, readFixture } from '../releases/fixtures.ts';
import { openDatabase, serveEmbedded } from '../support/backend.ts';
import { scratch } from '../support/cleanup.ts';
import { CLI, run } from '../support/processes.ts';
import { newDatabase } from '../support/shared-postgres.ts';

const VIEWS = ['readings', 'readings_15m', 'latest'];
const PATHS = [
  'export',
  'stats',
  'stats/history?bucket=1m',
  'series?bucket=15m',
  'series?bucket=7m',
  'readings?order=desc',
];

/** Without a worker, nothing is moved. */
async function restored(file: string) {
  const env = { DATABASE_URL: await newDatabase('template0'), WIRELOOM_SECRET_KEY: 'the-key-of-the-upgrade-tests' };
  await run([process.execPath, CLI, 'restore', file], { env });
  const backend = await serveEmbedded(env, ['--role', 'api']);
  return { ...backend, db: backend.database() };
}

async function answers({ api, db }) {
  const devices = await api.all('/devices');
  const paths = devices.flatMap(({ id }) => PATHS.map((path) => `/devices/${id}/${path}`));
  const views = VIEWS.map((view) =>
    db.query(`SELECT v::text FROM reporting.${view} v ORDER BY 1`).then(({ rows }) => rows),
  );
  return Promise.all([...['/metric-names', ...paths].map(api.get), ...views]);
}

test.each(RELEASES)(
  'the readings of %s are moved step by step, and a backup between two steps goes on',
  async (commit) => {
    const backend = await restored(join(folderOf(commit), 'backup.gz'));
    for (const [path, { items }] of Object.entries(readFixture(commit, 'answers').answers))
      if (/\/(series|stats\/history)/.test(path)) expect(await backend.api.get(path)).toMatchObject({ items });
    const before = await answers(backend);
    const file = join(scratch(), 'backup');
    for (let moving = 0; !(await isUpgraded(backend.db)); ) {
      const stop = (readings) => {
        if (readings > 0) throw new Error('stopped');
      };
      await upgrade(backend.db, stop).catch(({ message }) => expect(message).toBe('stopped'));
      expect(await answers(backend)).toEqual(before);
      if (++moving === 2) await run([process.execPath, CLI, 'backup', file], { env: backend.env });
    }

    const other = await restored(file);
    expect([await isUpgraded(other.db), await answers(other)]).toEqual([false, before]);
    await upgrade(other.db, () => {});
    expect([await isUpgraded(other.db), await answers(other)]).toEqual([true, before]);
  },
);

const LATEST = join(folderOf(RELEASES.at(-1)), 'backup.gz');

test('a step ends with the series that fills it', async () => {
  const { db } = await restored(LATEST);
  await db.transaction((tx) => prepareOldTables(tx, ['2020-01']));
  await db.query(`INSERT INTO reading (series_id, time, ord, value)
    SELECT id, timestamptz '2020-01-01Z' + n * interval '1 s', 0, n
    FROM (SELECT id FROM series ORDER BY id LIMIT 3) s, generate_series(1, 60000) n`);
  const steps = [];
  await upgrade(db, (readings, month) => void (month === '2020-01' && steps.push(readings)));
  expect(steps).toEqual([120_000, 60_000]);
});

test("a device that is deleted during the upgrade leaves its counters' history to no other", async () => {
  const { api, db } = await restored(LATEST);
  const minutes = async () => (await db.query(`SELECT FROM counter_minute WHERE subject = 'gw-1.counter'`)).rowCount;
  expect(await minutes()).toBeGreaterThan(0);
  await api.ok('DELETE', '/devices/gw-1.counter');
  expect(await minutes()).toBe(0);
});

test.each(['reading', 'series_total'])("a user's view on %s is named before anything changes", async (table) => {
  const db = openDatabase(await newDatabase('template0'));
  await migrate(
    db,
    knownMigrations().filter((name) => name < '0011'),
  );
  await db.query(`CREATE VIEW mine AS SELECT * FROM ${table}`);
  await expect(migrate(db)).rejects.toThrow(/cannot be upgraded: view mine depends on/);
  await db.query('DROP VIEW mine');
  expect(await migrate(db)).toContain('0011_chunks');
});

test("a hub's device can be addressed after the upgrade, unless its label has been changed", async () => {
  const db = openDatabase(await newDatabase('template0'));
  await migrate(
    db,
    knownMigrations().filter((name) => name < '0015'),
  );
  for (const [name, label] of Object.entries({ 'Flur Süd': 'Flur Süd', 'Bad/Licht': 'Bathroom' }))
    await db.query(`INSERT INTO device (id, label, format) VALUES ($1, $2, 'zigbee2mqtt')`, [
      `hub.${fitDeviceName(name)}`,
      label,
    ]);
  await migrate(db);
  const { rows } = await db.query('SELECT address FROM device ORDER BY id');
  expect(rows).toEqual([{ address: null }, { address: 'Flur Süd' }]);
});
