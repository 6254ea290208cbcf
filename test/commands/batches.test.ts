import { beforeAll, expect, test } from 'vitest';
import { iso } from '../support/alarms.ts';
import { Api } from '../support/api.ts';
import { directDevice, serve, uniqueName } from '../support/backend.ts';
import { expectStatus } from '../support/customers.ts';
import { addFirmware } from '../support/firmware.ts';
import { plainGateway } from '../support/plain-gateway.ts';
import { setPower, tasmotaPlug } from '../support/tasmota.ts';
import { range, until } from '../support/wait.ts';

let backend;
let api;
beforeAll(async () => {
  backend = await serve();
  api = backend.api;
});

/** Direct devices with one tag, which answer when they are told to. */
async function fleetOf(count) {
  const [tag, got] = [uniqueName('tag'), []];
  const devices = await Promise.all(range(count).map(() => directDevice(backend)));
  for (const device of devices) {
    await api.patch(`/devices/${device.id}`, { tags: [tag] });
    device.client.on('message', (_, payload) => {
      const { id, name } = JSON.parse(payload);
      got.push({ device: device.id, name, answer: (status) => device.publish('results', { id, status }) });
    });
    await device.client.subscribeAsync(device.topic('commands'), { qos: 1 });
  }
  return { tag, devices, got, ids: devices.map(({ id }) => id).sort() };
}

const start = (body) => api.post('/command-batches', { name: 'reset', ...body });
const shows = ({ id }, wanted) => api.until(`/command-batches/${id}`, (batch) => [expect(batch).toMatchObject(wanted)]);

test.concurrent('a dry run lists the devices and sends nothing, and one that refuses fails unsent', async () => {
  const tags = [uniqueName('tag')];
  const [plug, sensor] = [await tasmotaPlug(backend, { tags }), await addFirmware(backend, 'senml')];
  await api.patch(sensor.path, { tags });
  const body = { tag: tags[0], ...setPower(1), maxFailures: 1 };
  expect(await api.post('/command-batches?dryRun', body)).toEqual({
    devices: [plug.id],
    refused: [{ device: sensor.id, reason: expect.stringContaining('has no command "set"') }],
  });
  await expectStatus(400, api, 'POST', '/command-batches?dryRun', { ...body, at: '2020-01-01T00:00:00Z' });
  expect(await api.all(`/commands?tag=${tags}`)).toEqual([]);
  const batch = await start(body);
  await shows(batch, { status: 'finished', total: 2, counts: { succeeded: 1, failed: 1, queued: 0 } });
  expect(await api.all(`/commands?batch=${batch.id}&status=failed`)).toMatchObject([
    {
      batch: batch.id,
      deliveries: 0,
      error: { name: 'NOT_SENT' },
      requestedBy: `batch ${batch.id} (WIRELOOM_ADMIN_KEY)`,
    },
  ]);
});

test.concurrent('no more run at once than its limit, and a single command passes them', async ({ expect }) => {
  const { tag, got, ids } = await fleetOf(5);
  const batch = await start({ tag, concurrency: 2 });
  await until(() => got.length >= 2);
  const waiting = ids.find((id) => !got.some(({ device }) => device === id));
  await api.post(`/devices/${waiting}/commands`, { name: 'urgent' });
  await expect.poll(() => got.map(({ name }) => name)).toEqual(['reset', 'reset', 'urgent']);
  await got[0].answer('succeeded');
  await shows(batch, { counts: { succeeded: 1, sent: 2, queued: 2 } });
  expect(await api.post(`/command-batches/${batch.id}/cancel`)).toMatchObject({
    status: 'cancelled',
    counts: { sent: 2, cancelled: 2 },
  });
});

test.concurrent('it stops after so many failures', async () => {
  const { tag, got } = await fleetOf(4);
  const batch = await start({ tag, concurrency: 1, maxFailures: 2 });
  for (const [n, status] of ['failed', 'succeeded', 'unknown'].entries())
    await (await until(() => got[n])).answer(status);
  await shows(batch, {
    status: 'stopped',
    counts: { failed: 1, succeeded: 1, unknown: 1, cancelled: 1 },
    finishedAt: expect.any(String),
  });
  expect(got).toHaveLength(3);
});

test.concurrent('a device that is away takes no place, and gets its batches in their order', async ({ expect }) => {
  const { tag, devices, got, ids } = await fleetOf(2);
  const away = devices.find(({ id }) => id === ids[0]);
  await away.publish('status', { online: false });
  await until(
    async () =>
      (await backend.database().query('SELECT FROM device WHERE id = $1 AND NOT present', [away.id])).rowCount,
  );
  const brief = await start({ device: away.id, name: 'brief', ttl: 1 });
  const first = await start({ tag, name: 'first', concurrency: 1 });
  await until(() => got[0]);
  await start({ device: [away.id], name: 'second' });
  await shows(brief, { status: 'finished', counts: { expired: 1 } });
  await away.publish('status', {});
  await api.post(`/devices/${away.id}/commands`, { name: 'single' });
  await until(() => got[1]);
  await got[0].answer('succeeded');
  await expect.poll(() => got.slice(1).map(({ name }) => name)).toEqual(['single', 'first', 'second']);
  await shows(first, { counts: { succeeded: 1, sent: 1 } });
});

test.concurrent("a gateway gets few of a batch's commands at a time", async () => {
  const gateway = await plainGateway(backend);
  await gateway.send(
    0,
    range(40).map((n) => [Date.now(), `d${n}`, 't', 1]),
  );
  await gateway.publish('status', { v: 1, online: true, stream: 's' });
  const batch = await start({ gateway: gateway.id });
  await shows(batch, { counts: { sent: 16, queued: 24 } });
});

test.concurrent('a command and a batch wait for their `at`, and hold up nothing', async () => {
  const { tag, got, ids } = await fleetOf(1);
  const [at, far] = [iso(Date.now() + 2000), iso(Date.now() + 86_400_000)];
  const later = await api.post(`/devices/${ids[0]}/commands`, { name: 'later', at: far, ttl: 10 });
  expect(later).toMatchObject({ at: far, expiresAt: iso(Date.parse(far) + 10_000) });
  const parked = await start({ tag, at: far });
  await api.post(`/devices/${ids[0]}/commands`, { name: 'soon', at });
  await start({ tag, name: 'soon', at });
  await until(() => got.length === 2);
  for (const { history } of await api.all(`/commands?tag=${tag}&name=soon`)) expect(history[1].time >= at).toBe(true);
  await shows(parked, { status: 'queued' });
  await api.post(`/command-batches/${parked.id}/cancel`);
  await shows(parked, { finishedAt: expect.any(String) });
  expect(await api.all(`/commands?tag=${tag}&status=queued&from=-1h`)).toMatchObject([{ id: later.id }]);
  expect(await api.all(`/commands?tag=${tag}&to=-1h`)).toEqual([]);
});

test.concurrent("one's open batches count only against oneself, and the newer ones look less often", async () => {
  const [{ id: device }, name] = [await directDevice(backend), uniqueName('eager')];
  const eager = new Api(api.url, (await api.post('/keys', { name, role: 'command' })).key);
  const [body, db] = [{ device, name: 'reset' }, backend.database()];
  await db.query(
    `INSERT INTO command_batch (id, settings, requested_by, created_at, due_at, expires_at)
     SELECT gen_random_uuid(), jsonb_build_object('at', now() + interval '1 day'), $1, now(), now(), now() + interval '2 days'
     FROM generate_series(1, 999)`,
    [name],
  );
  await db.query('UPDATE device SET present = false WHERE id = $1', [device]);
  const { id } = await eager.post('/command-batches', body);
  await expectStatus(429, eager, 'POST', '/command-batches', body);
  await start(body);
  const isPaused = `SELECT FROM command_batch WHERE id = $1 AND due_at >= created_at + interval '30 s'`;
  await until(async () => (await db.query(isPaused, [id])).rowCount, 25_000);
});

test.concurrent('a repeated Idempotency-Key gives the same batch', async () => {
  const { tag } = await fleetOf(1);
  const send = (name) => api.request('POST', '/command-batches', { tag, name }, { 'idempotency-key': tag });
  const [first, second] = await Promise.all([send('reset'), send('reset')]);
  expect([first.status, second.body.id, (await send('other')).status]).toEqual([202, first.body.id, 409]);
});

test.concurrent.each([
  [{}, 'needs one of device, gateway, tag, customer and all'],
  [{ tag: 'none' }, 'no device is selected'],
  [{ device: ['none'] }, 'device: there is no device "none"'],
  [{ tag: 'a', all: true }, 'all does not go with'],
  [{ tag: 'a', at: '2020-01-01T00:00:00Z' }, 'at: is further in the past than the ttl allows'],
  [{ tag: 'a', at: '2030-01-01 10:00' }, 'at: must be a time'],
])('%j is refused', async (body, reason) => {
  expect((await expectStatus(400, api, 'POST', '/command-batches', { name: 'reset', ...body })).detail).toContain(
    reason,
  );
});
