import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, expect, test } from 'vitest';
import { SoilBoard } from '../../edge/simulated/soil-board.ts';
import { readSpool } from '../chaos/checker.ts';
import { addGateway, connect, directDevice, onTcp, runLink, serve, serveEmbedded } from '../support/backend.ts';
import { scratch } from '../support/cleanup.ts';
import { runCli, wireloom } from '../support/processes.ts';
import { startProxy } from '../support/proxy.ts';
import { query } from '../support/services.ts';
import { range, until } from '../support/wait.ts';

let backend;
let api;
beforeAll(async () => {
  backend = await serve();
  api = backend.api;
});

const soilLink = async (board = new SoilBoard({ calibrated: true, streaming: true })) => ({
  driver: 'telegram',
  tcp: await onTcp(board),
  devices: [{ name: 'soil' }],
});

test('after a restore, a command that was waiting has its true result, or is unknown', async () => {
  const [old, board] = [await serveEmbedded(), new SoilBoard()];
  const { id, gateway, agent } = await runLink(old, await soilLink(board));
  const direct = await directDevice(old);
  await direct.publish('status', { online: false });
  await agent.stop();
  await old.api.until(`/gateways/${gateway.id}`, ({ online }) => !online);
  await until(async () => (await query(old.databaseUrl(), 'SELECT FROM device WHERE NOT present')).length);
  const [ran, unheard] = [
    await old.api.post(`/devices/${id}/commands`, { name: 'status' }),
    await old.api.post(`/devices/${direct.id}/commands`, { name: 'go' }),
  ];
  const file = join(scratch(), 'backup.gz');
  await runCli(['backup', file], { env: old.env });
  await gateway.start();
  expect((await old.api.get(`/commands/${ran.id}?wait=30`)).status).toBe('succeeded');
  await old.child.stop();
  const env = { ...old.env, WIRELOOM_DATA_DIR: scratch() };
  await runCli(['restore', file], { env });
  const restored = await serve(env);
  expect(await restored.api.get(`/commands/${ran.id}?wait=30`)).toMatchObject({
    status: 'succeeded',
    result: { sensor: expect.anything() },
  });
  expect(await restored.api.get(`/commands/${unheard.id}`)).toMatchObject({
    status: 'unknown',
    error: { name: 'RESTORED' },
  });
  expect(board.executions.get('status')).toBe(1);
});

test('two agents with one name are logged and shown, and a restart is not', async () => {
  const gateway = await addGateway(backend, [await soilLink()]);
  for (const _ of range(2)) {
    const agent = await gateway.start();
    await api.until(`/gateways/${gateway.id}`, ({ online }) => online);
    await agent.stop();
    expect((await api.until(`/gateways/${gateway.id}`, ({ online }) => !online)).warnings).toEqual([]);
  }
  const clone = join(scratch(), 'edge.yaml');
  writeFileSync(clone, readFileSync(gateway.file));
  await gateway.start();
  wireloom(['edge', '--config', clone]);
  await api.until(`/gateways/${gateway.id}`, ({ warnings }) => warnings[0].includes('two connections use this name'));
  await backend.child.says(new RegExp(`gateway ${gateway.id}: two connections`));
});

test('an agent refuses to send under a new name what it may have sent under the old', async () => {
  const uplink = await startProxy(backend.brokerUrl);
  const gateway = await addGateway({ api, brokerUrl: uplink.url }, [await soilLink()]);
  const other = await api.post('/gateways', { id: 'renamed' });
  const renamed = join(gateway.folder, 'renamed.yaml');
  writeFileSync(
    renamed,
    readFileSync(gateway.file, 'utf8').replace(gateway.id, other.id).replace(gateway.password, other.password),
  );
  const rows = () => readSpool(gateway.spoolDir, 'SELECT 1 FROM batch').length;
  const agent = gateway.spawn();
  await api.until(`/devices/${gateway.id}.soil`, ({ latest }) => latest.moisture);
  uplink.stall();
  const sent = rows();
  await until(() => rows() > sent + 2);
  await agent.kill();
  uplink.heal();
  expect(await runCli(['edge', '--config', renamed])).toMatchObject({
    code: 1,
    stderr: expect.stringContaining(`run the agent as ${gateway.id} until they are sent`),
  });

  agent.start();
  await agent.says(/is capturing/);
  await api.until(`/gateways/${gateway.id}`, ({ online }) => online);
  await agent.stop();
  const [switched, kept] = [Date.now(), await api.values(`${gateway.id}.soil`)];
  wireloom(['edge', '--config', renamed]);
  await api.until('/devices/renamed.soil', ({ latest }) => latest.moisture);
  await until(
    async () => (await query(backend.databaseUrl(), `SELECT compared FROM gateway WHERE id = 'renamed'`))[0].compared,
  );
  const [{ time }] = await api.all('/devices/renamed.soil/readings');
  expect([Date.parse(time) >= switched, await api.values(`${gateway.id}.soil`), await api.all('/gaps')]).toEqual([
    true,
    kept,
    [],
  ]);
});

test('a direct device that is deleted while it publishes stays deleted, until it is added again', async () => {
  const [{ id, client, topic }, witness] = [await directDevice(backend), await directDevice(backend)];
  const body = '[{"values":{"m":1,"bad":null}}]';
  const flood = setInterval(() => client.publish(topic('telemetry'), body).publish(topic('status'), '{}'), 1);
  await api.until(`/devices/${id}/stats`, ({ readings }) => readings > 100);
  await api.ok('DELETE', `/devices/${id}`).finally(() => clearInterval(flood));
  await witness.publish('telemetry', body);
  await expect.poll(() => api.values(witness.id)).toEqual([1]);
  await expect.poll(() => query(backend.databaseUrl(), 'SELECT FROM bullmq.job')).toEqual([]);
  expect((await api.request('GET', `/devices/${id}`)).status).toBe(404);
  expect(await api.all(`/set-aside?device=${id}`)).toEqual([]);

  await api.post('/devices', { id });
  await api.post(`/devices/${id}/readings`, body);
  expect(await api.get(`/devices/${id}/stats`)).toMatchObject({ readings: 1, setAside: 1 });
});

test("a gateway's device that is deleted comes back whole", async () => {
  const { id } = await runLink(backend, await soilLink());
  const { driver, link, commands, createdAt } = await api.until(`/devices/${id}`, ({ latest }) => latest.moisture);
  await api.ok('DELETE', `/devices/${id}`);
  const back = await api.until(`/devices/${id}`, ({ latest }) => latest.moisture);
  expect(back).toMatchObject({ driver, link, commands, latest: { moisture: { unit: '%' } } });
  expect(back.createdAt).not.toBe(createdAt);
  expect((await api.command(id, 'status')).status).toBe('succeeded');
});

test('a wrong password and MQTT 5 are each logged, once', async () => {
  const { id, password } = await directDevice(backend);
  for (const options of [{ password: 'not-this' }, { password, protocolVersion: 5 }])
    for (const _ of range(3)) await expect(connect(backend.brokerUrl, { username: id, ...options })).rejects.toThrow();
  await backend.child.says(/MQTT 5/);
  expect(backend.child.stderr.split('\n').filter((line) => line.includes(id))).toEqual([
    expect.stringContaining('the name or password is wrong'),
    expect.stringContaining('the embedded broker speaks 3.1.1'),
  ]);
  expect(backend.child.stderr).not.toContain('not-this');
});
