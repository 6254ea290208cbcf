// Generated and mutilated input for every route and topic of a running backend.
import fc from 'fast-check';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { connect, directDevice, serve } from '../support/backend.ts';
import { HEAVY_PACKED, mutilatedPacked } from '../support/packed-rubbish.ts';
import { holds } from '../support/property.ts';
import { GOOD, HEAVY, mutilated } from '../support/rubbish.ts';
import { query } from '../support/services.ts';

let backend;
let api;
let paths;
const peers = {};
beforeAll(async () => {
  backend = await serve({ NODE_OPTIONS: '--max-old-space-size=256' });
  api = backend.api;
  paths = (await api.get('/openapi.json')).paths;
  peers.device = await directDevice(backend);
  const { id, password } = await api.post('/gateways', { id: 'odd' });
  peers.gateway = { id, client: await connect(backend.brokerUrl, { username: id, password }) };
});
afterAll(() => expect(backend.child.stderr).not.toMatch(/"level":"error"|tried again|cannot store/));

const publish = (kind, channel, body) =>
  peers[kind].client.publishAsync(`wireloom/v1/${kind}s/${peers[kind].id}/${channel}`, body, { qos: 1 });

async function expectAllStored() {
  const value = Math.random();
  await publish('device', 'telemetry', JSON.stringify({ values: { proof: value } }));
  await expect.poll(() => api.values(peers.device.id, 'proof'), { timeout: 80_000 }).toContain(value);
  await expect.poll(() => query(backend.databaseUrl(), 'SELECT id FROM bullmq.job'), { timeout: 80_000 }).toEqual([]);
  expect(
    (await api.all('/set-aside?limit=10000')).filter(({ reason }) => /refused it|cannot be read/.test(reason)),
  ).toEqual([]);
}

test('mutilated messages on every topic hold nothing up', async () => {
  let stream = 0;
  for (const [kind, channel, good] of GOOD) {
    const bodies = fc.sample(mutilated(good), { seed: 11, numRuns: 200 });
    await Promise.all(
      bodies.map((body) =>
        publish(kind, channel, Buffer.from(body.toString('latin1').replace('STREAM', `s${stream++}`), 'latin1')),
      ),
    );
  }
  const packed = fc.sample(mutilatedPacked, { seed: 11, numRuns: 400 });
  await Promise.all(packed.map((body) => publish('gateway', 'records', body)));
  await expectAllStored();
  expect((await api.get('/devices/odd.d/stats')).readings).toBeGreaterThan(10);
});

const BODIES = {
  '/devices/{id}/readings': GOOD[0][2],
  '/devices/{id}/commands': { name: 'go', params: { a: [1] }, ttl: 1 },
  '/devices/{id}': { label: 'a', tags: ['b'], silenceLimit: 5 },
  '/keys': { name: 'a', role: 'read' },
};

const cursor = fc
  .oneof(
    ...[1, 'a', [1, 1], [1, 1, 'l'], [1, 'a', '1h'], [1, 1, 1, '(1,1)']].map(mutilated),
    fc.constant(Buffer.from('[1,"a","99999mo"]')),
  )
  .map((bytes) => bytes.toString('base64url').slice(0, 1000));
const word = fc.oneof(
  fc.constantFrom(
    '',
    '0',
    '1',
    '-1',
    '10000',
    '1e9',
    '\0',
    '__proto__',
    'true',
    'desc',
    'now',
    '-999999w',
    '9999-12-31',
    '1970-01-01',
  ),
  fc.constantFrom(
    '1s',
    '9999d',
    '99999d',
    '999mo',
    '12mo',
    'Europe/Berlin',
    '+05:45',
    'utf-16le',
    'replacement',
    'a',
    'm',
    'odd',
  ),
  fc.string({ unit: 'binary' }),
);

test('no route answers 500, whatever its path, query and body', async () => {
  const routes = Object.entries(paths).flatMap(([path, methods]) =>
    Object.entries(methods).map(([method, { parameters = [] }]) => ({
      path: path.replace('/api/v1', ''),
      method: method.toUpperCase(),
      parameters,
    })),
  );
  const asked = routes.filter(({ path }) => !/^\/(events|healthz|readyz|metrics)/.test(path));
  expect(asked.length).toBeGreaterThan(30);
  for (const { path, method, parameters } of asked) {
    const harmless = method !== 'DELETE' && !path.endsWith('/password');
    const known = path.startsWith('/gateways') ? ['odd'] : ['odd.d', peers.device.id];
    const id = fc.oneof(
      { weight: harmless ? 6 : 0, arbitrary: fc.constantFrom(...known) },
      word.map((text) => `x${encodeURIComponent(text)}`),
      fc.constant('%ff'),
    );
    const names = parameters
      .filter((parameter) => parameter.in === 'query' && parameter.name !== 'wait')
      .map(({ name }) => name);
    const pair = fc
      .constantFrom('other', ...names)
      .chain((name) => fc.tuple(fc.constant(name), name === 'cursor' ? cursor : word));
    const body = method === 'GET' ? fc.constant(undefined) : mutilated(BODIES[path] ?? { id: 'x1' });
    await holds(
      fc.asyncProperty(id, fc.array(pair, { maxLength: 3 }), body, async (name, search, bytes) => {
        const answer = await api.request(method, `${path.replace('{id}', name)}?${new URLSearchParams(search)}`, bytes);
        if (answer.status >= 500)
          throw new Error(`${method} ${path}: ${answer.status} ${backend.child.stderr.slice(-1000)}`);
      }),
      40,
    );
  }
});

test('the costliest bodies fit a heap of 256 MB, all at once and by every door', { timeout: 200_000 }, async () => {
  const { id } = peers.device;
  const channels = [...new Set(GOOD.map(([kind, channel]) => `${kind} ${channel}`))].map((pair) => pair.split(' '));
  for (const make of Object.values({ ...HEAVY, ...HEAVY_PACKED })) {
    const body = make();
    const answers = await Promise.all([
      api.request('POST', `/devices/${id}/readings`, body),
      api.request('POST', `/devices/${id}/import`, body),
      api.request('PATCH', `/devices/${id}`, body),
      api.request('POST', '/keys', body),
      ...channels.map(([kind, channel]) => publish(kind, channel, body).then(() => ({ status: 200 }))),
    ]);
    expect(answers.filter(({ status }) => status >= 500)).toEqual([]);
  }
  await expectAllStored();
  for (const path of ['/gateways', '/devices?limit=10000', '/devices/odd.d/stats', '/devices/odd.d/stats/history'])
    await api.get(path);
  expect((await api.get('/gateways/odd')).devices).toBe(10_000);
  expect(Object.keys(await api.get('/devices/odd.d/stats')).length).toBeLessThan(1100);
});
