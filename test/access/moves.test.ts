// What changes hands when a device is moved or deleted, or a customer is.
import { beforeAll, expect, test } from 'vitest';
import { addDevice, addRule, at, WARM } from '../support/alarms.ts';
import { Api } from '../support/api.ts';
import { serve, uniqueName } from '../support/backend.ts';
import { addCustomer, addUser, expectStatus, ids, twoCustomers } from '../support/customers.ts';
import { plainGateway, readings } from '../support/plain-gateway.ts';
import { range, until } from '../support/wait.ts';

let backend;
let api;
beforeAll(async () => {
  backend = await serve();
  ({ api } = backend);
});

const WAITING = `SELECT FROM pg_stat_activity WHERE wait_event_type = 'Lock' AND datname = current_database() AND query ~ $1`;
const waitsIn = (db, statement = '') => until(async () => (await db.query(WAITING, [statement])).rowCount);

test('a device that is moved leaves open streams at once, and joins the others', async () => {
  const customers = await twoCustomers(backend);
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
  const [a, b] = await twoCustomers(backend);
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

test('only an admin of the operator moves things', async () => {
  const [a, b] = await twoCustomers(backend);
  const [{ id }, user] = [await addDevice(a), await addUser(a)];
  const technician = new Api(api.url, (await api.post('/keys', { name: 'technician', role: 'operate' })).key);
  await expectStatus(403, technician, 'PATCH', `/devices/${id}`, { customer: b.id });
  for (const path of [`/devices/${id}`, `/users/${user.id}`]) {
    for (const customer of [b.id, null]) await expectStatus(403, a.api, 'PATCH', path, { customer });
    await expectStatus(400, api, 'PATCH', path, { customer: 'nobody' });
  }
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
  const [a, b] = await twoCustomers(backend);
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
  for (const request of requests) {
    await api.patch(path, { customer: a.id });
    // A move that has yet to commit.
    const [answer] = await db.transaction(async (tx) => {
      await tx.query('UPDATE device SET customer_id = $2 WHERE id = $1', [device.id, b.id]);
      const sent = expectStatus(404, a.api, ...request);
      await waitsIn(db);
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
  const [a, b] = await twoCustomers(backend);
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
  const [[a, b], heir] = [await twoCustomers(backend), await addCustomer(backend)];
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
  const [a, b] = await twoCustomers(backend);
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
  const [a, b] = await twoCustomers(backend);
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
  const [a, b] = await twoCustomers(backend);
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
  const [a, b] = await twoCustomers(backend);
  const [{ device, send }, db] = [await plainGateway(a), backend.database()];
  const path = `/devices/${device}`;
  await send(0, readings('d'));
  await api.patch(path, { customer: b.id });
  const answers = await db.transaction(async (tx) => {
    // Holds the first one at its last step.
    await tx.query('LOCK set_aside IN SHARE MODE');
    const first = api.request('DELETE', path);
    await waitsIn(db, '^DELETE FROM set_aside WHERE device_id');
    const later = [api.request('DELETE', path), api.request('POST', `${path}/commands`, { name: 'open' })];
    await Promise.all([waitsIn(db, '^SELECT FROM device .* FOR SHARE'), waitsIn(db, '(INTO|FROM) command')]);
    return [first, ...later];
  });
  expect((await Promise.all(answers)).map(({ status }) => status)).toEqual([204, 404, 404]);
  await send(1, readings('d'));
  expect([await ids(a.api, '/devices'), await ids(b.api, '/devices')]).toEqual([[], [device]]);
});
