// npm run record-release -- COMMIT
// Runs that commit, and keeps what it stores, sends and offers in test/releases/COMMIT.
import { copyFileSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import Sqlite from 'libsql';
import pg from 'pg';
import { isBinary } from '../../src/contract/wire2/head.ts';
import { encodeFirmwareError } from '../../src/protocols/telegram/codec.ts';
import { readSpool } from '../chaos/checker.ts';
import { recordsIn } from '../chaos/witness.ts';
import { addGateway, connect, onTcp, serveEmbedded } from '../support/backend.ts';
import { cleanUp, defer } from '../support/cleanup.ts';
import { addFirmware } from '../support/firmware.ts';
import { Child, run } from '../support/processes.ts';
import { startProxy } from '../support/proxy.ts';
import { RawDevice, valueFrames } from '../support/raw-device.ts';
import { startReceiver } from '../support/receiver.ts';
import { query } from '../support/services.ts';
import { range, until } from '../support/wait.ts';
import { wireTap } from '../support/wire-tap.ts';
import { buildRelease } from './build-release.ts';
import { folderOf } from './fixtures.ts';
import { startSite } from './site.ts';
import { exportsOf, flagsOf, metricsOf, variablesOf, viewColumnsOf } from './surface.ts';

const [commit] = process.argv.slice(2);
const folder = folderOf(commit);
const { root, cli } = await buildRelease(commit);
const save = (name, value) => writeFileSync(join(folder, `${name}.json`), `${JSON.stringify(value, null, 1)}\n`);
const LONG = { ttl: 30 * 86_400 };

/** A gateway of the release behind a proxy, not yet started. */
async function addSite(backend, tap?) {
  const [site, uplink] = [await startSite(), await startProxy(backend.brokerUrl, tap)];
  const gateway = await addGateway({ api: backend.api, brokerUrl: uplink.url }, site.links);
  async function start() {
    const agent = new Child([process.execPath, cli, 'edge', '--config', gateway.file]);
    await backend.api.until(`/devices/${gateway.id}.stuck`, ({ driver }) => driver);
    site.counter.say(valueFrames([1, 2, 3, 4, 5]));
    for (const code of [1, 2, 3]) site.counter.say(encodeFirmwareError(code));
    for (const ticks of [1, 2, 3]) await backend.api.command(`${gateway.id}.motor`, 'forward', { ticks });
    await backend.api.until(
      `/devices/${gateway.id}.counter/stats`,
      (stats) => stats.errors === 3 && stats.framesOk >= 8,
    );
    return agent;
  }
  return { ...site, ...gateway, uplink, start };
}

/** Leaves a spool with unsent readings, an unsent result, and a command that was begun and never ended. */
async function recordSpool({ api }, site) {
  const agent = await site.start();
  const begun = await api.post(`/devices/${site.id}.stuck/commands`, {
    name: 'forward',
    params: { ticks: 7 },
    ...LONG,
  });
  await until(() => site.stuck.heard.length > 0);
  site.motor.onHear = () => site.uplink.refuse() ?? site.obey();
  const ended = await api.post(`/devices/${site.id}.motor/commands`, {
    name: 'forward',
    params: { ticks: 8 },
    ...LONG,
  });
  const spooled = () => JSON.stringify(readSpool(site.spoolDir, 'SELECT records FROM batch').flatMap(recordsIn));
  await until(() => spooled().includes(`${ended.id}","status":"succeeded`));
  site.counter.say(valueFrames([6, 7, 8]));
  await until(() => spooled().includes('"moisture",8]'));
  await agent.kill();
  const db = new Sqlite(join(site.spoolDir, 'spool.db'));
  db.exec('PRAGMA wal_checkpoint(TRUNCATE)');
  db.close();
  copyFileSync(join(site.spoolDir, 'spool.db'), join(folder, 'spool.db'));
  const values = [1, 2, 3, 4, 5, 6, 7, 8];
  save('spool', { gateway: site.id, password: site.password, begun: begun.id, ended: ended.id, values });
}

/** Firmware and a hub, blocks, an alarm that goes on, and a gateway that runs a remote version. */
async function recordFleet(backend) {
  const { api, env } = backend;
  const history = range(200).map((n) => `${Date.UTC(2025, 0, 31, 20) + n * 60_000},${n / 4},${n % 3 ? 'on' : 'off'}\n`);
  await api.post('/devices/packed/import?create=true', `time,energy,mode\n${history.join('')}`);
  await run([process.execPath, cli, 'pack'], { env });

  const { url } = await startReceiver();
  const { secret } = await api.post('/targets', { id: 'hook', type: 'webhook', url });
  const [plug, hub] = [await addFirmware(backend, 'tasmota'), await addFirmware(backend, 'things-stack')];
  const rule = { id: 'warm', device: plug.id, metric: 'DS18B20-2.Temperature', above: 8, notify: ['hook'] };
  await api.post('/alarm-rules', rule);
  await plug.post({ 'DS18B20-1': { Id: '0A', Temperature: -19.5 }, 'DS18B20-2': { Id: '0B', Temperature: 9.5 } });
  const messages = [
    { measurementId: 4100, measurementValue: 612 },
    { measurementId: 4097, measurementValue: 18.5 },
  ];
  await hub.post({ end_device_ids: { device_id: 'probe' }, uplink_message: { decoded_payload: { messages } } });
  await api.until('/alarms', ({ items }) => items[0]?.notifications[0]?.status === 'delivered');

  const remote = await addGateway(backend, [], { remoteConfig: true });
  const agent = new Child([process.execPath, cli, 'edge', '--config', remote.file]);
  const config = `/gateways/${remote.id}/config`;
  await api.until(config, ({ applied }) => applied?.yaml);
  await api.post(`${config}/devices`, { name: 'meter', profile: 'dsmr', tcp: await onTcp(new RawDevice()) });
  await api.until(config, ({ state }) => state === 'applied');
  await agent.stop();
  copyFileSync(join(remote.spoolDir, 'remote-config.json'), join(folder, 'remote-config.json'));

  const answers = {};
  for (const path of [
    ...['export', 'series?bucket=1h'].map((part) => `/devices/packed/${part}`),
    ...[plug.id, `${hub.id}.probe`].map((id) => `/devices/${id}/readings`),
    ...['/alarms', '/alarm-rules', '/targets', `${config}/versions/1`],
  ])
    answers[path] = await api.get(path);
  save('fleet', { answers, secret, plug: plug.id, hub: hub.id, remote: remote.id });
}

async function recordAnswers({ api }, gateway) {
  const { id, password } = await api.post('/devices', { id: 'probe' });
  const message = {
    id: 'first',
    time: '2026-03-01T12:00:00.250Z',
    values: { t: 0.1 + 0.2, tiny: 1e-300, é: 'a\t"b"\\' },
  };
  await api.post('/devices/probe/readings', [
    message,
    { time: message.time, values: { t: -2, a: null, b: [], c: {} } },
  ]);
  await api.post(
    '/devices/probe/import',
    'time,t\n1999-12-31T23:59:59Z,1\n2024-02-29T00:00:00Z,2\n2024-02-29T00:20:00Z,3\n',
  );
  await api.ok('PATCH', '/devices/probe', { label: 'Köln', tags: ['cold'], silenceLimit: 60 });
  const { key } = await api.post('/keys', { name: 'reader', role: 'read' });
  for (const name of ['second', 'third']) await api.post('/keys', { name, role: 'operate' });
  await api.until(`/gateways/${gateway}`, ({ online }) => !online);

  const answers = {};
  for (const path of [
    '/devices/probe',
    '/devices/probe/stats',
    '/devices/probe/export',
    `/devices/${gateway}.counter/stats`,
  ])
    answers[path] = await api.get(path);
  for (const list of [
    ...[
      '/devices?',
      '/gateways?',
      '/keys?',
      '/errors?',
      '/errors/summary?',
      '/set-aside?',
      '/commands?status=succeeded&',
    ],
    ...['readings?', 'readings?order=desc&', 'series?bucket=15m&'].map((path) => `/devices/probe/${path}`),
    `/gateways/${gateway}/frames?`,
  ]) {
    const first = `${list}limit=1`;
    answers[first] = await api.get(first);
    const rest = `${list}limit=4&cursor=${answers[first].next}`;
    answers[rest] = await api.get(rest);
  }
  save('answers', { key, device: { id, password, message }, answers });
}

async function readingsOf(api, devices) {
  const readings = {};
  for (const id of devices) readings[id] = await api.all(`/devices/${id}/readings`);
  return readings;
}

async function recordWire({ api }, site, device, messages) {
  const agent = await site.start();
  await until(() => messages.some(({ topic }) => topic.endsWith('/frames')));
  await agent.stop();
  const client = await connect(site.uplink.url, { username: device.id, password: device.password });
  const topic = (channel) => `wireloom/v1/devices/${device.id}/${channel}`;
  const publish = (channel, body) => client.publishAsync(topic(channel), JSON.stringify(body), { qos: 1 });
  client.on('message', (_, payload) =>
    publish('results', { id: JSON.parse(payload).id, status: 'succeeded', result: 1 }),
  );
  await client.subscribeAsync(topic('commands'), { qos: 1 });
  await publish('status', { online: true, commands: [{ name: 'blink' }] });
  await publish('telemetry', [{ id: 1, time: 1_770_000_000, values: { t: 21.5, door: true, mode: 'eco' } }]);
  await api.until(`/devices/${device.id}/stats`, ({ readings }) => readings === 3);
  await api.command(device.id, 'blink');
  const passwords = { [site.id]: site.password, [device.id]: device.password };
  const kept = messages.map(({ payload, ...message }) =>
    isBinary(payload) ? { ...message, hex: payload.toString('hex') } : { ...message, payload: payload.toString() },
  );
  save('wire', { passwords, messages: kept, readings: await readingsOf(api, [`${site.id}.counter`, device.id]) });
}

/** A lock keeps the worker from finishing, so that the jobs stay in the queue to be copied. */
async function recordJobs(backend, gateway, device) {
  const lock = new pg.Client(backend.databaseUrl());
  await lock.connect();
  await lock.query('BEGIN; LOCK TABLE stream');
  const waiting = () => query(backend.databaseUrl(), `SELECT data FROM bullmq.job WHERE queue = 'store' ORDER BY id`);
  const records = {
    v: 1,
    stream: 'queued',
    seq: 0,
    clockOffset: 250,
    records: [[1_770_000_000_000, 'tank', 'level', 3.5]],
  };
  for (const [{ id, password }, topic, body] of [
    [gateway, `gateways/${gateway.id}/records`, records],
    [device, `devices/${device.id}/telemetry`, { values: { t: 1, mode: 'on' } }],
  ]) {
    const client = await connect(backend.brokerUrl, { username: id, password });
    await client.publishAsync(`wireloom/v1/${topic}`, JSON.stringify(body), { qos: 1 });
    await until(async () => JSON.stringify(await waiting()).includes(`"${id}"`));
  }
  const jobs = (await waiting()).map(({ data }) => data);
  await lock.end();
  await until(async () => (await waiting()).length === 0);
  save('jobs', { jobs, readings: await readingsOf(backend.api, [`${gateway.id}.tank`, device.id]) });
}

/** The manual's examples join the files that were put there by hand, and the release must take them all. */
async function recordConfigs() {
  const configs = join(folder, 'configs');
  for (const page of readdirSync(join(root, 'docs'), { recursive: true }).filter((name) => name.endsWith('.md'))) {
    const text = readFileSync(join(root, 'docs', page), 'utf8');
    for (const [index, [, yaml]] of [...text.matchAll(/```yaml\n(gateway:.*?)```/gs)].entries())
      writeFileSync(join(configs, `${page.replace(/^.*\/|\.md$/g, '')}-${index + 1}.yaml`), yaml);
    for (const [, code, name] of text.matchAll(/```(?:js|dbc)\n(\/\/ (\S+)\n.*?)```/gs))
      writeFileSync(join(configs, name), code);
  }
  for (const name of readdirSync(configs).filter((file) => file.endsWith('.yaml')))
    await run([process.execPath, cli, 'edge', '--check', '--config', join(configs, name)], {
      env: { GATEWAY_PASSWORD: 'x' },
    });
}

try {
  mkdirSync(join(folder, 'configs'), { recursive: true });
  defer(() => console.log(`Look at ${folder}`));
  await recordConfigs();
  const backend = await serveEmbedded({}, [], cli);
  const { api } = backend;
  const { messages, tap } = wireTap();
  const [spooling, tapped] = [await addSite(backend), await addSite(backend, tap)];
  const [talking, queued] = [
    await api.post('/devices', { id: 'talking' }),
    await api.post('/devices', { id: 'queued' }),
  ];
  await recordSpool(backend, spooling);
  await recordFleet(backend);
  await recordAnswers(backend, spooling.id);
  await run([process.execPath, cli, 'backup', join(folder, 'backup.gz')], { env: backend.env });
  await recordWire(backend, tapped, talking, messages);
  await recordJobs(backend, tapped, queued);
  writeFileSync(join(folder, 'openapi.json'), `${JSON.stringify(await api.get('/openapi.json'))}\n`);
  save('surface', {
    flags: await flagsOf(cli),
    variables: variablesOf(root),
    viewColumns: await viewColumnsOf(backend.databaseUrl()),
    metrics: await metricsOf(api),
    exports: exportsOf(root),
  });
} finally {
  await cleanUp();
}
