import { once } from 'node:events';
import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { connect as connectTls } from 'node:tls';
import { expect, test } from 'vitest';
import { addRule } from '../support/alarms.ts';
import { connect, directDevice, serve, serveEmbedded } from '../support/backend.ts';
import { scratch } from '../support/cleanup.ts';
import { startDebianPostgres } from '../support/debian-postgres.ts';
import { fakeClock } from '../support/fake-clock.ts';
import { addFirmware } from '../support/firmware.ts';
import { freePort, run, runCli, wireloom } from '../support/processes.ts';
import { backUp, newHost } from '../support/restoring.ts';
import { query, startMosquitto, startServices } from '../support/services.ts';
import { range, until } from '../support/wait.ts';

test('a new Mosquitto is given the logins of a backup, and one that cannot be given is named', async () => {
  const first = await startMosquitto();
  const old = await serveEmbedded({ MQTT_URL: first.url, WIRELOOM_PUBLIC_MQTT_URL: first.publicUrl });
  const [kept, revoked, hashed] = [await directDevice(old), await directDevice(old), await directDevice(old)];
  const plug = await addFirmware(old, 'tasmota');
  await old.api.ok('DELETE', `/devices/${revoked.id}/password`);
  await query(old.databaseUrl(), 'UPDATE login SET encrypted = NULL WHERE name = $1', [hashed.id]);
  const file = await backUp(old);
  await old.child.stop();

  const second = await startMosquitto();
  const env = { ...(await newHost(old)), MQTT_URL: second.url };
  expect((await runCli(['restore', file], { env })).stdout).toMatch(new RegExp(`cannot be given.*\n  ${hashed.id}\n`));
  const { api, child } = await serve(env);
  const logIn = ({ id, password }) => connect(second.publicUrl, { username: id, password });
  await child.says(new RegExp(`the broker lacks these logins.*: ${hashed.id}"`));
  await (await logIn(kept)).publishAsync(kept.topic('telemetry'), '{"values":{"m":1}}', { qos: 1 });
  await (await logIn(plug)).publishAsync(`${plug.topicPrefix}/stat/POWER`, 'ON', { qos: 1 });
  await expect.poll(() => Promise.all([api.values(kept.id), api.values(plug.id)])).toEqual([[1], [1]]);
  await expect(logIn(revoked)).rejects.toThrow(/not authorized/i);
  expect((await api.readiness()).warnings).toEqual([expect.stringContaining('lacks 1 login')]);
  expect((await api.get(`/devices/${hashed.id}`)).warnings).toEqual([
    expect.stringContaining('the broker lacks its login'),
  ]);
  await logIn(await api.post(`/devices/${hashed.id}/password`));
  expect((await api.readiness()).warnings).toEqual([]);

  // This broker runs on through the next restore, with a login that the backup lacks.
  const late = await directDevice({ api, brokerUrl: second.publicUrl });
  await child.stop();
  const keyless = { ...(await newHost(old, false)), MQTT_URL: second.url };
  expect((await runCli(['restore', file], { env: keyless })).stderr).toContain('for the passwords for a new Mosquitto');
  await runCli(['restore', '--without-secrets', file], { env: keyless });
  await serve(keyless);
  await late.publish('telemetry', { values: { m: 1 } });
  await until(() => api.ok('DELETE', `/devices/${late.id}/password`).then(() => true));
  await expect(logIn(late)).rejects.toThrow(/not authorized/i);
});

test('a running backend notices a copy of its Postgres that takes over as if it had restarted', async () => {
  const postgres = await startDebianPostgres();
  const backend = await serve({ DATABASE_URL: postgres.url });
  const copy = join(scratch(), 'copy');
  const beat = () => until(async () => +(await query(postgres.url, 'SELECT until FROM heartbeat'))[0].until);
  await postgres.kill();
  await run(['cp', '-a', postgres.data, copy]);
  await postgres.start();
  const [restarted, first] = [Date.now(), await beat()];
  await until(async () => (await beat()) > Math.max(first, restarted) + 2000);
  expect(await backend.api.all('/gaps')).toEqual([]);
  await postgres.kill();
  rmSync(postgres.data, { recursive: true, maxRetries: 10 });
  await run(['cp', '-a', copy, postgres.data]);
  await postgres.start();
  await backend.api.until(
    '/gaps',
    ({ items }) => items[0].reason === 'restored' && Date.parse(items[0].from) < restarted,
  );
});

test('a backlog that Redis loses is a gap, and one that it keeps is none', async () => {
  const { redis, env, postgres } = await startServices();
  const [backend, worker] = await Promise.all([
    serve(env, ['--role', 'api', 'ingest']),
    serve(env, ['--role', 'worker']),
  ]);
  const [{ id, publish }, hub] = [await directDevice(backend), await addFirmware(backend, 'zigbee2mqtt')];
  const rules = [
    await addRule(backend, { losingRecords: true }),
    await addRule(backend, { losingRecords: true, gateway: hub.id }),
  ];
  async function backlog(count) {
    await worker.child.stop();
    for (const m of range(count)) await publish('telemetry', { values: { m } });
    const noted = async () => (await query(postgres.url, 'SELECT sum(messages)::int FROM queued_job'))[0].sum;
    await expect.poll(noted).toBe(count);
  }
  await backlog(20);
  await worker.restart();
  await expect.poll(() => query(postgres.url, 'SELECT FROM queued_job')).toEqual([]);
  const from = Date.now();
  await backlog(244);
  const to = Date.now();
  await redis.kill();
  rmSync(join(redis.folder, 'appendonlydir'), { recursive: true });
  await redis.start();
  await worker.restart();
  const { items } = await backend.api.until('/gaps', (page) => page.items.length > 0);
  expect(items).toMatchObject([
    { gateway: null, reason: 'queue-lost', records: 244, detail: expect.stringContaining('244 messages') },
  ]);
  expect([
    from <= Date.parse(items[0].from),
    Date.parse(items[0].to) <= to,
    (await backend.api.values(id)).length,
  ]).toEqual([true, true, 20]);
  await expect
    .poll(() => Promise.all(rules.map(({ alarms }) => alarms())))
    .toMatchObject([[{ gateway: null }], [{ gateway: hub.id }]]);
});

test("Mosquitto waits for the backend's certificate, takes up a new one, and tells who connects without", async () => {
  const [file, tlsPort] = [join(scratch(), 'broker.pem'), await freePort()];
  const mosquitto = await startMosquitto({ MQTT_TLS_CERT: file, MQTT_TLS_KEY: file, MQTT_TLS_PORT: tlsPort });
  const backend = await serve({
    MQTT_URL: mosquitto.url,
    WIRELOOM_BROKER_CERT: file,
    WIRELOOM_PUBLIC_MQTTS_PORT: tlsPort,
    WIRELOOM_WEBSOCKET_RELAY: `mqtt://127.0.0.1:${mosquitto.relayPort}`,
    WIRELOOM_PLAIN: 'true',
  });
  const { api } = backend;
  const [{ settings, authority: ca }, edge] = [
    await api.post('/gateways', { id: 'far', remoteConfig: true }),
    join(scratch(), 'edge.yaml'),
  ];
  writeFileSync(edge, settings);
  // As a gateway without a clock of its own boots.
  const agent = wireloom(['edge', '--config', edge], { env: (await fakeClock('-20000d')).env });
  await api.until('/gateways/far', ({ online }) => online);

  const plainUrl = `mqtt://127.0.0.1:${mosquitto.port}`;
  const [old, web] = [
    await directDevice({ api, brokerUrl: plainUrl }),
    await directDevice({ api, brokerUrl: api.url.replace('http', 'ws') }),
  ];
  const names = async () => (await api.all('/plain-clients')).map(({ name }) => name).sort();
  await expect.poll(names).toEqual([old.id, web.id].sort());
  await connect(backend.brokerUrl, { username: old.id, password: old.password, ca });
  await expect.poll(names).toEqual([web.id]);

  async function served(options) {
    const socket = connectTls({ host: '127.0.0.1', ca, ...options });
    await once(socket, 'secureConnect');
    return [socket.getPeerX509Certificate(), socket.destroy()][0];
  }
  const before = readFileSync(file, 'utf8');
  await runCli(['device', 'add', 'named'], {
    env: { ...backend.env, WIRELOOM_PUBLIC_MQTT_URL: 'mqtts://iot.example' },
  });
  await until(() => served({ port: tlsPort, servername: 'iot.example' }));
  expect([readFileSync(file, 'utf8') === before, agent.stderr.match(/connected to the broker/g).length]).toEqual([
    false,
    1,
  ]);
});

test("the browsers' certificate is renewed as time passes", async () => {
  const [port, clock] = [await freePort(), await fakeClock('+0')];
  const postgres = await startDebianPostgres({ env: clock.env });
  await serve({ ...clock.env, DATABASE_URL: postgres.url, WIRELOOM_HTTPS_PORT: port });
  async function daysLeft() {
    const socket = connectTls({ host: '127.0.0.1', port, rejectUnauthorized: false });
    await once(socket, 'secureConnect');
    return [(Date.parse(socket.getPeerX509Certificate().validTo) - Date.now()) / 86_400_000, socket.destroy()][0];
  }
  expect(await daysLeft()).toSatisfy((days) => days > 119 && days < 241);
  clock.set('+300d');
  await expect.poll(daysLeft).toBeGreaterThan(419);
});
