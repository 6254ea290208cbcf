import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, expect, test } from 'vitest';
import { parse } from 'yaml';
import { addressOf } from '../../src/access/addresses.ts';
import { readSettings } from '../../src/platform/settings.ts';
import { scratch } from '../support/cleanup.ts';
import { copyOfProject } from '../support/installing.ts';
import { Child, finished, run } from '../support/processes.ts';

let project;
let services;
let withoutSecrets;
const config = (env = {}) =>
  new Child(['docker-compose', '--profile', 'demo', '--profile', 'grafana', 'config'], { cwd: project, env });
beforeAll(async () => {
  project = await copyOfProject();
  withoutSecrets = await finished(config());
  await run(['sh', 'deploy/make-secrets.sh'], { cwd: project });
  const { stdout, stderr } = await finished(config());
  services = parse(stdout)?.services ?? expect.fail(stderr);
});

test('the file has no default secrets, pins its images, and publishes only HTTP and MQTT', () => {
  expect([withoutSecrets.code, withoutSecrets.stderr]).toEqual([1, expect.stringContaining('make-secrets.sh')]);
  const all = Object.entries(services);
  expect(all.filter(([, { image }]) => image && !/:\d+\.\d+/.test(image))).toEqual([]);
  expect(all.filter(([, { ports }]) => ports).map(([name]) => name)).toEqual(['api', 'grafana', 'mosquitto']);
  expect(
    all.filter(([, { healthcheck }]) => !healthcheck || healthcheck.test[0] === 'NONE').map(([name]) => name),
  ).toEqual(['demo', 'grafana-role']);
  expect(all.filter(([, { healthcheck }]) => healthcheck?.interval && !healthcheck.start_period)).toEqual([]);
});

/** What other machines reach, and what gateways are told. */
async function exposed(env, cwd = project) {
  const { api, mosquitto } = parse(await run(['docker-compose', 'config'], { cwd, env })).services;
  const open = [...api.ports, ...mosquitto.ports].filter((port) => !`${port}`.startsWith('127.0.0.1:'));
  const { url, ownAuthority } = addressOf(readSettings(api.environment), 'mqtt');
  return [
    open
      .map(({ published, target }) => `${published}:${target}`)
      .sort()
      .join(' '),
    url,
    ownAuthority,
  ];
}

test.each([
  [{}, '8443:8443 8883:8883', 'mqtts://127.0.0.1:8883', true],
  [{ WIRELOOM_MQTT_PORT: 2883, WIRELOOM_MQTTS_PORT: 9883 }, '8443:8443 9883:8883', 'mqtts://127.0.0.1:9883', true],
  [{ WIRELOOM_PLAIN: 'true' }, '1883:1883 8080:8080 8443:8443 8883:8883', 'mqtts://127.0.0.1:8883', true],
  [{ WIRELOOM_PUBLIC_MQTT_URL: 'wss://iot.example.com' }, '8443:8443 8883:8883', 'wss://iot.example.com', false],
])('with %o, %s are open, and gateways are told %s', async (env, ...expected) => {
  expect(await exposed(env)).toEqual(expected);
});

test("an earlier release's .env with a certificate keeps TLS on the ports that its clients know", async () => {
  const cwd = await copyOfProject();
  const released = readFileSync(join(project, '.env'), 'utf8').replace(/^WIRELOOM_SECRET_KEY.*/m, '');
  writeFileSync(
    join(cwd, '.env'),
    `${released}WIRELOOM_TLS_CERT=/tls/cert.pem\nWIRELOOM_TLS_KEY=/tls/key.pem\nWIRELOOM_HTTP_PORT=443`,
  );
  for (const _ of [1, 2]) await run(['sh', 'deploy/make-secrets.sh'], { cwd });
  expect(await exposed({}, cwd)).toEqual(['1883:8883 443:8443', 'mqtts://127.0.0.1:1883', false]);
});

test('a clone with core.autocrlf has scripts that run', async () => {
  const [source, clone] = [await copyOfProject(), scratch()];
  const git = (...words) => run(['git', '-c', 'core.autocrlf=true', ...words], { cwd: source });
  await git('init');
  await git('add', '.');
  await git('checkout-index', '--all', `--prefix=${clone}/`);
  for (const file of [
    'deploy/mosquitto/start.sh',
    'deploy/make-secrets.sh',
    'prisma/migrations/0001_initial/migration.sql',
  ])
    expect(readFileSync(join(clone, file), 'utf8')).not.toContain('\r');
});
