import { beforeAll, expect, test } from 'vitest';
import { isForbidden, PRIVATE } from '../../src/alarms/notify/addresses.ts';
import { addDevice, addRule, addWebhook, at, iso, WARM } from '../support/alarms.ts';
import { serve, uniqueName } from '../support/backend.ts';
import { addCustomer, expectStatus, ids, twoCustomers } from '../support/customers.ts';
import { plainGateway, readings } from '../support/plain-gateway.ts';
import { until } from '../support/wait.ts';

let backend;
let api;
beforeAll(async () => {
  backend = await serve();
  ({ api } = backend);
});

test("a gateway's devices are its customer's, unless they name another", async () => {
  const [a, b] = await twoCustomers(backend);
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

test("the operator's rules and calculations stay the operator's, on a customer's device too", async () => {
  const [a, b] = await twoCustomers(backend);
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
  const [a, b] = await twoCustomers(backend);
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
  const [a, b] = await twoCustomers(backend);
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
