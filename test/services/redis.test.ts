import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { directDevice, serve } from '../support/backend.ts';
import { scratch } from '../support/cleanup.ts';
import { Child, freePort, run, runCli } from '../support/processes.ts';
import { startProxy } from '../support/proxy.ts';
import { startRedis } from '../support/services.ts';

const tell = ({ url }, ...words) => run(['redis-cli', '-u', url.replace('//', '//default'), ...words.map(String)]);

test('after a failover the backend follows the address to the new primary', async () => {
  const [first, second] = [await startRedis(), await startRedis()];
  const address = await startProxy(first.url);
  const backend = await serve({ REDIS_URL: address.url });
  const { api } = backend;
  const { id, publish } = await directDevice(backend);
  await tell(first, 'replicaof', '127.0.0.1', await freePort());
  await expect.poll(() => api.readiness()).toMatchObject({ detail: 'down: queue' });
  const taken = publish('telemetry', { values: { m: 1 } });
  address.lead(second.url);
  await taken;
  await expect.poll(() => api.values(id)).toEqual([1]);
  await expect.poll(() => api.readiness()).toMatchObject({ status: 'ready' });

  await tell(second, 'config', 'set', 'maxmemory', 1);
  await expect.poll(() => api.readiness()).toMatchObject({ causes: { queue: 'it is out of memory' } });
});

test.each([
  ['Redis Cluster', async () => ['--cluster-enabled', 'yes', '--cluster-port', `${await freePort()}`]],
  ['read-only replica', async () => ['--replicaof', '127.0.0.1', `${await freePort()}`]],
])('a %s is refused at the start', async (name, flags) => {
  const env = {
    REDIS_URL: (await startRedis(undefined, await flags())).url,
    WIRELOOM_DATA_DIR: scratch(),
    WIRELOOM_HTTP_PORT: 0,
    WIRELOOM_MQTT_PORT: 0,
  };
  expect(await runCli(['serve'], { env })).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(`${name}.*leave it out`),
  });
});

test('a Sentinel is refused at the start', async () => {
  const [port, file] = [await freePort(), join(scratch(), 'sentinel.conf')];
  writeFileSync(file, `port ${port}\nbind 127.0.0.1\n`);
  await new Child(['redis-server', file, '--sentinel']).says(/Sentinel ID/);
  const env = {
    REDIS_URL: `redis://127.0.0.1:${port}`,
    WIRELOOM_DATA_DIR: scratch(),
    WIRELOOM_HTTP_PORT: 0,
    WIRELOOM_MQTT_PORT: 0,
  };
  expect((await runCli(['serve'], { env })).stderr).toContain('leads to a Sentinel');
});

test('a Redis that may forget is used, with warnings', async () => {
  const { url } = await startRedis(undefined, ['--appendonly', 'no', '--maxmemory-policy', 'allkeys-lru']);
  expect((await serve({ REDIS_URL: url })).child.stderr).toMatch(
    /set maxmemory-policy noeviction.*set appendonly yes/s,
  );
});
