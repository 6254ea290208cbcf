// What each release stored reads the same before, between and after the steps that move it.

import { join } from 'node:path';
import { expect, test } from 'vitest';
import { isUpgraded, upgrade } from '../../src/storage/compact/upgrade.ts';
import { folderOf, RELEASES, readFixture } from '../releases/fixtures.ts';
import { serveEmbedded } from '../support/backend.ts';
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
