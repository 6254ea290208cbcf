import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { beforeAll, expect, test } from 'vitest';
import { SoilBoard } from '../../edge/simulated/soil-board.ts';
import { ADMIN_KEY, Api } from '../support/api.ts';
import { directDevice, onTcp, runLink, serveEmbedded } from '../support/backend.ts';
import { range } from '../support/wait.ts';

let backend;
let api;
beforeAll(async () => {
  backend = await serveEmbedded();
  api = backend.api;
});

test('the stream passes what its filter names, from another process', async () => {
  const WIRELOOM_SECRET_KEY = readFileSync(join(backend.env.WIRELOOM_DATA_DIR, 'secret.key'), 'utf8');
  const other = await serveEmbedded({ DATABASE_URL: backend.databaseUrl(), WIRELOOM_SECRET_KEY }, ['--role', 'api']);
  const [wanted, unwanted] = [await directDevice(backend), await directDevice(backend)];
  const { events } = await other.api.events(`type=reading&device=${wanted.id}&metric=a`);
  await unwanted.publish('telemetry', { values: { a: 0 } });
  await wanted.publish(
    'telemetry',
    range(500).map((n) => ({ values: { a: `ä\n${n}`, b: 0 } })),
  );
  await expect.poll(() => events.map(({ value }) => value)).toEqual(range(500).map((n) => `ä\n${n}`));
});

test('the stream tells of errors, device state and commands', async () => {
  const { id } = await runLink(backend, {
    driver: 'telegram',
    tcp: await onTcp(new SoilBoard()),
    devices: [{ name: 'soil' }],
  });
  const { events } = await api.events(`device=${id}`);
  await api.command(id, 'sendval', { enabled: true });
  const expected = [
    { type: 'error', code: 3 },
    { type: 'device', needs: ['calibrate'] },
    { type: 'device', online: true },
    { type: 'command', status: 'failed' },
  ];
  await expect
    .poll(() => events)
    .toEqual(expect.arrayContaining(expected.map((event) => expect.objectContaining(event))));
});

test('the stream tells when a device comes, falls silent and comes back, and nothing of an import', async () => {
  const { id } = await api.post('/devices', { id: 'comes-and-goes' });
  const { events } = await api.events(`device=${id}`);
  const told = (...wanted) => expect.poll(() => events.map(({ value, online }) => value ?? online)).toEqual(wanted);
  await api.post(`/devices/${id}/import`, 'time,m\n2026-01-13T10:00Z,9\n');
  await api.post(`/devices/${id}/readings`, { values: { m: 1 } });
  await told(1, true);
  await api.ok('PATCH', `/devices/${id}`, { silenceLimit: 3 });
  await told(1, true, false);
  await api.post(`/devices/${id}/readings`, { values: { m: 2 } });
  await told(1, true, false, 2, true, false);
});

test("a stream by tag does not take a later device of a deleted one's name", async () => {
  for (const id of ['tagged-stays', 'tagged-goes']) {
    await api.post('/devices', { id });
    await api.ok('PATCH', `/devices/${id}`, { tags: ['cold'] });
  }
  const { events } = await api.events('type=reading&tag=cold');
  await api.ok('DELETE', '/devices/tagged-goes');
  await api.post('/devices', { id: 'tagged-goes' });
  await api.post('/devices/tagged-goes/readings', { values: { m: 1 } });
  await api.post('/devices/tagged-stays/readings', { values: { m: 2 } });
  await expect.poll(() => events.map(({ value }) => value)).toEqual([2]);
});

test('a reader that does not read is dropped', async () => {
  const { id } = await directDevice(backend);
  const socket = connect(backend.env.WIRELOOM_HTTP_PORT, '127.0.0.1').on('error', () => {});
  socket.write(`GET /api/v1/events HTTP/1.1\r\nHost: test\r\nAuthorization: Bearer ${ADMIN_KEY}\r\n\r\n`);
  await once(socket, 'readable');
  const megabyte = range(240).map(() => ({ values: { m: 'x'.repeat(4096) } }));
  for (const _ of range(20)) await api.post(`/devices/${id}/readings`, megabyte);
  let received = 0;
  await once(socket.on('data', (bytes) => (received += bytes.length)).resume(), 'close');
  expect(received).toBeLessThan(19e6);
});

test('revoking a key ends its streams', async () => {
  const { id, key } = await api.post('/keys', { name: 'reader', role: 'read' });
  const stream = await new Api(api.url, key).events();
  await api.ok('DELETE', `/keys/${id}`);
  await expect.poll(() => stream.ended).toBe(true);
});

const notify = (payload) => backend.database().query('SELECT pg_notify(name, $1)::text FROM event_channel', [payload]);

test('a notification that holds no events is passed over, and spoils no other', async () => {
  const device = await directDevice(backend);
  const { events } = await api.events(`type=command&device=${device.id}`);
  for (const payload of ['0 a {', '0 b {}', '0 c [null]', '0 d [{"type":"access"}]', '1 e [']) await notify(payload);
  await api.post(`/devices/${device.id}/commands`, { name: 'later' });
  await expect.poll(() => events.length).toBeGreaterThan(0);
  expect(events[0].status).toBe('queued');
});

test('an event that cannot be handled ends the streams, which may have missed others, and not the backend', async () => {
  const stream = await api.events('type=alarm');
  await notify('0 a [{"type":"alarm","data":{"device":5}}]');
  await expect.poll(() => stream.ended).toBe(true);
  expect((await api.request('GET', '/me')).status).toBe(200);
});

test('Prometheus gets rates, queue depth, commit lag and rejects', async () => {
  const { id, publish } = await directDevice(backend);
  await publish('telemetry', { values: { m: 1, bad: null } });
  await api.until(`/devices/${id}`, ({ latest }) => latest.m);
  const metrics = async () =>
    (await fetch(`${api.url}/metrics`, { headers: { authorization: `Bearer ${ADMIN_KEY}` } })).text();
  for (const name of ['readings_stored_total', 'set_aside_total', 'commit_lag_seconds_count'])
    await expect.poll(metrics).toMatch(new RegExp(`^wireloom_${name} [1-9]`, 'm'));
  expect(await metrics()).toMatch(/^wireloom_queue_depth\{queue="store"\} \d/m);
});
