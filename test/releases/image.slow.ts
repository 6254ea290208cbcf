import { cpSync, readFileSync, statSync } from 'node:fs';
import { basename, join } from 'node:path';
import { beforeAll, expect, test } from 'vitest';
import { parse } from 'yaml';
import { Api } from '../support/api.ts';
import { directDevice } from '../support/backend.ts';
import { scratch } from '../support/cleanup.ts';
import { copyOfProject, INSTALL_ENVIRONMENT } from '../support/installing.ts';
import { Child, freePort, run } from '../support/processes.ts';
import { query, startMosquitto, startPostgres, startRedis } from '../support/services.ts';

let project;
let services;
beforeAll(async () => {
  project = await copyOfProject();
  await run(['sh', 'deploy/make-secrets.sh'], { cwd: project });
  const profiles = ['--profile', 'demo', '--profile', 'grafana'];
  services = parse(await run(['docker-compose', ...profiles, 'config'], { cwd: project })).services;
});

/** Carries out the COPY and RUN steps of each stage in a folder of its own. Gives the last one, and its entry point. */
async function buildImage() {
  const env = INSTALL_ENVIRONMENT;
  const image = { stages: [], entrypoint: [], user: 'root' };
  for (const [, word, rest] of readFileSync(join(project, services.api.build.dockerfile), 'utf8').matchAll(
    /^([A-Z]+) (.*)$/gm,
  )) {
    const cwd = image.stages.at(-1);
    if (word === 'FROM') image.stages.push(scratch());
    else if (word === 'ENTRYPOINT') image.entrypoint = JSON.parse(rest);
    else if (word === 'USER') image.user = rest;
    // Making /data for the image's user is the one step that reaches outside the folder.
    else if (word === 'RUN' && !rest.startsWith('install -d')) await run(['sh', '-c', rest], { cwd, env });
    else if (word === 'COPY') {
      const sources = rest.replace('--from=build ', '').split(' ');
      const target = sources.pop();
      for (const source of sources) {
        const from = rest.startsWith('--from') ? source.replace('/app', image.stages[0]) : join(project, source);
        const to = join(cwd, target, statSync(from).isFile() && target.endsWith('/') ? basename(from) : '');
        cpSync(from, to, { recursive: true, verbatimSymlinks: true });
      }
    }
  }
  return { ...image, cwd: image.stages.at(-1) };
}

test('the services of docker-compose.yml run from the built image, as processes', { timeout: 400_000 }, async () => {
  const { cwd, entrypoint, user } = await buildImage();
  expect(user).toBe('node');
  const postgres = await startPostgres();
  const admin = services.postgres.environment;
  await query(postgres.url, `CREATE DATABASE ${admin.POSTGRES_USER}`);
  await query(postgres.url, `ALTER ROLE ${admin.POSTGRES_USER} PASSWORD '${admin.POSTGRES_PASSWORD}'`);
  const [shared, tlsPort] = [scratch(), await freePort()];
  const mounted = (environment) => JSON.parse(JSON.stringify(environment).replaceAll('/certificate/', `${shared}/`));
  const [redis, mosquitto] = [
    await startRedis(services.redis.command.at(-1)),
    await startMosquitto({ ...mounted(services.mosquitto.environment), MQTT_TLS_PORT: tlsPort }),
  ];
  const ports = {
    'postgres:5432': postgres.port,
    'redis:6379': redis.port,
    'mosquitto:1884': mosquitto.backendPort,
    [`mosquitto:${services.mosquitto.environment.MQTT_RELAY_PORT}`]: mosquitto.relayPort,
  };

  const started = {};
  for (const name of ['api', 'ingest', 'worker', 'demo']) {
    const { command, environment, healthcheck } = services[name];
    const local = JSON.parse(
      JSON.stringify(mounted(environment)).replace(
        /(?<=@|\/\/)\w+:\d+(?=["/])/g,
        (place) => `127.0.0.1:${ports[place]}`,
      ),
    );
    const env = {
      ...local,
      WIRELOOM_HOST: '127.0.0.1',
      WIRELOOM_PLAIN_HOST: '127.0.0.1',
      WIRELOOM_HTTP_PORT: await freePort(),
      WIRELOOM_DATA_DIR: scratch(),
    };
    const child = new Child([...entrypoint, ...command], { cwd, env });
    await child.says(/is running/);
    if (healthcheck.test[0] !== 'NONE') await run(healthcheck.test.slice(1), { cwd, env });
    started[name] = env;
  }
  const api = new Api(`http://127.0.0.1:${started.api.WIRELOOM_HTTP_PORT}`, started.api.WIRELOOM_ADMIN_KEY);
  await api.until('/devices?online=true', ({ items }) => items.length === 10);
  expect((await api.command('demo.soil-1', 'status')).status).toBe('succeeded');
  const { ca } = parse(await run([...entrypoint, 'gateway', 'add', 'far'], { cwd, env: started.api })).broker;
  for (const brokerUrl of [
    mosquitto.publicUrl,
    `mqtts://127.0.0.1:${tlsPort}`,
    `${api.url.replace('http', 'ws')}/mqtt`,
  ]) {
    const { id, publish } = await directDevice({ api, brokerUrl }, { ca });
    await publish('telemetry', { values: { m: 1 } });
    await expect.poll(() => api.values(id)).toEqual([1]);
  }

  const check = (name) => services[name].healthcheck.test[1].replaceAll('$$', '$');
  await run(['sh', '-c', check('mosquitto').replace('1884', `${mosquitto.backendPort} -h 127.0.0.1`)], {
    env: services.mosquitto.environment,
  });
  await run(['sh', '-c', check('redis').replace('ping', `-p ${redis.port} ping`)], { env: services.redis.environment });

  const role = services['grafana-role'].environment;
  await run(['psql', '-f', join(project, 'deploy/grafana/reader.sql')], {
    env: { ...role, PGHOST: '127.0.0.1', PGPORT: postgres.port },
  });
  const reader = `postgres://wireloom_reader:${role.READER_PASSWORD}@127.0.0.1:${postgres.port}/wireloom`;
  const { panels } = JSON.parse(readFileSync(join(project, 'deploy/grafana/wireloom.json'), 'utf8'));
  const rowCounts = {};
  for (const { title, targets } of panels) {
    const sql = targets[0].rawSql
      .replace('${device:sqlstring}', "'demo.soil-1'")
      .replace('$__timeFilter(time)', "time > now() - interval '1 day'");
    rowCounts[title] = (await query(reader, sql)).length;
  }
  expect(rowCounts).toMatchObject({ 'Latest values': 1, Commands: 1, Gateways: 2 });
  await expect(query(reader, 'SELECT * FROM api_key')).rejects.toThrow('permission denied');
  expect(await query(reader, `SELECT WHERE has_table_privilege('reporting.errors', 'INSERT, UPDATE, DELETE')`)).toEqual(
    [],
  );
});
