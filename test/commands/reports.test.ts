import { beforeAll, expect, test } from 'vitest';
import { withOpenCommands } from '../../src/commands/reports.ts';
import { directDevice, serve } from '../support/backend.ts';
import { until } from '../support/wait.ts';

let backend;
let api;
beforeAll(async () => {
  backend = await serve();
  api = backend.api;
});

async function commanded(body = {}) {
  const device = await directDevice(backend);
  const received = [];
  device.client.on('message', (_, payload) => received.push(JSON.parse(payload)));
  await device.client.subscribeAsync(device.topic('commands'), { qos: 1 });
  const { id } = await api.post(`/devices/${device.id}/commands`, { name: 'blink', params: { times: 3 }, ...body });
  await until(() => received[0]);
  return { device, received, id, report: (report) => device.publish('results', { id, ...report }) };
}

test('a direct device gets its command once, and answers on another topic', async () => {
  const { id, received, report } = await commanded();
  await report({ status: 'failed', error: { code: 7, name: 'NO_LED', description: 'it has none' } });
  expect(await api.get(`/commands/${id}?wait=20`)).toMatchObject({ status: 'failed', error: { code: 7 } });
  expect(received).toMatchObject([{ id, name: 'blink', params: { times: 3 } }]);
});

test('a result that overtakes earlier reports stands, and the queue goes on', async () => {
  const { id, device, received, report } = await commanded();
  await report({ status: 'succeeded', result: 1 });
  await api.get(`/commands/${id}?wait=20`);
  for (const status of ['unknown', 'failed', 'acknowledged']) await report({ status });
  const command = await api.until(`/commands/${id}`, ({ history }) => history.length === 4);
  expect([command.result, command.history.map(({ status }) => status)]).toEqual([
    1,
    ['queued', 'sent', 'acknowledged', 'succeeded'],
  ]);
  await api.post(`/devices/${device.id}/commands`, { name: 'next' });
  await expect.poll(() => received.at(-1).name).toBe('next');
});

test('an unanswered command becomes unknown, and a late true result replaces that', async () => {
  const { id, report } = await commanded({ ttl: 1.5 });
  expect((await api.get(`/commands/${id}?wait=30`)).status).toBe('unknown');
  await report({ status: 'succeeded' });
  expect((await api.until(`/commands/${id}`, ({ status }) => status === 'succeeded')).error).toBeNull();
});

test("a device cannot answer another's command", async () => {
  const [{ id }, stranger] = [await commanded(), await directDevice(backend)];
  await stranger.publish('results', { id, status: 'succeeded' });
  await api.until(`/set-aside?device=${stranger.id}`, ({ items }) => items.length);
  expect((await api.get(`/commands/${id}`)).status).toBe('sent');
});

test('a direct device may announce its commands', async () => {
  const { id, publish } = await directDevice(backend);
  await publish('status', {
    commands: [{ name: 'mode', params: { type: 'object', properties: { to: { enum: ['eco', 'full'] } } } }],
  });
  await api.until(`/devices/${id}`, ({ commands }) => commands.length);
  expect(
    (await api.request('POST', `/devices/${id}/commands`, { name: 'mode', params: { to: 'x' } })).body.detail,
  ).toBe('to must be one of eco, full');
});

test('only a device with an open command needs a job when it logs in', async () => {
  const [{ device }, idle] = [await commanded(), await directDevice(backend)];
  expect(await withOpenCommands(backend.database(), [idle.id, device.id])).toEqual([device.id]);
});
