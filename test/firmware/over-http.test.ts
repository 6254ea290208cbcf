import { request } from 'node:http';
import { json } from 'node:stream/consumers';
import { gzipSync } from 'node:zlib';
import { InfluxDB, Point, setLogger } from '@influxdata/influxdb-client';
import { beforeAll, expect, test } from 'vitest';
import { parse } from 'yaml';
import { formatsOf } from '../../src/contract/formats.ts';
import { ADMIN_KEY, Api } from '../support/api.ts';
import { serve } from '../support/backend.ts';
import { addFirmware, comparable, STOCK_MESSAGES } from '../support/firmware.ts';
import { runCli } from '../support/processes.ts';
import { range } from '../support/wait.ts';

let backend;
let api;
beforeAll(async () => {
  backend = await serve();
  api = backend.api;
});

const NOON = 1768305600;
async function write(
  hub,
  body,
  query = '',
  headers = { authorization: `Token ${hub.password}` },
  path = '/api/v2/write',
) {
  const response = await fetch(`${api.url}${path}?${query}`, { method: 'POST', headers, body });
  return { status: response.status, body: await response.json().catch(() => undefined) };
}
const uplink = (n, more = {}) => ({
  deduplicationId: `id-${n}`,
  deviceInfo: { deviceName: `node ${n}` },
  data: 'AC0=',
  object: { m: n },
  ...more,
});

test.each(STOCK_MESSAGES.filter(({ path }) => path))('$name is stored once, however often it comes', async (stock) => {
  const hub = await addFirmware(backend, stock.format);
  const filled = (text) =>
    text
      .replace('{id}', hub.id)
      .replace('{password}', hub.password)
      .replace('{basic}', btoa(`${hub.id}:${hub.password}`));
  const headers = JSON.parse(filled(JSON.stringify(stock.headers)));
  const body = headers['Content-Encoding'] ? gzipSync(stock.payload) : stock.payload;
  const send = async () => (await fetch(api.url + filled(stock.path), { method: 'POST', headers, body })).status;
  const statuses = [...(await Promise.all(range(4).map(send))), await send()];
  expect(new Set(statuses)).toEqual(new Set([stock.format === 'influx' ? 204 : 201]));
  expect(comparable(await hub.readings())).toEqual(comparable(stock.expected));
  expect(await api.get(hub.path)).toMatchObject({ online: true, devices: 1 });
  expect(await api.get(`/devices/${hub.id}.shed`)).toMatchObject({ online: true, format: stock.format, label: null });
});

test('a device posts in its own format, and takes no commands', async () => {
  const sensor = await addFirmware(backend, 'senml');
  const pack = [{ bt: NOON, n: 't', u: 'Cel', v: 4.5 }];
  expect((await sensor.post(pack)).body).toEqual({ stored: 1, duplicates: 0, setAside: 0, reasons: [] });
  expect((await sensor.post(pack)).body).toMatchObject({ stored: 0, duplicates: 1 });
  expect((await sensor.post({ values: { t: 1 } })).status).toBe(400);
  expect(await sensor.setAside()).toMatchObject([{ raw: '{"values":{"t":1}}', topic: null }]);
  expect((await api.get(sensor.path)).latest).toEqual({
    t: { time: '2026-01-13T12:00:00.000Z', value: 4.5, unit: 'Cel' },
  });
  expect((await api.request('POST', `${sensor.path}/commands`, { name: 'on' })).body.detail).toMatch(/offers none/);

  const plain = await addFirmware(backend, 'json');
  await plain.post('4.5', 'topic=shed/t');
  await plain.post('4.5', 'topic=shed/t');
  expect((await plain.post('{"a": nan, "b": 1, "c": 12345678901234567891}')).body).toMatchObject({
    stored: 1,
    setAside: 2,
  });
  expect(await api.values(plain.id, 'shed.t')).toEqual([4.5, 4.5]);
  expect(await plain.setAside()).toMatchObject([{ count: 2, reason: 'a: nan is not a finite number (and 1 more)' }]);
});

test('a value may come back within one second, but not twice in a row', async () => {
  const door = await addFirmware(backend, 'json');
  for (const open of [1, 1, 0, 1, 1]) await door.post({ ts: NOON, open });
  expect([await api.values(door.id), (await api.get(door.path)).latest.open.value]).toEqual([[1, 0, 1], 1]);
});

test('what Zigbee2MQTT changes under an old last_seen is stored once, when it is heard', async () => {
  const [began, hub] = [Date.now(), await addFirmware(backend, 'zigbee2mqtt')];
  for (const occupancy of [true, false, false, true, false])
    await hub.post({ occupancy, battery: 90, last_seen: NOON * 1000 }, 'topic=hall');
  expect(comparable(await hub.readings(), began).map(({ metric, time, value }) => [metric, time, value])).toEqual([
    ['battery', '2026-01-13T12:00:00.000Z', 90],
    ['occupancy', '2026-01-13T12:00:00.000Z', 1],
    ['occupancy', 'arrival', 0],
  ]);
});

test("a webhook does not fail for one device's fault, only for a body in another format", async () => {
  const hub = await addFirmware(backend, 'chirpstack');
  const answers = [
    await hub.post(uplink(1), 'event=join'),
    await hub.post(uplink(2, { object: undefined }), 'event=up'),
    await hub.post({ end_device_ids: {} }, 'event=up'),
    await hub.post(`"${'x'.repeat(2 ** 20)}"`, 'event=up'),
  ];
  expect(answers.map(({ status }) => status)).toEqual([201, 201, 400, 413]);
  expect(await hub.setAside()).toMatchObject([
    { device: null, raw: '{"end_device_ids":{}}', reason: expect.stringContaining('"deviceInfo"') },
    { device: expect.stringContaining('node-2'), reason: expect.stringContaining('codec') },
  ]);
});

test("a password opens only its own login's route", async () => {
  const [hub, other, device] = await Promise.all(['influx', 'chirpstack', 'json'].map((f) => addFirmware(backend, f)));
  const agent = await api.post('/gateways', { id: 'agent' });
  const status = async (key, method, path) =>
    (await new Api(api.url, key).request(method, path, method === 'GET' ? undefined : 'm v=1')).status;
  expect([
    await status(other.password, 'POST', `${hub.path}/readings`),
    await status(device.password, 'POST', `/gateways/${device.id}/readings`),
    await status(hub.password, 'POST', `/devices/${hub.id}/readings`),
    await status(hub.password, 'GET', '/devices'),
    (await write(other, 'm v=1')).status,
    (await write({ password: ADMIN_KEY }, 'm v=1')).status,
    (await write(hub, 'm v=1', '', {})).status,
  ]).toEqual(range(7).map(() => 401));
  expect(await status(agent.password, 'POST', '/gateways/agent/readings')).toBe(400);
  expect(await status(ADMIN_KEY, 'POST', `${hub.path}/readings`)).toBe(201);
  await api.ok('DELETE', `${hub.path}/password`);
  expect(await write(hub, 'm v=1')).toMatchObject({ status: 401, body: { code: 'unauthorized' } });
  expect((await api.request('POST', '/devices', { id: 'x', format: 'influx' })).body.detail).toMatch(/format.*tasmota/);
});

test('line protocol comes with any of its logins and precisions', async () => {
  const hub = await addFirmware(backend, 'influx');
  const ways = [
    [`precision=s&u=any&p=${hub.password}`, {}, NOON],
    ['precision=ms', { authorization: `Token ${hub.id}:${hub.password}` }, NOON * 1000],
    ['precision=u', { authorization: `Bearer ${hub.password}` }, `${NOON}000000`],
    ['precision=', { authorization: `Basic ${btoa(`:${hub.password}`)}` }, `${NOON}000000000`],
    ['precision=h', undefined, NOON / 3600],
  ];
  for (const [n, [query, headers, time]] of ways.entries())
    expect((await write(hub, `m v${n}=${n} ${time}`, query, headers, '/write')).status).toBe(204);
  expect(await hub.readings()).toEqual(
    range(5).map((value) => ({ device: 'm', metric: `m.v${value}`, time: '2026-01-13T12:00:00.000Z', value })),
  );
  expect(await write(hub, 'm v=1 1', 'precision=days')).toMatchObject({ status: 400, body: { code: 'invalid' } });
  expect((await write(hub, '')).status).toBe(204);
});

test('a bad line is named as clients expect, and costs no other', async () => {
  const hub = await addFirmware(backend, 'influx');
  const { status, body } = await write(hub, `m v=1\nm v=\nm v=2,w=nan\nm v=3 ${NOON}\nm v=4`);
  expect([status, body.error, body.message]).toEqual([
    400,
    body.message,
    expect.stringMatching(/^partial write: .*dropped=3$/),
  ]);
  expect(await api.values(`${hub.id}.m`)).toEqual([1, 2, 4]);
  expect((await hub.setAside()).map(({ raw }) => raw).sort()).toEqual(['m v=', `m v=2,w=nan\nm v=3 ${NOON}`]);
});

test('a line that is not UTF-8 is refused alone, and logged', async () => {
  const hub = await addFirmware(backend, 'influx');
  const body = Buffer.concat([Buffer.from('m,host=Küche v=1\n', 'latin1'), Buffer.from('m,host=a s="voilà"')]);
  expect((await hub.post(body)).body).toMatchObject({ stored: 1, reasons: ['the message is not UTF-8'] });
  expect(await hub.readings()).toMatchObject([{ device: 'a', value: 'voilà' }]);
  await backend.child.says(new RegExp(`set aside from ${hub.id}: the message is not UTF-8`));
});

test('equal values within a millisecond are all kept, and a batch that is cut anew adds nothing', async () => {
  const hub = await addFirmware(backend, 'influx');
  const lines = range(30_000).map(
    (n) => `vibration,host=press,axis=x g=${n % 2} ${BigInt(NOON) * 10n ** 9n + BigInt(n * 100_000)}`,
  );
  const whole = lines.join('\n');
  expect(whole.length).toBeGreaterThan(2 ** 20);
  expect((await write(hub, lines.slice(100, 5005).join('\n'))).status).toBe(204);
  expect((await hub.post(whole)).body).toMatchObject({ stored: 30_000 - 4905, duplicates: 4905 });
  expect(await api.values(`${hub.id}.press`)).toEqual(range(30_000).map((n) => n % 2));
});

test("InfluxDB's own client writes, and understands a refusal", async () => {
  const hub = await addFirmware(backend, 'influx');
  const writer = (token) =>
    new InfluxDB({ url: api.url, token }).getWriteApi('org', 'bucket', 'ms', {
      gzipThreshold: 0,
      maxRetries: 0,
    });
  const odd = 'a b,c=d "é"';
  const good = writer(hub.password);
  good.writePoint(
    new Point('air quality')
      .tag('host', odd)
      .tag('room', odd)
      .floatField(odd, -1.5e-7)
      .intField('i', -3)
      .uintField('u', 4)
      .booleanField('b', true)
      .stringField('s', `${odd}\\\nnext`)
      .timestamp(NOON * 1000),
  );
  await good.close();
  const [device] = await api.all(`/devices?gateway=${hub.id}`);
  const series = '{room=a b\\,c\\=d "é"}';
  expect([
    device.label,
    Object.fromEntries(Object.entries(device.latest).map(([name, { value }]) => [name, value])),
  ]).toEqual([
    odd,
    {
      [`air quality.${odd}${series}`]: -1.5e-7,
      [`air quality.i${series}`]: -3,
      [`air quality.u${series}`]: 4,
      [`air quality.b${series}`]: 1,
      [`air quality.s${series}`]: `${odd}\\\nnext`,
    },
  ]);
  setLogger({ error() {}, warn() {} });
  const bad = writer('wrong');
  bad.writeRecord('m v=1');
  await expect(bad.close()).rejects.toMatchObject({ statusCode: 401, code: 'unauthorized' });
});

test('long names stay apart, and a hub has only so many devices', async () => {
  const [hub, lora] = [await addFirmware(backend, 'influx'), await addFirmware(backend, 'chirpstack')];
  const lines = ['a', 'b', 'c'.repeat(1024)].map((end) => `m,host=h,path=${'x'.repeat(200)}${end} v=1`);
  expect((await hub.post(lines.join('\n'))).body).toMatchObject({ stored: 2, setAside: 1 });
  expect(Object.keys((await api.get(`/devices/${hub.id}.h`)).latest).map(({ length }) => length)).toEqual([128, 128]);

  const fill = `INSERT INTO device (id, gateway_id) SELECT $1 || '.' || n, $1 FROM generate_series(2, 10000) n`;
  await backend.database().query(fill, [lora.id]);
  expect([(await lora.post(uplink(1))).body.stored, await lora.post(uplink(2))]).toMatchObject([
    1,
    { status: 201, body: { stored: 0, reasons: ['the gateway already has 10000 devices'] } },
  ]);
  await api.ok('DELETE', lora.path);
  expect(await lora.setAside()).toEqual([]);
});

test("the command line prints each firmware's settings with a login that works", async () => {
  const env = { ...backend.env, WIRELOOM_PUBLIC_MQTT_URL: 'mqtts://iot.example.com', WIRELOOM_PUBLIC_HTTP_PORT: 81 };
  const printed = {};
  for (const kind of ['device', 'gateway']) {
    for (const format of formatsOf(kind).slice(kind === 'gateway' ? 1 : 0)) {
      const { stdout, stderr } = await runCli([kind, 'add', `cli-${format}`, '--format', format], { env });
      const own = new Api(api.url, /wlp_\w+/.exec(stdout)[0]);
      const { status } = await own.request('POST', `/${kind}s/cli-${format}/readings`, '');
      expect([stderr, status]).toEqual(['', format === 'wireloom' ? 400 : 201]);
      printed[format] = stdout;
    }
  }
  expect(printed.tasmota).toMatch(
    /MqttHost iot.example.com; MqttPort 8883;.* FullTopic wireloom\/v1\/devices\/cli-tasmota\/tasmota\/%prefix%\/;/,
  );
  expect(parse(printed.zigbee2mqtt).mqtt).toMatchObject({
    server: 'mqtts://iot.example.com',
    base_topic: 'wireloom/v1/gateways/cli-zigbee2mqtt/zigbee2mqtt',
  });
  const overWebSocket = { env: { ...env, WIRELOOM_PUBLIC_MQTT_URL: 'wss://iot.example.com/mqtt' } };
  expect((await runCli(['device', 'add', 'far', '--format', 'shelly'], overWebSocket)).stderr).toMatch(/cannot use/);
  expect(printed.chirpstack).toContain('http://iot.example.com:81/api/v1/gateways/cli-chirpstack/readings');
});

test('the settings name the backend as its caller has, with the TLS of a proxy', async () => {
  const add = (id, headers) =>
    new Promise((resolve) => {
      const options = { method: 'POST', headers: { authorization: `Bearer ${ADMIN_KEY}`, ...headers } };
      request(`${backend.api.url}/api/v1/devices`, options, (answer) => resolve(json(answer))).end(`{"id": "${id}"}`);
    });
  const behind = await add('behind-proxy', { host: 'iot.example', origin: 'https://iot.example' });
  expect(behind.settings).toContain(`Broker: ${backend.brokerUrl.replace('127.0.0.1', 'iot.example')}\n`);
  expect(behind.settings).toContain('URL: https://iot.example/api/v1/devices/behind-proxy/readings\n');
  const local = await add('from-elsewhere', { origin: 'https://other.example' });
  expect([behind.warnings, local.warnings]).toEqual([[], [expect.stringContaining('only on this machine')]]);
  expect(local.settings).toContain(`URL: ${backend.api.url}/api/v1/`);
});

test('a clock that is ahead is not believed after a restart either', async () => {
  const first = await serve();
  const { post, id } = await addFirmware(first, 'json');
  await post({ t: 1 });
  await first.child.stop();
  const again = await serve(first.env);
  await again.api.post(`/devices/${id}/readings`, { ts: Date.now() + 1_800_000, t: 2 });
  const { time, value } = (await again.api.all(`/devices/${id}/readings`)).at(-1);
  expect([value, Date.parse(time) <= Date.now()]).toEqual([2, true]);
});
