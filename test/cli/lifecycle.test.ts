import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { Cluster } from '../../src/platform/postgres/cluster.ts';
import { Api } from '../support/api.ts';
import { directDevice, serveEmbedded } from '../support/backend.ts';
import { defer, scratch } from '../support/cleanup.ts';
import { Child, freePort, runCli, SHIPPED_CLI, wireloom } from '../support/processes.ts';
import { query, startPostgres } from '../support/services.ts';
import { range } from '../support/wait.ts';

const isAlive = (pid) => {
  try {
    return process.kill(pid, 0);
  } catch {
    return false;
  }
};

test("the demo's curl line works, each family gives readings, an alarm is raised, and Ctrl-C leaves nothing behind", async () => {
  const env = {
    WIRELOOM_DATA_DIR: scratch(),
    WIRELOOM_HTTP_PORT: await freePort(),
    WIRELOOM_MQTT_PORT: await freePort(),
  };
  const demo = new Child([process.execPath, SHIPPED_CLI, 'demo'], { env });
  const [, key, url, path] = await demo.says(/curl -H "Authorization: Bearer (\S+)" "(.*)\/api\/v1(.*)"/);
  const api = new Api(url, key);
  expect((await api.get(path)).items).toHaveLength(5);
  const { items } = await api.until('/devices?online=true', (page) => page.items.length === 10);
  expect(new Set(items.map(({ driver }) => driver))).toEqual(
    new Set(['telegram', 'usb2x', 'eurobot', 'stx-etx', 'modbus', 'custom']),
  );
  const alarms = await api.until('/alarms?active', (page) => page.items.length > 0);
  expect(alarms.items).toMatchObject([{ device: 'demo.pump', severity: 'critical' }]);
  const { pid } = new Cluster(env.WIRELOOM_DATA_DIR).server();
  expect([await demo.stop('SIGINT'), isAlive(pid), demo.stderr]).toEqual([0, false, '']);
});

test('the first key is shown once, data survives kill -9, and a data folder has one owner', async () => {
  const backend = await serveEmbedded({ WIRELOOM_ADMIN_KEY: '' });
  const api = new Api(backend.api.url, /shown this once: (\S+)/.exec(backend.child.stdout)[1]);
  await api.post('/devices', { id: 'kept' });
  await api.post('/devices/kept/readings', { values: { m: 1 } });
  const second = await runCli(['serve'], { env: { ...backend.env, WIRELOOM_HTTP_PORT: 0, WIRELOOM_MQTT_PORT: 0 } });
  expect(second.stderr).toMatch(/^wireloom: another Wireloom is using .*\n$/);

  await backend.child.kill();
  await backend.restart();
  expect([await api.values('kept'), backend.child.stdout.includes('key')]).toEqual([[1], false]);

  const file = join(scratch(), 'edge.yaml');
  writeFileSync(file, (await runCli(['gateway', 'add', 'shed'], { env: backend.env })).stdout);
  expect((await runCli(['edge', '--config', file, '--check'])).stdout).toContain('is valid: gateway shed');
  wireloom(['edge', '--config', file]);
  await api.until('/gateways/shed', ({ online }) => online);
});

test('the backend outlives its embedded Postgres, even when that is killed right after the start', async () => {
  const backend = await serveEmbedded();
  process.kill(backend.cluster().server().pid, 'SIGKILL');
  await backend.child.says(/bringing it back/);
  await backend.api.until('/devices');
  const { id, publish } = await directDevice(backend);
  await publish('telemetry', { values: { m: 1 } });
  await expect.poll(() => backend.api.values(id)).toEqual([1]);
});

test.each(['WIRELOOM_HTTP_PORT', 'WIRELOOM_MQTT_PORT'])('a taken %s is named in one line', async (variable) => {
  const port = await freePort();
  const squatter = createServer().listen(port, '127.0.0.1');
  defer(() => squatter.close());
  await once(squatter, 'listening');
  const { code, stderr } = await runCli(['serve'], {
    env: { WIRELOOM_DATA_DIR: scratch(), WIRELOOM_HTTP_PORT: 0, WIRELOOM_MQTT_PORT: 0, [variable]: port },
  });
  expect([code, stderr]).toEqual([
    1,
    `wireloom: port ${port} on 127.0.0.1 is taken; free it, or set ${variable} to another\n`,
  ]);
});

test('processes that start together migrate once, and a newer database is refused', async () => {
  const env = { DATABASE_URL: (await startPostgres()).url };
  const started = await Promise.all(range(3).map(() => serveEmbedded(env)));
  await Promise.all(started.map(({ child }) => child.stop()));
  expect(
    await query(env.DATABASE_URL, 'SELECT migration_name FROM _prisma_migrations GROUP BY 1 HAVING count(*) > 1'),
  ).toEqual([]);
  await query(
    env.DATABASE_URL,
    `INSERT INTO _prisma_migrations (id, checksum, migration_name, finished_at) VALUES ('x', '', '9999_future', now())`,
  );
  expect(await runCli(['migrate'], { env })).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('9999_future, from a newer release'),
  });
});
