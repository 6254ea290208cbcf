import { once } from 'node:events';
import { connect as connectTcp } from 'node:net';
import { brotliCompressSync, deflateSync, gzipSync } from 'node:zlib';
import { generate, parser } from 'mqtt-packet';
import { beforeAll, expect, test } from 'vitest';
import { ADMIN_KEY } from '../support/api.ts';
import { connect, directDevice, serve, uniqueName } from '../support/backend.ts';
import { defer } from '../support/cleanup.ts';
import { filled, HEAVY, nested } from '../support/rubbish.ts';
import { query } from '../support/services.ts';
import { range, until } from '../support/wait.ts';

let backend;
let api;
beforeAll(async () => {
  backend = await serve({ NODE_OPTIONS: '--max-old-space-size=256' });
  api = backend.api;
});

async function plainGateway() {
  const { id, password } = await api.post('/gateways', { id: uniqueName('gw') });
  const client = await connect(backend.brokerUrl, { username: id, password });
  const acknowledged = [];
  client.on('message', (_, payload) => acknowledged.push(...JSON.parse(payload).ranges));
  await client.subscribeAsync(`wireloom/v1/gateways/${id}/acks`);
  const send = (seq, records) =>
    client.publishAsync(
      `wireloom/v1/gateways/${id}/records`,
      `{"v":1,"stream":"s","seq":${seq},"records":[${records}]}`,
      { qos: 1 },
    );
  return { id, send, acknowledged };
}

function socketTo(url) {
  const socket = connectTcp(Number(new URL(url).port), '127.0.0.1').on('error', () => {});
  defer(() => socket.destroy());
  return socket;
}

test('half a million bad items leave a few examples, a count, and the message', async () => {
  const [{ id, publish }, body] = [await directDevice(backend), HEAVY['a list of zeros']()];
  await publish('telemetry', body);
  const { setAside } = await api.until(`/devices/${id}/stats`, (stats) => stats.setAside);
  const rows = await api.all(`/set-aside?device=${id}`);
  expect(setAside).toBe(JSON.parse(body).length);
  expect(rows.map(({ count, raw }) => [count, raw === body || raw])).toEqual([
    [setAside - 5, true],
    ...Array(5).fill([1, '0']),
  ]);
  expect((await api.request('POST', `/devices/${id}/readings`, body)).body).toMatchObject({ status: 400, setAside });
});

test("a gateway's bad records share rows, and are counted once however they are sent again", async () => {
  const { id, send, acknowledged } = await plainGateway();
  await send(0, range(300));
  await send(200, range(400).slice(200));
  await until(() => acknowledged.some(([, last]) => last === 399));
  const rows = await api.all(`/set-aside?gateway=${id}`);
  expect(rows.length).toBe(201);
  expect(rows.flatMap(({ raw }) => raw.split('\n').map(Number)).sort((a, b) => a - b)).toEqual(range(400));
  expect(rows.reduce((total, { count }) => total + count, 0)).toBe(400);
});

test('a forged marker is set aside, however often it comes, and others store on', async () => {
  const [odd, healthy] = [await plainGateway(), await plainGateway()];
  await Promise.all(
    range(1100).map((seq) => odd.send(seq, `[${Date.now()},"d","m",{"\\u0000inexact":{"toString":1}}]`)),
  );
  await healthy.send(0, `[${Date.now()},"d","m",1]`);
  await expect.poll(() => api.values(`${healthy.id}.d`)).toEqual([1]);
  await api.until(`/devices/${odd.id}.d/stats`, ({ setAside }) => setAside === 1100);
});

test.each([
  ['flood', range(10).map(() => filled('{"values":{"m":1}', ' ', '}')), 10],
  ['new-metrics', [JSON.stringify({ values: Object.fromEntries(range(2500).map((n) => [`m${n}`, 1])) })], 2500],
])('while a device with its %s waits for the database, others are stored', async (name, bodies, count) => {
  // One pair of devices in 256 shares a lock; these do not.
  const [heavy, calm] = [await directDevice(backend, {}, name), await directDevice(backend, {}, `beside-${name}`)];
  await heavy.publish('telemetry', { values: { m: 1 } });
  await api.until(`/devices/${heavy.id}/stats`, ({ readings }) => readings === 1);
  await backend.database().transaction(async (tx) => {
    await tx.query('SELECT FROM head WHERE device_id = $1 FOR UPDATE', [heavy.id]);
    await Promise.all(bodies.map((body) => heavy.publish('telemetry', body)));
    await calm.publish('telemetry', { values: { m: 1 } });
    await expect.poll(() => api.values(calm.id), { timeout: 20_000 }).toEqual([1]);
  });
  await api.until(`/devices/${heavy.id}/stats`, ({ readings }) => readings === count + 1);
});

test("a burst beyond a device's share keeps its order, in the readings and in the PUBACKs", async () => {
  const [{ id, publish }, acknowledged] = [await directDevice(backend), []];
  await Promise.all(
    range(3000).map((m) => publish('telemetry', { time: 1.77e9, values: { m } }).then(() => acknowledged.push(m))),
  );
  await api.until(`/devices/${id}/stats`, ({ readings }) => readings === 3000);
  expect([acknowledged, await api.values(id)]).toEqual([range(3000), range(3000)]);
  expect((await api.get(`/devices/${id}`)).latest.m.value).toBe(2999);
});

test('posted bodies do not pile up while the database holds them back', async () => {
  const [{ id }, statuses] = [await api.post('/devices', { id: uniqueName('dev') }), []];
  const body = filled('{"values":{"m":1}', ' ', '}');
  let posts;
  await backend.database().transaction(async (tx) => {
    await tx.query('LOCK TABLE device');
    posts = range(40).map(async () =>
      statuses.push((await api.request('POST', `/devices/${id}/readings`, body)).status),
    );
    await expect.poll(() => statuses, { timeout: 8000 }).toEqual(Array(8).fill(503));
  });
  await Promise.all(posts);
  expect((await api.get(`/devices/${id}/stats`)).readings).toBe(32);
});

test("one gateway's many gaps, holes and units leave the fleet's lists working", async () => {
  const { id, send } = await plainGateway();
  await query(
    backend.databaseUrl(),
    `INSERT INTO stream SELECT '${id}', 'old', range_agg(int8range(2 * n, 2 * n + 1)), '{}' FROM generate_series(1, 40000) n`,
  );
  const gap = (n) => ({
    type: 'gap',
    time: 0,
    reason: 'r',
    range: { stream: 'old', first: n, last: 80_000, from: 0, to: 0 },
  });
  const units = Object.fromEntries(range(10_000).map((n) => [`m${n}`, `u${n}`]));
  await send(
    0,
    [
      ...range(2000).map(gap),
      { type: 'device', time: 0, device: 'd', driver: 'x', link: 'l', units },
      ...Object.keys(units).map((metric) => [Date.now(), 'd', metric, 1]),
    ].map((record) => JSON.stringify(record)),
  );
  expect(await api.until(`/gateways/${id}`, ({ gaps }) => gaps)).toMatchObject({ gaps: 2000, lostRecords: 40_001 });
  expect((await api.get(`/devices?gateway=${id}`)).items[0].latest.m9999.unit).toBe('u9999');
});

test('a connection holds 100 subscriptions, and may exchange them', async () => {
  const { client, topic } = await directDevice(backend);
  await client.subscribeAsync(range(100).map(topic));
  await expect(client.subscribeAsync(topic('more'))).rejects.toThrow('Subscribe error');
  await client.unsubscribeAsync(topic(0));
  expect(await client.subscribeAsync(topic('more'))).toMatchObject([{ qos: 0 }]);
});

test('a stream with too many holes is turned away unacknowledged', async () => {
  const { id, send, acknowledged } = await plainGateway();
  const holes = (count) => `(SELECT range_agg(int8range(2 * n, 2 * n + 1)) FROM generate_series(1, ${count}) n)`;
  await query(backend.databaseUrl(), `INSERT INTO stream VALUES ('${id}', 's', ${holes(49_000)}, '{}')`);
  await send(1e6, `[${Date.now()},"d","m",1]`);
  await until(() => acknowledged.length);
  await query(backend.databaseUrl(), `UPDATE stream SET stored = ${holes(55_000)} WHERE owner = '${id}'`);
  await send(2e6, `[${Date.now()},"d","m",2]`);
  await api.until(`/set-aside?gateway=${id}`, ({ items }) => items[0].reason.includes('holes'));
  expect([await api.values(`${id}.d`), acknowledged]).toEqual([[1], [[1e6, 1e6]]]);
});

test('nan spoils only its own value', async () => {
  const { id, publish } = await directDevice(backend);
  await publish('telemetry', '{"values":{"t":4.5,"h":nan}}');
  await expect.poll(() => api.values(id)).toEqual([4.5]);
  expect(await api.all(`/set-aside?device=${id}`)).toMatchObject([
    { reason: 'h: nan is not a finite number', raw: '{"values":{"h":nan}}' },
  ]);
});

test('a mean too small for a double is 0', async () => {
  const { id } = await api.post('/devices', { id: uniqueName('tiny') });
  await api.post(
    `/devices/${id}/readings`,
    [5e-324, 0, 0].map((m) => ({ time: '2026-01-01T00:00:00Z', values: { m } })),
  );
  expect((await api.get(`/devices/${id}/stats`)).metrics.m).toMatchObject({ mean: 0, max: 5e-324 });
  for (const bucket of ['1s', '1d'])
    expect((await api.get(`/devices/${id}/series?bucket=${bucket}`)).items).toMatchObject([{ avg: 0, sum: 5e-324 }]);
  expect(await query(backend.databaseUrl(), 'SELECT avg FROM reporting.readings_15m WHERE device = $1', [id])).toEqual([
    { avg: 0 },
  ]);
});

test.each([
  [`{"a":${nested(3000)}}`, 'nested no more than 100 deep'],
  ['{"a":nan}', 'nan would not reach'],
  ['{"a":[9007199254740993]}', '9007199254740993 would not reach'],
  ['{"a":1e999}', 'Infinity would not reach'],
])('odd command parameters are refused with the cause (%#)', async (params, cause) => {
  const { id } = await api.post('/devices', { id: uniqueName('dev') });
  const { body } = await api.request('POST', `/devices/${id}/commands`, `{"name":"go","params":${params}}`);
  expect(body).toMatchObject({ status: 400, detail: expect.stringContaining(cause) });
});

test("a device's schema cannot stall the backend, and a deep result does not cost its command the end", async () => {
  const { id, publish } = await directDevice(backend);
  await publish('status', { commands: [{ name: 'go', params: { properties: { a: { pattern: '^(a+)+$' } } } }] });
  await api.until(`/devices/${id}`, ({ commands }) => commands.length);
  const { body } = await api.request('POST', `/devices/${id}/commands`, {
    name: 'go',
    params: { a: `${'a'.repeat(60)}!` },
  });
  expect(body).toMatchObject({ status: 400, detail: expect.stringContaining('500 ms') });
  const command = await api.post(`/devices/${id}/commands`, { name: 'go', params: { a: 'a' } });
  await api.until(`/commands/${command.id}`, ({ status }) => status === 'sent');
  await publish('results', `{"id":"${command.id}","status":"succeeded","result":${nested(9000)}}`);
  expect(await api.get(`/commands/${command.id}?wait=30`)).toMatchObject({
    status: 'succeeded',
    result: { omitted: 'nested more than 100 deep' },
  });
});

test.each(['import', 'readings'])(
  'an upload to %s that declares too much is refused before it arrives',
  async (route) => {
    const [{ id }, socket] = [await api.post('/devices', { id: uniqueName('dev') }), socketTo(api.url)];
    socket.write(
      `POST /api/v1/devices/${id}/${route} HTTP/1.1\r\nHost: x\r\nAuthorization: Bearer ${ADMIN_KEY}\r\nContent-Length: ${2 ** 31}\r\n\r\n`,
    );
    expect(String(await once(socket, 'data'))).toMatch(/^HTTP\/1.1 413/);
  },
);

test('a packed body is read, within the limit', async () => {
  const { id } = await api.post('/devices', { id: uniqueName('dev') });
  const post = async (route, body, encoding?) =>
    (await api.request('POST', `/devices/${id}/${route}`, body, encoding && { 'content-encoding': encoding })).body;
  const text = '{"values":{"m":1}}';
  for (const [pack, encoding] of [
    [gzipSync, 'gzip'],
    [gzipSync],
    [deflateSync, 'deflate'],
    [brotliCompressSync, 'br'],
    ...['utf-8', 'gzip', 'deflate', 'br'].map((claimed) => [String, claimed]),
  ])
    expect(await post('readings', pack(text), encoding)).toMatchObject({ stored: 1 });
  expect(await post('import', gzipSync('time,m\n2026-01-01T00:00Z,1\n'), 'gzip')).toMatchObject({ stored: 1 });
  expect(await post('readings', gzipSync(Buffer.alloc(2 ** 27, ' ')), 'gzip')).toMatchObject({ status: 413 });
  for (const route of ['readings', 'import'])
    expect(await post(route, gzipSync(text).subarray(0, -9), 'gzip')).toMatchObject({
      status: 400,
      detail: expect.stringContaining('unpacked'),
    });
});

test('millennia of summer time are refused', async () => {
  const { id } = await api.post('/devices', { id: uniqueName('dev') });
  await api.post(`/devices/${id}/readings`, { values: { m: 1 } });
  const until = (year) =>
    api.request('GET', `/devices/${id}/series?bucket=1mo&fill=true&tz=Europe/Berlin&from=0&to=${year}-01-01`);
  expect((await until(2200)).status).toBe(200);
  expect((await until(9999)).body).toMatchObject({ status: 400, detail: expect.stringContaining('600 changes') });
});

test('an unknown route is 404, whatever its body', async () => {
  expect((await api.request('POST', '/nowhere', 'not JSON')).status).toBe(404);
});

test('unknown query parameters are named in a header', async () => {
  const { id } = await api.post('/devices', { id: uniqueName('dev') });
  const named = async (search) => {
    const { status, headers } = await api.request('GET', `/devices/${id}/readings?${search}`);
    return [status, headers.get('wireloom-unknown-parameters')];
  };
  expect(await named('metrics=a&form=-1h&a%0D%0Ab=1&limit=1')).toEqual([200, 'metrics, form, a%0D%0Ab']);
  expect(await named('metric=a&from=-1h')).toEqual([200, null]);
});

test('every request that changes something refuses a parameter or a body that it does not know', async () => {
  const { paths } = await api.get('/openapi.json');
  const changing = Object.entries(paths).flatMap(([path, methods]) =>
    Object.entries(methods)
      .filter(([method]) => method !== 'get')
      .map(([method, { requestBody }]) => [
        method.toUpperCase(),
        path.replace('/api/v1', '').replace(/\{\w+\}/g, '1'),
        requestBody,
      ]),
  );
  expect(changing.length).toBeGreaterThan(25);
  for (const [method, path, takesBody] of changing) {
    expect([path, (await api.request(method, `${path}?at=noon`)).body.detail]).toEqual([
      path,
      expect.stringContaining('unknown parameter at;'),
    ]);
    if (!takesBody && !/(import|readings)$/.test(path))
      expect([path, (await api.request(method, path, { password: 'x' })).body.detail]).toEqual([
        path,
        expect.stringContaining('takes no body'),
      ]);
  }
});

test('a page of large items ends early, and the next goes on', async () => {
  const { id } = await api.post('/devices', { id: uniqueName('dev') });
  for (const part of range(25))
    await api.post(
      `/devices/${id}/readings`,
      range(200).map((n) => ({ time: 1e9 + part * 200 + n, values: { m: `${part * 200 + n}`.padEnd(4096) } })),
    );
  expect((await api.get(`/devices/${id}/readings?limit=10000`)).items.length).toBe(4096);
  expect((await api.values(id)).map(Number)).toEqual(range(5000));
  expect((await api.get(`/devices/${id}/export`)).split('\r\n').length).toBe(5002);
});

test('a QoS 2 message that is sent again in a resumed session is stored once', async () => {
  const { id, password } = await api.post('/devices', { id: uniqueName('dev') });
  const message = (m, dup) => ({
    cmd: 'publish',
    topic: `wireloom/v1/devices/${id}/telemetry`,
    payload: `{"values":{"m":${m}}}`,
    qos: 2,
    messageId: 7,
    dup,
  });
  /** Each group of packets leaves in one piece, and is answered before the next. */
  const session = async (...groups) => {
    const [socket, packets] = [socketTo(backend.brokerUrl), parser()];
    let owed = 0;
    socket.on('data', (bytes) => packets.parse(bytes));
    packets.on('packet', () => owed--);
    for (const group of [[{ cmd: 'connect', clientId: 'c', clean: false, username: id, password }], ...groups]) {
      owed += group.length;
      socket.write(Buffer.concat(group.map((packet) => generate(packet))));
      await until(() => owed === 0);
    }
    socket.destroy();
  };
  await session([message(1, false), message(1, true)]);
  await session([message(1, true)], [{ cmd: 'pubrel', messageId: 7 }], [message(1, false)]);
  // This client has lost its state, and uses the number anew.
  await session([message(2, false)]);
  await api.until(`/devices/${id}`, ({ latest }) => latest.m?.value === 2);
  expect(await api.values(id)).toEqual([1, 1, 2]);
});

test('a subscriber that does not read is cut off, and holds up nobody', async () => {
  const [{ id, password, topic, publish }, healthy] = [await directDevice(backend), await plainGateway()];
  const deaf = await connect(backend.brokerUrl, { username: id, password });
  await deaf.subscribeAsync(topic('#'), { qos: 1 });
  const echo = once(deaf, 'message');
  await publish('telemetry', '[]');
  expect((await echo).slice(0, 2).map(String)).toEqual([topic('telemetry'), '[]']);
  deaf.stream.unpipe().pause();
  await until(
    async () =>
      (await publish('telemetry', filled('[', ' ', ']'))) &&
      backend.child.stderr.includes(`cut off ${id}: it does not read`),
  );
  await healthy.send(0, `[${Date.now()},"d","m",1]`);
  await expect.poll(() => healthy.acknowledged).toEqual([[0, 0]]);
});
