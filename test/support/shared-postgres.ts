// A run starts one Postgres, and each backend of its tests gets a copy of a database that is migrated already.
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { cpSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import pg from 'pg';
import { Cluster } from '../../src/platform/postgres/cluster.ts';
import { readSettings } from '../../src/platform/settings.ts';
import { defer, scratch } from './cleanup.ts';
import { freePort } from './processes.ts';
import { until } from './wait.ts';

/** No test kills this server, so it need not reach the disk. */
const TUNING = ['fsync=off', 'max_connections=400', 'max_locks_per_transaction=256', 'work_mem=16MB'];

export async function query(url: string, text: string, values?: unknown[]) {
  const client = new pg.Client(url);
  client.on('error', () => {});
  await client.connect();
  return (await client.query(text, values).finally(() => client.end())).rows;
}

async function createTemplate(url: string) {
  const [{ Database }, { migrate }, { Queues }] = await Promise.all([
    import('../../src/platform/database.ts'),
    import('../../src/platform/migrate.ts'),
    import('../../src/platform/queues.ts'),
  ]);
  await until(() => query(url, 'CREATE DATABASE migrated'));
  const db = new Database({ url: url.replace(/postgres$/, 'migrated') });
  await migrate(db);
  await (await Queues.open(readSettings({}), db.address, console.warn)).close();
  await db.close();
}

/** Vitest calls this before it starts its workers. */
export async function setup() {
  const folders = ['empty', 'shared', 'config'].map((name) => mkdtempSync(join(tmpdir(), `wireloom-test-${name}-`)));
  const [empty, shared, config] = folders;
  await new Cluster(empty).create();
  cpSync(empty, shared, { recursive: true });
  const [cluster, port] = [new Cluster(shared), await freePort()];
  const server = cluster.spawn(port, TUNING);
  await createTemplate(cluster.url(port));
  // The last is where processes with an outside database keep their secret key.
  Object.assign(process.env, { EMPTY_CLUSTER: empty, SHARED_POSTGRES: cluster.url(port), XDG_CONFIG_HOME: config });
  return async () => {
    if (server.kill('SIGQUIT')) await once(server, 'exit');
    for (const folder of folders) rmSync(folder, { recursive: true });
  };
}

/** The URL of a database with the tables and no rows, or like another template. */
export async function newDatabase(template = 'migrated') {
  const [url, name] = [process.env.SHARED_POSTGRES, `test_${randomUUID().replaceAll('-', '')}`];
  await query(url, `CREATE DATABASE ${name} TEMPLATE ${template} STRATEGY FILE_COPY`);
  defer(() => query(url, `DROP DATABASE ${name} WITH (FORCE)`));
  return url.replace(/postgres$/, name);
}

/** A data folder whose Postgres has no tables yet. */
export async function emptyCluster() {
  const folder = scratch();
  if (process.env.EMPTY_CLUSTER) cpSync(process.env.EMPTY_CLUSTER, folder, { recursive: true });
  else await new Cluster(folder).create();
  return folder;
}
