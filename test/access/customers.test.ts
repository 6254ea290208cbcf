import { beforeAll, expect, test } from 'vitest';
import { isForbidden, PRIVATE } from '../../src/alarms/notify/addresses.ts';
import { addDevice, addRule, addWebhook, at, iso, WARM } from '../support/alarms.ts';
import { Api } from '../support/api.ts';
import { serve, uniqueName } from '../support/backend.ts';
import { addCustomer, addUser, expectStatus } from '../support/customers.ts';
import { plainGateway } from '../support/plain-gateway.ts';
import { range, until } from '../support/wait.ts';

let backend;
let api;
beforeAll(async () => {
  backend = await serve();
  ({ api } = backend);
});
const twoCustomers = () => Promise.all([addCustomer(backend), addCustomer(backend)]);
const ids = async (client, path) => (await client.all(path)).map(({ id }) => id);
const readings = (...devices) => devices.map((device) => [Date.now(), device, 't', 9]);

test("a gateway's devices are its customer's, unless they name another", async () => {
  const [a, b] = await twoCustomers();
  const { id, send } = await plainGateway(backend);
  await send(0, readings('x', 'y'));
  await api.patch(`/devices/${id}.y`, { customer: b.id });
  await api.patch(`/gateways/${id}`, { customer: a.id });
  await send(2, readings('z'));
  expect([await ids(a.api, '/devices'), await ids(b.api, '/devices')]).toEqual([[`${id}.x`, `${id}.z`], [`${id}.y`]]);
  expect(await a.api.get(`/gateways/${id}`)).toMatchObject({ shared: true, devices: 2, links: [] });
  await expectStatus(404, b.api, 'GET', `/gateways/${id}`);
  expect(await b.api.all(`/series?metric=t&from=-1h&gateway=${id}`)).toMatchObject([{ device: `${id}.y` }]);

  // It comes back as its own customer's, and meanwhile its frames are not the other's.
  await b.api.ok('DELETE', `/devices/${id}.y`);
  await expectStatus(403, a.api, 'GET', `/gateways/${id}/frames`);
  await send(3, readings('y'));
  expect((await api.get(`/devices/${id}.y`)).customer).toBe(b.id);

  expect((await api.patch(`/devices/${id}.y`, { customer: null })).customer).toBe(a.id);
  await expectStatus(200, a.api, 'GET', `/gateways/${id}/frames`);
});

test("a gateway's tags reach its devices, in lists, streams and rules", async () => {
  const [{ id, send }, tag] = [await plainGateway(backend), uniqueName('site')];
  await send(0, readings('x'));
  await api.patch(`/devices/${id}.x`, { tags: ['cold'] });
  const [rule, stream] = [await addRule(backend, { tag, ...WARM }), await api.events(`tag=${tag}&type=reading`)];
  await api.patch(`/gateways/${id}`, { tags: [tag] });
  await send(1, readings('later'));
  expect(await ids(api, `/devices?tag=${tag}`)).toEqual([`${id}.later`, `${id}.x`]);
  expect(await ids(api, `/devices?tag=${tag}&tag=cold`)).toEqual([`${id}.x`]);
  await until(() => stream.events.some(({ device }) => device === `${id}.later`));
  expect((await rule.settled()).map(({ active }) => active)).toEqual([true, true]);
  await api.patch(`/gateways/${id}`, { tags: [] });
  expect((await rule.alarms()).map(({ endReason }) => endReason)).toEqual(['rule changed', 'rule changed']);
});

test('a device that is moved leaves open streams at once, and joins the others', async () => {
  const customers = await twoCustomers();
  const device = await addDevice(backend);
  const streams = await Promise.all(customers.map((one) => one.api.events('type=reading')));
  const values = (side) => streams[side].events.map(({ value }) => value);
  for (const turn of range(20)) {
    await api.patch(`/devices/${device.id}`, { customer: customers[turn % 2].id });
    await device.post([Date.now(), turn]);
    await until(() => values(turn % 2).includes(turn));
  }
  expect([values(0), values(1)]).toEqual([0, 1].map((side) => range(10).map((n) => 2 * n + side)));
});

test("a move ends the former customer's alarms, commands and calculations", async () => {
  const [a, b] = await twoCustomers();
  const gateway = await plainGateway(a);
  let seq = 0;
  const device = { id: gateway.device, post: ([time, t]) => gateway.send(seq++, [[time, 'd', 't', t]]) };
  const [former, next] = [await addRule(a, { device: device.id, ...WARM }), await addRule(b, WARM)];
  const body = {
    device: uniqueName('sum'),
    metric: 'r',
    inputs: { a: { device: device.id, metric: 't' } },
    expression: 'a',
  };
  await device.post([Date.now() - 9000, 9]);
  const calculation = await a.api.post('/calculations', body);
  const witness = await api.post('/calculations', { ...body, device: uniqueName('sum') });
  await Promise.all([former.hook.told(1), a.api.until(`/devices/${body.device}`, ({ latest }) => latest.r)]);
  const [alarm] = await former.alarms();
  const command = await a.api.post(`/devices/${device.id}/commands`, { name: 'open' });

  await api.patch(`/devices/${device.id}`, { customer: b.id });
  await device.post([Date.now() - 5000, 77]);
  await Promise.all([
    former.hook.told(2),
    next.hook.told(1),
    api.until(`/devices/${witness.device}`, ({ latest }) => latest.r?.value === 77),
  ]);
  expect(former.hook.requests.map(({ body }) => [body.data.worst, body.data.endReason])).toEqual([
    [9, null],
    [9, 'rule changed'],
  ]);
  for (const { api: client } of [a, b]) await expectStatus(404, client, 'GET', `/alarms/${alarm.id}`);
  expect((await b.api.all('/alarms')).map(({ rule }) => rule)).toEqual([next.id]);
  expect(await b.api.get(`/commands/${command.id}`)).toMatchObject({ status: 'cancelled', error: { code: 'MOVED' } });
  expect(await a.api.values(body.device)).toEqual([9]);
  expect((await a.api.get(`/calculations/${calculation.id}`)).error).toContain('another customer');
  await expectStatus(400, a.api, 'PATCH', `/calculations/${calculation.id}`, {});
  for (const { api: client } of [a, b])
    expect(await client.all(`/audit?subject=${device.id}&action=device.update`)).toEqual([]);
});

test("the operator's rules and calculations stay the operator's, on a customer's device too", async () => {
  const [a, b] = await twoCustomers();
  const [own, foreign] = [await addDevice(a), await addDevice(b)];
  const hook = await addWebhook(a);
  const rule = await addRule(backend, { customer: a.id, ...WARM });
  await api.patch(`/alarm-rules/${rule.id}`, { notify: [rule.hook.id, hook.id] });
  for (const device of [own, foreign]) await device.post([Date.now(), 9]);
  expect(await rule.settled()).toMatchObject([{ device: own.id, notifications: [{}, {}] }]);
  expect(await a.api.all('/alarms')).toMatchObject([{ onlyFor: a.id, notifications: [{ target: hook.id }] }]);
  await expectStatus(404, a.api, 'PATCH', `/alarm-rules/${rule.id}`, { above: 99 });
  await expectStatus(400, api, 'PATCH', `/alarm-rules/${rule.id}`, { customer: null, all: true });
  await expectStatus(400, a.api, 'POST', '/alarm-rules', { id: uniqueName('rule'), ...WARM, notify: [rule.hook.id] });

  const inputs = { a: { device: foreign.id, metric: 't' } };
  const share = await api.post('/calculations', { device: own.id, metric: 'share', inputs, expression: 'a / 3' });
  await a.api.until(`/devices/${own.id}`, ({ latest }) => latest.share?.value === 3);
  expect([await a.api.all('/calculations'), await a.api.all('/audit?action=calculation')]).toEqual([[], []]);
  await expectStatus(404, a.api, 'PATCH', `/calculations/${share.id}`, { expression: 'a' });
});

test("a customer's rule about all gateways is about its own", async () => {
  const [a, b] = await twoCustomers();
  const gateways = [await plainGateway(a), await plainGateway(b), await plainGateway(backend)];
  const conditions = [{ offline: true, for: '0s' }, { losingRecords: true }, { spoolAbove: 50 }];
  const [rules, witnesses] = await Promise.all(
    [a, backend].map((one) => Promise.all(conditions.map((rule) => addRule(one, rule)))),
  );
  for (const { id, publish, send } of gateways) {
    const spool = { records: 1, bytes: 900, maxBytes: 1000, oldest: Date.now() };
    await publish('status', { v: 1, online: true, stream: 's', time: Date.now(), spool, links: [] });
    await api.until(`/gateways/${id}`, ({ online }) => online);
    await send(5, [{ type: 'gap', time: Date.now(), reason: 'overflow' }]);
    await publish('status', { v: 1, online: false, stream: 's' });
  }
  for (const { alarms } of witnesses)
    await until(
      async () => (await alarms()).filter(({ gateway }) => gateways.some(({ id }) => id === gateway)).length === 3,
    );
  for (const { alarms } of rules) expect((await alarms()).map(({ gateway }) => gateway)).toEqual([gateways[0].id]);
  for (const { id } of witnesses) await api.ok('DELETE', `/alarm-rules/${id}`);
  await api.patch(`/gateways/${gateways[0].id}`, { customer: b.id });
  expect(await a.api.all('/alarms?active')).toEqual([]);
});

test("a customer cannot take over a device that has no login, nor write results to another's", async () => {
  const [a, b] = await twoCustomers();
  const [own, foreign] = [await addDevice(a), await addDevice(b)];
  for (const device of [own, foreign]) await device.post([at(0), 1]);
  const sumOf = (device, input) => ({
    device,
    metric: 'r',
    inputs: { a: { device: input, metric: 't' } },
    expression: 'a',
  });
  const { device } = await b.api.post('/calculations', sumOf(uniqueName('sum'), foreign.id));
  for (const path of ['/devices', '/gateways']) await expectStatus(409, a.api, 'POST', path, { id: device });
  for (const name of [foreign.id, `${(await plainGateway(b)).id}.new`])
    await expectStatus(404, a.api, 'POST', '/calculations', sumOf(name, own.id));
  await expectStatus(400, a.api, 'POST', '/calculations?dryRun', sumOf(own.id, foreign.id));
  await a.api.post(`/devices/${a.id}-file/import?create=true`, `time,t\n${iso(at(0))},1\n`);
  expect(await ids(a.api, '/devices')).toEqual([own.id, `${a.id}-file`].sort());
});

test('only an admin of the operator moves things', async () => {
  const [a, b] = await twoCustomers();
  const [{ id }, user] = [await addDevice(a), await addUser(a)];
  const technician = new Api(api.url, (await api.post('/keys', { name: 'technician', role: 'operate' })).key);
  await expectStatus(403, technician, 'PATCH', `/devices/${id}`, { customer: b.id });
  for (const path of [`/devices/${id}`, `/users/${user.id}`]) {
    for (const customer of [b.id, null]) await expectStatus(403, a.api, 'PATCH', path, { customer });
    await expectStatus(400, api, 'PATCH', path, { customer: 'nobody' });
  }
});

test("a customer's target reaches loopback only while the operator allows it", async () => {
  const customer = await addCustomer(backend);
  const hook = await addWebhook(customer);
  const device = await addDevice(customer);
  const rule = await addRule(customer, WARM);
  expect((await customer.api.post(`/targets/${hook.id}/test`)).delivered).toBe(true);
  await api.patch(`/customers/${customer.id}`, { privateTargets: false });
  expect((await customer.api.post(`/targets/${hook.id}/test`)).error).toContain('private address');
  await device.post([Date.now(), 9]);
  await customer.api.until(`/targets/${rule.hook.id}`, ({ error }) => error?.includes('private address'));
  expect([hook.connections, rule.hook.connections]).toEqual([1, 0]);
  const { port } = new URL(hook.url);
  for (const host of ['127.0.0.1', 'localhost', 'LOCALHOST.', '2130706433', '[::1]', '[::ffff:127.0.0.1]']) {
    const url = `http://${host}:${port}/`;
    await expectStatus(400, customer.api, 'POST', '/targets', { id: uniqueName('hook'), type: 'webhook', url });
    await expectStatus(400, customer.api, 'PATCH', `/targets/${hook.id}`, { url });
  }
});

test('private addresses are known in any spelling', () => {
  const inside = '0.0.0.0 10.1.2.3 100.64.0.1 172.31.0.1 192.168.1.1 :: fd12::1 ::ffff:10.0.0.1 64:ff9b::a00:1'.split(
    ' ',
  );
  const outside = '172.32.0.1 203.0.113.9 2001:db8::1 64:ff9b::cb00:7109'.split(' ');
  expect([...inside, ...outside].filter((address) => isForbidden(address, PRIVATE))).toEqual(inside);
});

test('a customer goes with its keys and users, once it has nothing else; a later one of its name inherits nothing', async () => {
  const customer = await addCustomer(backend);
  const [{ id }, user] = [await addDevice(customer), await (await addUser(customer)).signIn()];
  const stream = await user.events();
  expect((await expectStatus(409, api, 'DELETE', `/customers/${customer.id}`)).detail).toContain('devices (1)');
  await api.ok('DELETE', `/devices/${id}`);
  await api.ok('DELETE', `/customers/${customer.id}`);
  await until(() => stream.ended);
  for (const client of [customer.api, user])
    await until(async () => (await client.request('GET', '/me')).status === 401);
  const heir = await addCustomer(backend, customer.id);
  expect((await heir.api.all('/audit')).map(({ action, address }) => [action, address])).toEqual([
    ['key.create', null],
    ['customer.create', null],
  ]);
});

test('a request that was let in before a move changes nothing after it', async () => {
  const [a, b] = await twoCustomers();
  const device = await addDevice(a);
  await device.post([at(0), 1]);
  const [path, db] = [`/devices/${device.id}`, backend.database()];
  const requests = [
    ['POST', `${path}/commands`, { name: 'open' }],
    ['PATCH', path, { label: 'mine' }],
    ['POST', `${path}/corrections`, { action: 'delete', metric: 't', from: 0, to: 'now', reason: 'spite' }],
    ['DELETE', `${path}/password`],
    ['DELETE', path],
  ];
  const waiting = `SELECT FROM pg_stat_activity WHERE wait_event_type = 'Lock' AND datname = current_database()`;
  for (const request of requests) {
    await api.patch(path, { customer: a.id });
    // A move that has yet to commit.
    const [answer] = await db.transaction(async (tx) => {
      await tx.query('UPDATE device SET customer_id = $2 WHERE id = $1', [device.id, b.id]);
      const sent = expectStatus(404, a.api, ...request);
      await until(async () => (await db.query(waiting)).rowCount);
      return [sent];
    });
    await answer;
  }
  expect([await b.api.values(device.id), await b.api.all('/commands'), (await b.api.get(path)).label]).toEqual([
    [1],
    [],
    null,
  ]);
});

test("a move also stops a chain of calculations through the operator's device, and is in each device's history", async () => {
  const [a, b] = await twoCustomers();
  const { id, device, send } = await plainGateway(a);
  await send(0, readings('d'));
  const copy = (from, metric, to) =>
    api.post('/calculations', { device: to, metric: 'r', inputs: { a: { device: from, metric } }, expression: 'a' });
  const middle = await copy(device, 't', uniqueName('sum'));
  const [last, within] = [await copy(middle.device, 'r', (await addDevice(a)).id), await copy(device, 't', device)];
  await api.patch(`/gateways/${id}`, { customer: b.id });
  const errors = await Promise.all(
    [middle, last, within].map(async (one) => (await api.get(`/calculations/${one.id}`)).error),
  );
  expect(errors).toEqual([null, expect.stringContaining('another customer'), null]);
  await api.ok('DELETE', `/calculations/${within.id}`);
  await api.ok('DELETE', `/gateways/${id}`);
  const actions = async (client) =>
    (await client.all(`/audit?subject=${device}&order=asc`)).map(({ action }) => action);
  expect(await actions(api)).toEqual(['calculation.create', 'device.update', 'calculation.delete', 'device.delete']);
  expect([await actions(a.api), await actions(b.api)]).toEqual([
    ['calculation.create'],
    ['calculation.delete', 'device.delete'],
  ]);
});

test("a deleted customer's device comes back as nobody's, and a deleted gateway's leaves nothing to its successor", async () => {
  const [[a, b], heir] = [await twoCustomers(), await addCustomer(backend)];
  const { id, device, send } = await plainGateway(a);
  await send(0, readings('d'));
  await api.patch(`/devices/${device}`, { customer: b.id });
  expect((await expectStatus(400, b.api, 'POST', '/alarm-rules', { id, gateway: id, offline: true })).detail).toContain(
    'silent',
  );
  await backend.database().query(`UPDATE device SET driver = 'former' WHERE id = $1`, [device]);
  for (const path of [`/devices/${device}`, `/customers/${b.id}`]) await api.ok('DELETE', path);
  await send(1, readings('d'));
  expect([await api.get(`/devices/${device}`), await a.api.all('/devices')]).toMatchObject([
    { customer: null, inheritsCustomer: false, driver: 'former' },
    [],
  ]);
  await api.ok('DELETE', `/gateways/${id}`);
  await (await plainGateway(heir, undefined, id)).send(0, readings('d'), 'next');
  expect(await heir.api.all('/devices')).toMatchObject([{ id: device, driver: null, inheritsCustomer: true }]);
});

test('a move and a deletion, or a cancelled command, at the same time give one or the other', async () => {
  const [a, b] = await twoCustomers();
  const { id, send } = await plainGateway(a);
  for (const turn of range(15)) {
    await send(turn, readings(`d${turn}`));
    const [direct, behind] = [`/devices/${(await addDevice(a)).id}`, `/devices/${id}.d${turn}`];
    const command = await a.api.post(`${behind}/commands`, { name: 'open' });
    const statuses = async (...answers) => (await Promise.all(answers)).map(({ status }) => status).join();
    const move = (path) => api.request('PATCH', path, { customer: b.id });
    const deleted = await statuses(move(direct), a.api.request('DELETE', direct));
    expect(['200,404', '409,204', '404,204']).toContain(deleted);
    if (deleted === '200,404') await b.api.post(`${direct}/password`);
    expect(['200,200', '200,404']).toContain(
      await statuses(move(behind), a.api.request('POST', `/commands/${command.id}/cancel`)),
    );
  }
});

test("the alarm of a deleted customer's rule reaches nobody else's stream", async () => {
  const [a, b] = await twoCustomers();
  const device = await addDevice(a);
  const rule = await a.api.post('/alarm-rules', { id: uniqueName('rule'), ...WARM });
  await device.post([Date.now(), 9]);
  const [alarm] = (await a.api.until('/alarms', ({ items }) => items.length)).items;
  await api.patch(`/devices/${device.id}`, { customer: b.id });
  for (const path of [`/alarm-rules/${rule.id}`, `/customers/${a.id}`]) await api.ok('DELETE', path);
  const stream = await b.api.events('type=alarm&type=command');
  await api.post(`/alarms/${alarm.id}/acknowledge`);
  await api.post(`/devices/${device.id}/commands`, { name: 'last' });
  expect(await until(() => stream.events[0])).toMatchObject({ type: 'command' });
});

test("a gateway's silence is in a customer's stream only while it has a device there", async () => {
  const a = await addCustomer(backend);
  const [{ id, device, publish, send }, other] = [await plainGateway(backend), await addDevice(a)];
  await publish('status', { v: 1, online: true, stream: 's', time: Date.now(), links: [] });
  await send(0, readings('d'));
  await api.patch(`/devices/${device}`, { customer: a.id });
  const stream = await a.api.events('type=alarm&type=command');
  await publish('status', { v: 1, online: false, stream: 's' });
  await api.until(`/gateways/${id}`, ({ online }) => !online);
  await a.api.post('/alarm-rules', { id: uniqueName('rule'), gateway: id, silent: true, for: '1s' });
  const raised = await until(() => stream.events[0]);
  expect(raised).toMatchObject({ event: 'raised', device: null, gateway: id });

  await api.patch(`/devices/${device}`, { customer: null });
  await api.post(`/alarms/${raised.id}/acknowledge`);
  await api.post(`/devices/${other.id}/commands`, { name: 'last' });
  expect(await until(() => stream.events[1])).toMatchObject({ type: 'command' });
});

test("a calculation under a deleted device's name does not give its next readings to another customer", async () => {
  const [a, b] = await twoCustomers();
  const { device, send } = await plainGateway(a);
  await send(0, readings('d', 'e'));
  await api.patch(`/devices/${device}`, { customer: b.id });
  await api.ok('DELETE', `/devices/${device}`);
  await backend.database().query(`UPDATE deleted SET kept = kept || '{"at": "2020-01-01"}' WHERE id = $1`, [device]);
  const inputs = { a: { device: device.replace(/d$/, 'e'), metric: 't' } };
  const body = { device, metric: 'r', inputs, expression: 'a' };
  await expectStatus(404, a.api, 'POST', '/calculations', body);
  await expectStatus(404, api, 'GET', `/devices/${device}`);
  await api.post('/calculations', body);
  await send(2, readings('d'));
  expect((await b.api.get(`/devices/${device}`)).latest.t.value).toBe(9);
  await expectStatus(404, a.api, 'GET', `/devices/${device}`);
});

test("a request that waits for a device's deletion gets 404, and the device comes back as the same customer's", async () => {
  const [a, b] = await twoCustomers();
  const [{ device, send }, db] = [await plainGateway(a), backend.database()];
  const path = `/devices/${device}`;
  await send(0, readings('d'));
  await api.patch(path, { customer: b.id });
  const waiting = `SELECT FROM pg_stat_activity WHERE wait_event_type = 'Lock' AND datname = current_database() AND query ~ $1`;
  const waitsIn = (statement) => until(async () => (await db.query(waiting, [statement])).rowCount);
  const answers = await db.transaction(async (tx) => {
    // Holds the first one at its last step.
    await tx.query('LOCK set_aside IN SHARE MODE');
    const first = api.request('DELETE', path);
    await waitsIn('^DELETE FROM set_aside WHERE device_id');
    const later = [api.request('DELETE', path), api.request('POST', `${path}/commands`, { name: 'open' })];
    await Promise.all([waitsIn('^SELECT FROM device .* FOR SHARE'), waitsIn('(INTO|FROM) command')]);
    return [first, ...later];
  });
  expect((await Promise.all(answers)).map(({ status }) => status)).toEqual([204, 404, 404]);
  await send(1, readings('d'));
  expect([await ids(a.api, '/devices'), await ids(b.api, '/devices')]).toEqual([[], [device]]);
});
