import { expect, test } from 'vitest';
import { readSpool } from '../chaos/checker.ts';
import { addGateway, directDevice, onTcp, serveEmbedded } from '../support/backend.ts';
import { defer } from '../support/cleanup.ts';
import { startDebianPostgres } from '../support/debian-postgres.ts';
import { fakeClock } from '../support/fake-clock.ts';
import { countingLink, RawDevice, valueFrames } from '../support/raw-device.ts';
import { query } from '../support/services.ts';
import { until } from '../support/wait.ts';

const isTrue = ({ time, value }) => Math.abs(Date.parse(time) - value) < 2000;

/** A backend on a clock that can be set. With `machine`, its database is on that clock too. */
async function backendOn(what: 'process' | 'machine', env = {}) {
  const clock = await fakeClock('+0');
  const postgres = await startDebianPostgres({ env: what === 'machine' ? clock.env : {} });
  const backend = await serveEmbedded({ ...clock.env, DATABASE_URL: postgres.url, ...env });
  const shiftOfDatabase = async () =>
    Math.round(((await query(postgres.url, 'SELECT now()'))[0].now - Date.now()) / 86_400_000) + 0;
  async function restartAt(days, meanwhile = async () => {}) {
    await backend.child.stop();
    await postgres.stop();
    await meanwhile();
    clock.set(`${days < 0 ? '' : '+'}${days}d`);
    await postgres.start();
    expect(await shiftOfDatabase()).toBe(what === 'machine' ? days : 0);
    await backend.restart();
  }
  return { ...backend, clock, restartAt };
}

/** Each of its values is the true time at which it was sent. */
async function tellingGateway(backend) {
  const board = new RawDevice();
  const gateway = await addGateway(backend, [countingLink({ tcp: await onTcp(board) })]);
  const ticking = setInterval(() => board.say(valueFrames([Date.now()])), 100);
  defer(() => clearInterval(ticking));
  const agent = gateway.spawn();
  const storedAfter = (time) =>
    backend.api.until(`/devices/${gateway.id}.counter`, ({ latest }) => latest.moisture.value > time);
  await storedAfter(0);
  return { ...gateway, agent, storedAfter };
}

test.each([
  ['process', 'started anew'],
  ['machine', 'started anew'],
  ['machine', 'running'],
])('a backlog keeps its times when the %s starts 3 days behind, with the agent %s', async (what, story) => {
  const backend = await backendOn(what);
  const { api } = backend;
  const { id, agent, spoolDir, storedAfter } = await tellingGateway(backend);
  await backend.restartAt(-3, async () => {
    if (story !== 'running') await agent.stop().then(() => agent.start());
    const rows = () => readSpool(spoolDir, 'SELECT 1 FROM batch').length;
    const before = rows();
    await until(() => rows() > before + 20);
  });
  await storedAfter(Date.now());
  await expect
    .poll(() => api.readiness())
    .toMatchObject({
      status: 'ready',
      warnings: expect.arrayContaining([expect.stringContaining('3 days behind')]),
    });
  expect((await api.get(`/gateways/${id}`)).warnings.join()).toContain('3 days behind');
  expect(backend.child.stderr).toContain('3 days behind');
  expect((await api.command(`${id}.counter`, 'status', {}, { ttl: 20 })).status).not.toBe('expired');

  backend.clock.set('+0');
  await expect.poll(async () => (await api.readiness()).warnings).toEqual([]);
  await storedAfter(Date.now());
  expect((await api.all(`/devices/${id}.counter/readings`)).filter((reading) => !isTrue(reading))).toEqual([]);
  expect(await api.all('/set-aside')).toEqual([]);
});

test.each(['process', 'machine'])(
  'nothing is dropped when the %s starts once 90 days ahead, and the latest value recovers',
  async (what) => {
    const backend = await backendOn(what, { WIRELOOM_RETENTION_DAYS: 30 });
    const { api } = backend;
    const [{ id }, gateway] = [await api.post('/devices', { id: 'probe' }), await tellingGateway(backend)];
    await api.post(`/devices/${id}/readings`, [
      { values: { m: 1 } },
      { time: Date.now() - 100 * 86_400_000, values: { old: 1 } },
    ]);
    await backend.restartAt(90);
    // That retention has run is shown by what was old by any clock.
    await expect.poll(() => api.values(id, 'old')).toEqual([]);
    await api.post(`/devices/${id}/readings`, { values: { m: 2 } });
    await gateway.storedAfter(Date.now());
    const waiting = await api.post(`/devices/${id}/commands`, { name: 'go', ttl: 8 });
    await api.until(`/commands/${waiting.id}`, ({ status }) => status === 'sent');

    await backend.restartAt(0);
    await api.post(`/devices/${id}/readings`, { values: { m: 3 } });
    const { latest, lastSeen } = await api.get(`/devices/${id}`);
    expect(latest.m.value).toBe(3);
    expect(Date.parse(lastSeen)).toBeLessThanOrEqual(Date.now());
    expect((await api.values(id)).sort()).toEqual([1, 2, 3]);
    expect(
      (await api.all(`/devices/${id}/series?metric=m&bucket=1d`)).reduce((total, { count }) => total + count, 0),
    ).toBe(3);
    expect((await api.get(`/commands/${waiting.id}?wait=30`)).status).toBe('unknown');
    expect((await api.all(`/devices/${gateway.id}.counter/readings`)).filter((reading) => !isTrue(reading))).toEqual(
      [],
    );
    expect((await api.readiness()).warnings).toEqual([]);
  },
);

test('a machine that is set years back, and then ahead, shifts no gateway that runs or starts meanwhile', async () => {
  const backend = await backendOn('machine');
  const { id, agent, storedAfter } = await tellingGateway(backend);
  await backend.api.until(`/gateways/${id}`, ({ clockSkewMs }) => clockSkewMs !== null);
  backend.clock.set('-20000d');
  await backend.api.until(`/gateways/${id}`, ({ warnings }) => warnings[0].includes('keeps its own time'));
  await storedAfter(Date.now());
  await agent.stop();
  backend.clock.set('+90d');
  await backend.child.says(/set forward/);
  agent.start();
  await backend.api.until(`/gateways/${id}`, ({ warnings }) => warnings[0].includes('wait in its spool'));
  await expect
    .poll(async () => (await backend.api.readiness()).warnings.join())
    .toContain('1 gateway(s) disagree with');
  backend.clock.set('+0');
  await storedAfter(Date.now());
  expect((await backend.api.all(`/devices/${id}.counter/readings`)).filter((reading) => !isTrue(reading))).toEqual([]);
  expect(await backend.api.all('/set-aside')).toEqual([]);
});

test('a key that has used up its requests waits a minute at most, though the clock is set back', async () => {
  const { api, clock, child } = await backendOn('process', { WIRELOOM_RATE_LIMIT: 1 });
  await api.get('/me');
  clock.set('-3d');
  await child.says(/3 days behind/);
  const { status, headers } = await api.request('GET', '/me');
  expect(status).toBe(429);
  expect(Number(headers.get('retry-after'))).toBeLessThanOrEqual(60);
});

test('a job that a killed worker took while its clock was ahead is taken over', async () => {
  const backend = await backendOn('process');
  await backend.restartAt(90);
  const device = await directDevice(backend);
  await backend.database().transaction(async (tx) => {
    await tx.query('LOCK TABLE stream');
    await device.publish('telemetry', { values: { m: Date.now() } });
    await until(
      async () => (await query(backend.databaseUrl(), `SELECT FROM bullmq.job WHERE state = 'active'`)).length,
    );
    await backend.child.kill();
  });
  backend.clock.set('+0');
  await backend.restart();
  const { items } = await backend.api.until(`/devices/${device.id}/readings`, (page) => page.items.length);
  expect(items.map(isTrue)).toEqual([true]);
});
