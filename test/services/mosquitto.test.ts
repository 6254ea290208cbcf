import { expect, test } from 'vitest';
import { connect, directDevice, serve } from '../support/backend.ts';
import { filled } from '../support/rubbish.ts';
import { startOpenMosquitto, startServices } from '../support/services.ts';
import { range } from '../support/wait.ts';

const sorted = async (api, id) => (await api.values(id)).sort((a, b) => a - b);

test('what Mosquitto acknowledged before and after a graceful restart is stored, though ingest comes later', async () => {
  const { mosquitto, env } = await startServices();
  const backend = await serve(env);
  const { id, publish, client } = await directDevice(backend, { reconnectPeriod: 50 });
  const send = (from) => Promise.all(range(100).map((n) => publish('telemetry', { values: { m: from + n } })));
  await send(0);
  await backend.child.stop();
  await send(100);
  await mosquitto.stop();
  await mosquitto.start();
  await send(200);
  await client.endAsync();
  await backend.restart();
  await expect.poll(() => sorted(backend.api, id)).toEqual(range(300));
});

test('while the queue is away, ingest leaves the rest with the broker, and a restart of that doubles nothing', async () => {
  const { mosquitto, redis, env } = await startServices();
  const backend = await serve(env);
  const { id, publish } = await directDevice(backend, { reconnectPeriod: 50 });
  await redis.stop();
  for (const n of range(80)) await publish('telemetry', filled(`{"values":{"m":${n}}`, ' ', '}'));
  await backend.child.says(/holding them/);
  await mosquitto.stop();
  await mosquitto.start();
  await publish('telemetry', { values: { m: 80 } });
  await redis.start();
  await expect.poll(() => sorted(backend.api, id), { timeout: 60_000 }).toEqual(range(81));
  expect(backend.child.stderr).not.toContain('ingest is full');
});

test('two connections of one device are shown, and a wrong password is logged', async () => {
  const backend = await serve((await startServices()).env);
  const { id, password } = await directDevice(backend, { clientId: 'one', reconnectPeriod: 50 });
  await connect(backend.brokerUrl, { username: id, password, clientId: 'two', reconnectPeriod: 50 });
  await backend.api.until(`/devices/${id}`, ({ warnings }) => warnings[0].includes('push each other out'));
  await backend.child.says(new RegExp(`${id}: two connections`));
  await expect(connect(backend.brokerUrl, { username: 'nobody', password })).rejects.toThrow();
  await backend.child.says(/refused an MQTT login.*password is wrong/);
});

test("deleted peers stay deleted at a broker that still lets them in, and a gateway's records stay unacknowledged", async () => {
  const url = await startOpenMosquitto();
  const [{ api, child }, client] = [await serve({ MQTT_URL: url }), await connect(url, {})];
  const acks = [];
  await client
    .on('message', (_, payload) => acks.push(...JSON.parse(payload).ranges))
    .subscribeAsync('wireloom/v1/gateways/g/acks');
  const send = async (seq) => {
    const publish = (topic, body) => client.publishAsync(`wireloom/v1/${topic}`, JSON.stringify(body), { qos: 1 });
    await publish('gateways/g/status', { v: 1, online: true, stream: 's' });
    await publish('gateways/g/records', { v: 1, stream: 's', seq, records: [[Date.now(), 'd', 'm', 1]] });
    await publish('devices/d/telemetry', { values: { m: 1 } });
  };
  await send(0);
  for (const id of ['d', 'g.d']) await api.until(`/devices/${id}`, ({ latest }) => latest.m);
  for (const path of ['/devices/d', '/gateways/g']) await api.ok('DELETE', path);
  await send(1);
  for (const kind of ['device', 'gateway']) await child.says(new RegExp(`ignoring the deleted ${kind}`));
  expect([await api.all('/devices'), await api.all('/gateways'), acks]).toEqual([[], [], [[0, 0]]]);
});
