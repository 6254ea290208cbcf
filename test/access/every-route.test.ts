// Two customers have one of everything. Each route of the OpenAPI document is then called with the first one's key.
import { beforeAll, expect, test } from 'vitest';
import { addRule, at, iso } from '../support/alarms.ts';
import { serve } from '../support/backend.ts';
import { addCustomer, addUser, visitor } from '../support/customers.ts';
import { plainGateway } from '../support/plain-gateway.ts';
import { startReceiver } from '../support/receiver.ts';
import { until } from '../support/wait.ts';

const SECRET_COMMAND = {
  name: 'join',
  params: { key: 'wifi', value: 'a-secret-of-the-device', pincode: 73519864, keys: [73519864] },
};
const LINKS = (name) =>
  `links: [{name: ${name}, driver: telegram, tcp: {host: 127.0.0.1, port: 1}, devices: [{name: soil}]}]`;

/** All that it makes has the customer's name or a generated id in it, by which a leak shows. */
async function furnish(backend, name) {
  const customer = await addCustomer(backend, name);
  const { api } = customer;
  const gateway = await plainGateway(customer, undefined, `${name}-gw`);
  const [device, metric] = [gateway.device, `${name}-metric`];
  const direct = (await api.post('/devices', { id: `${name}-direct` })).id;
  const hub = (await api.post('/gateways', { id: `${name}-hub`, format: 'influx' })).id;
  const rule = await addRule(customer, { id: `${name}-rule`, all: true, metric: 't', above: 8 });
  const target = (
    await api.post('/targets', { id: `${name}-target`, type: 'webhook', url: (await startReceiver()).url })
  ).id;
  await gateway.send(0, [
    ...[0, 10, 20].flatMap((minute) => [
      [at(minute), 'd', 't', 9],
      [at(minute), 'd', metric, 100 + minute],
    ]),
    [at(0), 'd', 'void', null],
    { type: 'error', time: at(0), device: 'd', code: 1, name: `${name}-error`, description: 'broken' },
  ]);
  await backend
    .database()
    .query(`INSERT INTO gap (gateway_id, time, reason, records) VALUES ($1, now(), 'overflow', 3)`, [gateway.id]);
  await api.ok('PUT', `/gateways/${gateway.id}/config`, { yaml: LINKS(name) });
  const user = await addUser(customer, {}, `person@${name}.example`);
  const change = { metric, time: iso(at(5)), oldFinal: 104, newStart: 106 };
  const idOf = async (path, body) => (await api.post(path, body)).id;
  return {
    ...{ api, customer: name, device, direct, hub, metric, target, gateway: gateway.id, rule: rule.id, user: user.id },
    alarm: (await until(async () => (await rule.alarms())[0])).id,
    session: (await (await user.signIn()).all('/sessions'))[0].id,
    key: await idOf('/keys', { name: `${name}-spare`, role: 'read' }),
    command: await idOf(`/devices/${device}/commands`, { name: 'reset' }),
    batch: await idOf('/command-batches', { gateway: gateway.id, name: 'reset' }),
    schedule: await idOf('/schedules', scheduleOf(`${name}-schedule`, device)),
    change: await idOf(`/devices/${device}/meter-changes`, change),
    correction: await idOf(`/devices/${device}/corrections`, {
      action: 'scale',
      metric: 't',
      factor: 2,
      from: 0,
      to: at(1),
      reason: name,
    }),
    calculation: await idOf('/calculations', calculationOf(`${name}-sum`, device)),
  };
}

const calculationOf = (device, input) => ({
  device,
  metric: 'r',
  inputs: { a: { device: input, metric: 't' } },
  expression: 'a',
});
const scheduleOf = (id, device) => ({ id, cron: '0 0 29 2 *', command: { device, ...SECRET_COMMAND } });
const CSV = `time,device,imported\n${iso(at(30))},d,1\n`;

/** A path that names `thing`. It answers 404 for another's, and succeeds for the own one. */
const named = (thing, { body, query = '', ...rest } = {}) => ({ kind: 'named', thing, body, query, ...rest });
/** It shows the own `thing`, and with any selection nothing of another's. */
const list = (thing, query = () => '') => ({ kind: 'list', thing, query });
/** It succeeds with a body about the own things, and refuses one about another's. */
const making = (body, rest = {}) => ({ kind: 'making', body, ...rest });
const closed = { kind: 'status', status: 403 };
/** It has nothing of any customer's, and gives a key this status. */
const common = (status, body?) => ({ kind: 'status', status, body });

const metrics = (own, other) => `metric=${own.metric}&metric=${other.metric}&from=-2d&bucket=1d`;
const warm = { metric: 't', above: 8 };
const password = { password: 'not needed by a key' };

/** In this order, so that a thing is deleted last. */
const CASES = {
  'GET /devices': list('device'),
  'GET /gateways': list('gateway'),
  'GET /gaps': list('gateway'),
  'GET /metric-names': list('metric'),
  'GET /series': list('device', metrics),
  'GET /reports/usage': list('device', metrics),
  'GET /set-aside': list('device'),
  'GET /errors': list('device'),
  'GET /errors/summary': list('customer'),
  'GET /corrections': list('device'),
  'GET /calculations': list('calculation'),
  'GET /commands': list('command'),
  'GET /command-batches': list('batch'),
  'GET /schedules': list('schedule'),
  'GET /alarms': list('alarm'),
  'GET /alarm-rules': list('rule'),
  'GET /targets': list('target'),
  'GET /customers': list('customer'),
  'GET /keys': list('key'),
  'GET /users': list('user'),
  'GET /sessions': list('session'),
  'GET /audit': list('calculation'),
  'GET /me': list('customer'),
  'GET /events': { kind: 'stream' },

  'POST /devices': making(({ customer }) => ({ id: `${customer}-new`, customer })),
  'POST /gateways': making(({ customer }) => ({ id: `${customer}-new-gw`, customer })),
  'POST /keys': making(({ customer }) => ({ name: 'new', role: 'admin', customer })),
  'POST /users': making(({ customer }) => ({ email: `new@${customer}.example`, role: 'admin', customer })),
  'POST /targets': making(({ customer }) => ({ id: 'new', type: 'webhook', url: 'http://127.0.0.1:1', customer })),
  'POST /alarm-rules': making(({ direct }) => ({ id: 'new', device: direct, ...warm, onRaise: SECRET_COMMAND })),
  'POST /alarm-rules/try': making(({ device }) => ({ device, ...warm }), { audited: false }),
  'POST /command-batches': making(({ direct }) => ({ device: direct, ...SECRET_COMMAND })),
  'POST /schedules': making(({ direct }) => scheduleOf('new', direct)),
  'POST /calculations': making(({ device }) => calculationOf('new-sum', device)),

  'GET /customers/{id}': named('customer'),
  'GET /devices/{id}': named('device'),
  'GET /devices/{id}/readings': named('device'),
  'GET /devices/{id}/series': named('device'),
  'GET /devices/{id}/export': named('device'),
  'GET /devices/{id}/errors': named('device'),
  'GET /devices/{id}/errors/summary': named('device'),
  'GET /devices/{id}/stats': named('device'),
  'GET /devices/{id}/stats/history': named('device'),
  'GET /devices/{id}/corrections': named('device'),
  'GET /devices/{id}/meter-changes': named('device'),
  'GET /devices/{id}/commands': named('direct'),
  'GET /gateways/{id}': named('gateway'),
  'GET /gateways/{id}/gaps': named('gateway'),
  'GET /gateways/{id}/frames': named('gateway', { whole: true }),
  'GET /gateways/{id}/config': named('gateway', { whole: true }),
  'GET /gateways/{id}/config/versions': named('gateway', { whole: true }),
  'GET /gateways/{id}/config/versions/{version}': named('gateway', { whole: true }),
  'GET /corrections/{id}': named('correction'),
  'GET /calculations/{id}': named('calculation'),
  'GET /commands/{id}': named('command'),
  'GET /command-batches/{id}': named('batch'),
  'GET /schedules/{id}': named('schedule'),
  'GET /schedules/{id}/runs': named('schedule'),
  'GET /alarms/{id}': named('alarm'),
  'GET /alarm-rules/{id}': named('rule'),
  'GET /targets/{id}': named('target'),
  'GET /users/{id}': named('user'),

  'PATCH /devices/{id}': named('device', { body: { label: 'changed' } }),
  'PATCH /gateways/{id}': named('gateway', { body: { tags: ['changed'] }, whole: true }),
  'POST /gateways/{id}/refresh': named('gateway', { audited: false }),
  'POST /devices/{id}/readings': named('direct', { body: { values: { t: 1 } }, audited: false }),
  'POST /gateways/{id}/readings': named('hub', { body: 'room t=1', audited: false, whole: true }),
  'PUT /gateways/{id}/config': named('gateway', { body: { yaml: LINKS('changed') }, whole: true }),
  'POST /gateways/{id}/config/devices': named('gateway', {
    body: { name: 'meter', profile: 'sdm120', tcp: { host: '127.0.0.1', port: 2 } },
    whole: true,
  }),
  'POST /gateways/{id}/config/versions/{version}/restore': named('gateway', { whole: true }),
  'POST /corrections/{id}/undo': named('correction'),
  'POST /devices/{id}/corrections': named('device', {
    body: { action: 'delete', metric: 't', from: 0, to: at(1), reason: 'wrong' },
  }),
  'POST /devices/{id}/import': named('direct', { body: CSV, query: 'create=true&ignoreColumn=device' }),
  'POST /gateways/{id}/import': named('gateway', { body: CSV, query: 'create=true&deviceColumn=device', whole: true }),
  'POST /devices/{id}/meter-changes': named('device', {
    body: { metric: 'alpha-metric', time: iso(at(15)), oldFinal: 114, newStart: 116 },
  }),
  'DELETE /devices/{id}/meter-changes/{change}': named('device'),
  'POST /devices/{id}/commands': named('direct', { body: SECRET_COMMAND }),
  'POST /commands/{id}/cancel': named('command'),
  'POST /command-batches/{id}/cancel': named('batch'),
  'PATCH /schedules/{id}': named('schedule', { body: { enabled: false } }),
  'DELETE /schedules/{id}': named('schedule'),
  'POST /alarms/{id}/acknowledge': named('alarm'),
  'PATCH /alarm-rules/{id}': named('rule', { body: { above: 20 } }),
  'DELETE /alarm-rules/{id}': named('rule'),
  'PATCH /calculations/{id}': named('calculation', { body: { expression: 'a * 2' } }),
  'DELETE /calculations/{id}': named('calculation'),
  'POST /targets/{id}/test': named('target'),
  'POST /targets/{id}/secret': named('target'),
  'PATCH /targets/{id}': named('target', {
    body: { url: 'http://me:a-secret-of-the-url@127.0.0.1:1/a-secret-path?a-secret-too' },
  }),
  'DELETE /targets/{id}': named('target'),
  'DELETE /keys/{id}': named('key'),
  'DELETE /sessions/{id}': named('session'),
  'PATCH /users/{id}': named('user', { body: { role: 'read' } }),
  'POST /users/{id}/reset': named('user'),
  'DELETE /users/{id}': named('user'),
  'POST /devices/{id}/password': named('direct'),
  'DELETE /devices/{id}/password': named('direct'),
  'DELETE /devices/{id}': named('direct'),
  'POST /gateways/{id}/password': named('gateway', { whole: true }),
  'DELETE /gateways/{id}/password': named('gateway', { whole: true }),
  'DELETE /gateways/{id}': named('gateway', { whole: true }),

  'POST /customers': closed,
  'PATCH /customers/{id}': closed,
  'DELETE /customers/{id}': closed,
  'GET /plain-clients': closed,
  'GET /metrics': closed,

  'GET /healthz': common(200),
  'GET /readyz': common(200),
  'GET /profiles': common(200),
  'GET /sign-in': common(200),
  'POST /me/sign-in': common(204),
  'GET /me/account': common(403),
  'PUT /me/password': common(403, { ...password, newPassword: password.password }),
  'POST /me/totp': common(403, password),
  'PUT /me/totp': common(403, { code: '123456' }),
  'DELETE /me/totp': common(403, password),
  'POST /session': common(401, { email: 'nobody@example.com', ...password }),
  'DELETE /session': common(403),
  'POST /session/oidc': common(409, {}),
  'GET /session/oidc/callback': common(303),
  'POST /invitation': common(410, { token: 'none' }),
  'POST /invitation/accept': common(410, { token: 'none', ...password }),
};

let backend;
let own;
let other;
let shared;
let routes;
const answers = [];

beforeAll(async () => {
  backend = await serve();
  [own, other] = await Promise.all(['alpha', 'omega'].map((name) => furnish(backend, name)));
  const gateway = await plainGateway({ ...backend, api: own.api }, undefined, 'alpha-shared');
  await gateway.send(0, [[at(0), 'omega-lodger', 't', 9]]);
  await backend.api.patch('/devices/alpha-shared.omega-lodger', { customer: 'omega' });
  shared = { ...own, gateway: gateway.id, hub: gateway.id };
  const { paths } = await backend.api.get('/openapi.json');
  const all = Object.entries(paths).flatMap(([path, methods]) =>
    Object.entries(methods).map(([method, { parameters = [] }]) => [
      `${method.toUpperCase()} ${path.replace('/api/v1', '')}`,
      { path, takes: parameters.map(({ name }) => name) },
    ]),
  );
  routes = Object.fromEntries(all);
}, 120_000);

async function call(route, things, { thing = 'customer', body, query = '' }) {
  const path = routes[route].path
    .replace('{id}', things[thing])
    .replace('{version}', '1')
    .replace('{change}', things.change);
  const response = await fetch(`${own.api.url}${path}?${query}`, {
    method: route.split(' ')[0],
    headers: { authorization: `Bearer ${own.api.key}` },
    body: typeof body === 'string' ? body : JSON.stringify(body),
    redirect: 'manual',
  });
  const answer = { status: response.status, text: await response.text() };
  answers.push(answer.text);
  return answer;
}

function expectNoLeak({ text }) {
  const ids = Object.values(other).filter((id) => typeof id === 'string' && id.length > 3);
  expect(ids.filter((id) => text.includes(id))).toEqual([]);
}

const latestEntry = async () => (await backend.api.get('/audit?limit=1')).items[0];

async function expectSuccess(route, given) {
  const before = await latestEntry();
  const answer = await call(route, own, given);
  expect(answer.status, answer.text).toBeLessThan(300);
  expectNoLeak(answer);
  const entry = await latestEntry();
  if (route.startsWith('GET') || given.audited === false) expect(entry).toEqual(before);
  else {
    expect(entry.id).toBeGreaterThan(before.id);
    expect(entry).toMatchObject({ actor: { name: 'key of alpha' }, address: '127.0.0.1', customer: 'alpha' });
  }
}

const CHECKS = {
  async named(route, given) {
    const before = await latestEntry();
    const answer = await call(route, other, given);
    expect(answer.status, answer.text).toBe(404);
    if (!given.query.includes('create')) {
      const missing = await call(route, { ...other, [given.thing]: 'none' }, given);
      expect(answer.text.replace(`\\"${other[given.thing]}\\"`, '\\"none\\"')).toBe(missing.text);
    }
    if (given.whole) expect((await call(route, shared, given)).status).toBe(403);
    expect(await latestEntry()).toEqual(before);
    await expectSuccess(route, given);
  },

  async list(route, { thing, query }) {
    const asked = query(own, other);
    const whole = await call(route, own, { query: asked });
    expect([whole.status, whole.text.includes(own[thing])]).toEqual([200, true]);
    expectNoLeak(whole);
    const selections = {
      ...{ device: other.device, id: other.device, gateway: other.gateway, customer: 'omega', search: 'omega' },
      ...{ rule: other.rule, batch: other.batch, user: other.user, subject: other.rule, actor: 'key of omega' },
    };
    for (const [key, name] of Object.entries(selections).filter(([key]) => routes[route].takes.includes(key))) {
      const { status, text } = await call(route, own, { query: `${asked}&${key}=${name}` });
      expect([key, status === 404 ? [] : JSON.parse(text).items]).toEqual([key, []]);
    }
  },

  async making(route, given) {
    const answer = await call(route, own, { body: given.body(other) });
    expect(answer.text).toMatch(/there is no (device|gateway)|only the operator/);
    const wider = await call(route, own, { body: { ...given.body(own), customer: null } });
    expect([400, 403]).toContain(wider.status);
    await expectSuccess(route, { ...given, body: { ...given.body(own), customer: undefined } });
  },

  async stream() {
    const streams = await Promise.all(
      ['', 'customer=omega', `device=${other.direct}`].map((query) => own.api.events(query)),
    );
    for (const { api, direct } of [other, own]) {
      await api.post(`/devices/${direct}/commands`, { name: 'reset' });
      await api.post(`/devices/${direct}/readings`, { values: { t: 9 } });
    }
    await until(() =>
      ['command', 'reading', 'alarm'].every((type) => streams[0].events.some((event) => event.type === type)),
    );
    expectNoLeak({ text: JSON.stringify(streams[0].events) });
    expect(streams.slice(1).flatMap(({ events }) => events)).toEqual([]);
    for (const stream of streams) stream.close();
  },

  async status(route, { status, body }) {
    const answer = await call(route, own, { body });
    expect(answer.status, answer.text).toBe(status);
    expectNoLeak(answer);
  },
};

test('each route has a case', () => {
  expect(Object.keys(CASES).sort()).toEqual(Object.keys(routes).sort());
});

test.each(Object.entries(CASES))('%s', (route, given) => CHECKS[given.kind](route, given));

test("what it has made is its own, and the other customer's things are still there", async () => {
  const made = [
    '/devices/alpha-new',
    '/devices/new-sum',
    '/gateways/alpha-new-gw',
    '/targets/new',
    '/alarm-rules/new',
    '/schedules/new',
  ];
  for (const path of made) expect([path, (await backend.api.get(path)).customer]).toEqual([path, 'alpha']);
  const people = [...(await backend.api.all('/keys')), ...(await backend.api.all('/users'))];
  expect(people.filter(({ customer }) => customer === null)).toEqual([]);
  expect(await other.api.get(`/alarm-rules/${other.rule}`)).toMatchObject({ above: 8 });
  expect(await other.api.values(other.device, other.metric)).toEqual([100, 110, 120]);
});

test('the audit log has none of the secrets that were sent or shown, and no route changes it', async () => {
  const secrets = answers.join().match(/wl[kpi]_\w{48}|whsec_[\w+/]{43}/g);
  expect(new Set(secrets.map((secret) => secret.slice(0, 4)))).toEqual(new Set(['wlk_', 'wlp_', 'wli_', 'whse']));
  const log = JSON.stringify(await backend.api.all('/audit'));
  expect(
    [...secrets, 'a-secret', '73519864', 'horse', password.password].filter((secret) => log.includes(secret)),
  ).toEqual([]);
  expect(Object.keys(routes).filter((route) => route.includes('audit'))).toEqual(['GET /audit']);
});

test('the operator can look as a customer does, and a customer not as another', async () => {
  const as = (key, customer) => visitor(own.api.url, { authorization: `Bearer ${key}`, 'wireloom-customer': customer });
  const looking = as(backend.api.key, 'omega');
  const ids = async (api, path) => (await api.all(path)).map(({ id }) => id);
  for (const path of ['/devices', '/alarms', '/keys', '/audit'])
    expect(await ids(looking, path)).toEqual(await ids(other.api, path));
  expect(await looking.get('/me')).toMatchObject({ customer: 'omega', operator: true });
  expect((await as(own.api.key, 'omega').request('GET', '/devices')).status).toBe(404);
  expect((await as(backend.api.key, 'nobody').request('GET', '/devices')).status).toBe(404);
});
