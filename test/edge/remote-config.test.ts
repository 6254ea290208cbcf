import { existsSync, mkdirSync, readFileSync, rmSync, statSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, describe, expect, test } from 'vitest';
import { DsmrMeter } from '../../edge/simulated/dsmr-meter.ts';
import { Api } from '../support/api.ts';
import { addGateway, linksYaml, onTcp, serve, uniqueName } from '../support/backend.ts';
import { runCli } from '../support/processes.ts';
import { startProxy } from '../support/proxy.ts';
import { busyCounter, RawDevice } from '../support/raw-device.ts';
import { range, until } from '../support/wait.ts';

let backend;
let api;
beforeAll(async () => {
  backend = await serve();
  api = backend.api;
});

async function remote(links = [], options = {}) {
  const gateway = await addGateway({ api, brokerUrl: options.via ?? backend.brokerUrl }, links, {
    remoteConfig: true,
    ...options,
  });
  const path = `/gateways/${gateway.id}/config`;
  const put = (given, more = {}) =>
    api.request('PUT', path, { yaml: typeof given === 'string' ? given : linksYaml(given), ...more });
  const reaches = (wanted, version) =>
    api.until(path, ({ state, desired }) => state === wanted && desired?.version === version);
  const runs = (names) =>
    api.until(`/gateways/${gateway.id}`, ({ links }) => links.map(({ name }) => name).join() === names);
  return { ...gateway, path, put, reaches, runs };
}
const meterAt = (tcp, name = 'meter') => ({ tcp, devices: [{ name, profile: 'dsmr' }] });
const meter = async (name) => meterAt(await onTcp(new DsmrMeter()), name);

describe.concurrent('a version', () => {
  test("begins from the file's links, is numbered and kept, and can be put back, while one link runs through", async () => {
    const counter = await busyCounter();
    const gateway = await remote([counter.link]);
    await gateway.start();
    const first = await api.until(gateway.path, ({ applied }) => applied?.yaml);
    expect(first).toMatchObject({
      allowed: true,
      state: 'none',
      desired: null,
      applied: { version: null, source: 'file', yaml: linksYaml([counter.link]) },
      agentVersion: 'test',
      profiles: (await api.all('/profiles')).map(({ name }) => name),
    });

    const { key } = await api.post('/keys', { name: 'workshop', role: 'admin' });
    const tcp = await onTcp(new DsmrMeter());
    await new Api(api.url, key).post(`${gateway.path}/devices`, { name: 'meter', profile: 'dsmr', tcp });
    const { applied } = await gateway.reaches('applied', 1);
    await api.until(`/devices/${gateway.id}.meter`, ({ latest }) => latest.gas);
    expect((await gateway.put(applied.yaml)).body.desired.version).toBe(1);
    expect((await gateway.put([counter.link], { base: 0 })).body.detail).toBe('workshop has saved version 1 meanwhile');
    expect((await gateway.put([counter.link], { base: 1 })).body.warnings).toEqual([
      'the link meter runs now, and is not in this version',
    ]);
    await gateway.runs('counter');
    await api.post(`${gateway.path}/versions/1/restore`);
    expect((await gateway.reaches('applied', 3)).applied).toEqual({ ...applied, version: 3 });
    await gateway.runs('counter,meter');

    const times = { createdAt: expect.stringMatching(/Z$/), appliedAt: expect.stringMatching(/Z$/) };
    expect(await api.all(`${gateway.path}/versions?limit=2`)).toEqual([
      { version: 3, author: 'WIRELOOM_ADMIN_KEY', restores: 1, ...times },
      { version: 2, author: 'WIRELOOM_ADMIN_KEY', restores: null, ...times },
      { version: 1, author: 'workshop', restores: null, ...times },
    ]);
    const reader = new Api(api.url, (await api.post('/keys', { name: 'wall', role: 'read' })).key);
    expect(await reader.get(gateway.path)).toMatchObject({
      desired: { version: 3, yaml: null },
      applied: { yaml: null },
    });
    const said = counter.end();
    await api.until(`/devices/${gateway.id}.counter`, ({ latest }) => latest.moisture.value === said.at(-1));
    expect([await api.values(`${gateway.id}.counter`), counter.connections()]).toEqual([said, 1]);
  });

  test('waits for an offline gateway, which gets only the newest, and starts with it offline', async () => {
    const [line, counter] = [await startProxy(backend.brokerUrl), await busyCounter()];
    const gateway = await remote([await meter('local')], { via: line.url });
    const early = await api.request('POST', `${gateway.path}/devices`, {
      name: 'm',
      profile: 'dsmr',
      tcp: counter.link.tcp,
    });
    expect([early.status, early.body.detail]).toEqual([409, expect.stringContaining('has not yet told')]);
    await Promise.all(range(4).map((n) => gateway.put([meterAt({ host: '127.0.0.1', port: 9 }, `m${n}`)])));
    expect((await gateway.put([counter.link])).body).toMatchObject({ allowed: null, state: 'pending', applied: null });
    const first = gateway.spawn();
    await gateway.reaches('applied', 5);
    expect((await api.all(`${gateway.path}/versions`)).map(({ appliedAt }) => !!appliedAt)).toEqual([
      true,
      ...range(4).fill(false),
    ]);

    // As after a power cut in the middle of writing the next one.
    await first.kill();
    writeFileSync(join(gateway.spoolDir, 'remote-config.json.new'), '{"v":1,"gatew');
    expect(statSync(join(gateway.spoolDir, 'remote-config.json')).mode & 0o777).toBe(0o600);
    expect((await runCli(['edge', '--config', gateway.file, '--check'])).stdout).toMatch(
      /Remote version 5 holds.*\n.*counter/,
    );
    line.refuse();
    const second = gateway.spawn();
    await second.says(/link counter: .* is open/);
    line.heal();
    await second.says(/connected to the broker/);
    line.cut();
    await second.says(/connected to the broker[^$]*connected to the broker/);
    await gateway.put(`# the same links\n${linksYaml([counter.link])}`);
    await second.says(/applied remote version 6: no link has changed/);
    expect([counter.connections(), second.stderr]).toEqual([2, expect.not.stringContaining('link local')]);
  });

  test('that cannot start leaves the last good one running, with its line', async () => {
    const counter = await busyCounter();
    const gateway = await remote();
    await gateway.start();
    await gateway.put([counter.link]);
    await gateway.reaches('applied', 1);
    const [file, device, missing] = ['file', 'device', 'missing'].map((name) => join(gateway.folder, name));
    writeFileSync(file, 'secret');
    symlinkSync('/dev/null', device);
    for (const [index, [path, cause]] of [
      [file, 'is not a serial device'],
      [device, 'is not a serial device'],
      [missing, 'does not exist; is the device plugged in?'],
    ].entries()) {
      await gateway.put(`links:\n  - devices: [{ name: m, profile: dsmr }]\n    serial:\n      path: ${path}\n`);
      expect(await gateway.reaches('failed', index + 2)).toMatchObject({
        applied: { version: 1 },
        error: { version: index + 2, line: 4, message: `line 4: links[0].serial.path: ${path} ${cause}` },
      });
    }

    const blocker = join(gateway.spoolDir, 'remote-config.json.new');
    mkdirSync(blocker);
    await gateway.put([counter.link, await meter()]);
    expect((await gateway.reaches('failed', 5)).error.message).toContain('cannot keep it on its disk');
    await gateway.runs('counter');
    rmSync(blocker, { recursive: true });
    expect([(await gateway.reaches('applied', 5)).error, counter.connections()]).toEqual([null, 1]);
  });

  test('holds over an edited file, and only while the file allows it', async () => {
    const local = await meter('local');
    const gateway = await remote([local], { remoteConfig: false });
    await gateway.put([await meter('remote')]);
    const agent = await gateway.start();
    expect(await gateway.reaches('refused', 1)).toMatchObject({
      allowed: false,
      applied: { source: 'file' },
      ports: [],
    });
    expect(await gateway.put([])).toMatchObject({
      status: 409,
      body: { detail: expect.stringContaining('remoteConfig: true') },
    });

    gateway.write([local], true);
    await agent.reload();
    expect((await gateway.reaches('applied', 1)).applied.fileEdited).toBe(false);
    gateway.write([meterAt(local.tcp, 'edited')], true);
    await agent.reload();
    expect((await api.until(gateway.path, ({ applied }) => applied.fileEdited)).applied).toMatchObject({ version: 1 });
    await gateway.runs('remote');
    gateway.write([meterAt(local.tcp, 'edited')], false);
    await agent.reload();
    await gateway.reaches('refused', 1);
    await gateway.runs('edited');
  });

  test('comes again if the disk has damaged it, and is not taken back by a restored backup', async () => {
    const gateway = await remote([await meter('local')]);
    let agent = await gateway.start();
    await gateway.put([await meter('one')]);
    await gateway.reaches('applied', 1);
    const yaml = linksYaml([await meter('two')]);
    await api.ok('PUT', gateway.path, { yaml });
    await gateway.reaches('applied', 2);
    await agent.stop();
    const kept = join(gateway.spoolDir, 'remote-config.json');
    const whole = readFileSync(kept, 'utf8');
    writeFileSync(kept, whole.replace('two', 'twa'));
    expect((await runCli(['edge', '--config', gateway.file, '--check'])).stdout).toContain('it is damaged');
    agent = await gateway.start();
    await until(() => JSON.parse(readFileSync(kept, 'utf8')).yaml === yaml);
    await gateway.runs('two');

    await backend.database().query('DELETE FROM config_version WHERE gateway_id = $1 AND version = 2', [gateway.id]);
    await api.until(gateway.path, ({ state, applied }) => state === 'ahead' && applied.yaml === yaml);
    await api.post(`${gateway.path}/devices`, { name: 'three', profile: 'dsmr', tcp: await onTcp(new DsmrMeter()) });
    await gateway.reaches('applied', 3);
    await gateway.runs('two,three');
    await api.ok('DELETE', `/gateways/${gateway.id}`);
    expect((await api.request('GET', `${gateway.path}/versions`)).status).toBe(404);
  });

  test('brings its own profiles, and a pattern that backtracks does not stop the agent', async () => {
    const [gateway, line] = [await remote(), new RawDevice()];
    gateway.spawn();
    const link = { tcp: await onTcp(line), devices: [{ name: 'probe', profile: 'mine' }] };
    const mine = {
      driver: 'custom',
      framing: { end: '\n' },
      metrics: { t: { pattern: '^(?:\\w+ ?)+=(.*)', unit: '°C' } },
    };
    await gateway.put(`profiles: ${JSON.stringify({ mine })}\n${linksYaml([link])}`);
    await api.until(`/gateways/${gateway.id}`, ({ links }) => links[0]?.state === 'open');
    line.say('Booting sensor firmware version two please wait until the probe is warm\nin the cellar=21.5\n');
    const { latest } = await api.until(`/devices/${gateway.id}.probe`, ({ latest }) => latest.t);
    expect(latest.t).toMatchObject({ value: 21.5, unit: '°C' });
  });

  test.each(['^(?!#)(?:\\w+ ?)+=(.*)', '^(?:\\w{1,30} ?)+=(.*)'])('the pattern %s is cut off', async (pattern) => {
    const [gateway, line] = [await remote(), new RawDevice()];
    gateway.spawn();
    const devices = [{ name: 'probe', metrics: { t: { pattern } } }];
    await gateway.put(linksYaml([{ driver: 'custom', framing: { end: '\n' }, tcp: await onTcp(line), devices }]));
    await api.until(`/gateways/${gateway.id}`, ({ links }) => links[0]?.state === 'open');
    line.say('Booting sensor firmware version two please wait until the probe is warm\n'.repeat(500));
    const { items } = await api.until(`/devices/${gateway.id}.probe/errors`, ({ items }) => items.length > 0);
    expect(items[0].description).toContain(pattern);
    await api.until(`/devices/${gateway.id}.probe`, ({ latest }) => {
      line.say('t=21.5\n');
      return latest.t;
    });
  });
});

test('the backend refuses what a version may not do, with line and cause, and keeps nothing of it', async () => {
  const gateway = await remote();
  const [module, mark] = [join(gateway.folder, 'driver.mjs'), join(gateway.folder, 'loaded')];
  writeFileSync(module, `(await import('node:fs')).writeFileSync(${JSON.stringify(mark)}, '');`);
  const link = (keys) => `links:\n  - tcp: { host: h, port: 1 }\n    ${keys}\n`;
  const port = (path) => `links:\n  - devices: [{ name: m, profile: dsmr }]\n    serial: { path: ${path} }\n`;
  const cases = [
    ['', 1, 'links: is missing'],
    ['links:\n  - a: [\n', 3, 'not valid YAML'],
    ['links:\n  - x: 1\n  - *nope\n', 3, 'Unresolved alias'],
    ['- tcp: {}', 1, 'the text must be a mapping'],
    ['links: []\n\0', 2, 'NUL'],
    [link('devices: [{ name: m, profile: dsrm }]'), 3, 'did you mean "dsmr"'],
    [link('devices: [{ name: m, profile: sdm120, adress: 2 }]'), 3, 'adress: unknown key'],
    [link(`driver: ${module}\n    devices: [{ name: m }]`), 3, 'cannot load a module'],
    [link(`<<: { driver: ${module} }\n    devices: [{ name: m }]`), 2, 'cannot load a module'],
    [`profiles:\n  p: { driver: ${module} }\nlinks: []`, 2, 'profiles.p.driver: must be one of'],
    [link(`devices: [{ name: m, profile: ${gateway.file} }]`), 3, 'cannot read a file'],
    [link('devices: [{ name: m, profile: ../profiles/dsmr }]'), 3, 'cannot read a file'],
    [link('devices: [{ name: "${PATH}", profile: dsmr }]'), 3, 'cannot read the variable PATH'],
    [port('edge.yaml'), 3, 'must be a whole path'],
    [port('/dev/../etc/passwd'), 3, '/etc/passwd is not a serial device'],
    ...['gateway', 'broker', 'spool', 'uplink', 'remoteConfig'].map((key) => [
      `links: []\n${key}: x`,
      2,
      'only in edge.yaml',
    ]),
  ];
  for (const [yaml, line, cause] of cases) {
    const { status, body } = await gateway.put(yaml);
    expect([yaml, status, body.line, body.detail]).toEqual([yaml, 400, line, expect.stringContaining(cause)]);
  }
  expect((await gateway.put(`links: []\n#${'x'.repeat(512 * 1024)}`)).status).toBe(413);
  await api.ok('PUT', `${gateway.path}?dryRun=true`, { yaml: 'links: []' });
  expect((await api.request('PUT', `${gateway.path}?dryrun=true`, { yaml: 'links: []' })).status).toBe(400);
  expect([await api.all(`${gateway.path}/versions`), existsSync(mark)]).toEqual([[], false]);

  const hub = await api.post('/gateways', { id: uniqueName('hub'), format: 'zigbee2mqtt' });
  expect((await api.request('PUT', `/gateways/${hub.id}/config`, { yaml: 'links: []' })).body.detail).toContain(
    'is a hub',
  );
});
