import { beforeAll, expect, test } from 'vitest';
import { addDevice, at, iso } from '../support/alarms.ts';
import { Api } from '../support/api.ts';
import { serve } from '../support/backend.ts';
import { expectStatus } from '../support/customers.ts';

let backend;
let api;
beforeAll(async () => {
  backend = await serve();
  ({ api } = backend);
});

test("it says who raised a freezer's limit and deleted its rule, after rule, device and key are gone", async () => {
  const { id: device } = await addDevice(backend);
  await api.post('/alarm-rules', { id: 'freezer', device, metric: 't', above: -15 });
  const { id, key } = await api.post('/keys', { name: 'technician', role: 'operate' });
  const technician = new Api(api.url, key);
  await technician.patch('/alarm-rules/freezer', { above: 5 });
  await technician.ok('DELETE', '/alarm-rules/freezer');
  for (const path of [`/keys/${id}`, `/devices/${device}`]) await api.ok('DELETE', path);

  const who = { actor: { kind: 'key', id, name: 'technician' }, address: '127.0.0.1', subject: 'freezer' };
  const entries = [
    { ...who, action: 'rule.delete', before: { above: 5 }, after: null },
    { ...who, action: 'rule.update', before: { above: -15 }, after: { above: 5 } },
  ];
  for (const query of [
    `actor=${id}`,
    'actor=technician&from=-1h&limit=1',
    `subject=${device}&action=rule.update&action=rule.delete`,
  ])
    expect(await api.all(`/audit?${query}`)).toMatchObject(entries);
  expect([(await api.all('/audit?subject=freezer')).length, await api.all('/audit?to=-1h')]).toEqual([3, []]);
});

test('a change whose entry cannot be written does not happen, and one that is refused leaves none', async () => {
  const device = await addDevice(backend);
  await device.post([at(0), 1]);
  const path = `/devices/${device.id}`;
  const changes = [
    ['PATCH', path, { label: 'new' }],
    ['POST', `${path}/commands`, { name: 'reset' }],
    ['POST', `${path}/corrections`, { action: 'delete', metric: 't', from: 0, to: 'now', reason: 'wrong' }],
    ['POST', `${path}/import`, `time,t\n${iso(at(1))},2\n`],
    ['POST', '/alarm-rules', { id: 'r', all: true, silent: true }],
    ['POST', '/targets', { id: 't', type: 'webhook', url: 'http://127.0.0.1:1' }],
    [
      'POST',
      '/calculations',
      { device: device.id, metric: 'r', inputs: { a: { device: device.id, metric: 't' } }, expression: 'a' },
    ],
    ['POST', '/gateways', { id: 'g' }],
    ['POST', '/keys', { name: 'k', role: 'read' }],
    ['POST', '/users', { email: 'u@example.com', role: 'read' }],
    ['POST', '/customers', { id: 'c' }],
    ['DELETE', path],
  ];
  const lists = 'commands corrections alarm-rules targets calculations gateways keys users customers audit'.split(' ');
  const state = () => Promise.all([api.get(path), api.values(device.id), ...lists.map((list) => api.all(`/${list}`))]);
  const [before, db] = [await state(), backend.database()];
  await db.query('ALTER TABLE audit_entry ADD CONSTRAINT broken CHECK (false) NOT VALID');
  for (const change of changes) await expectStatus(500, api, ...change);
  await db.query('ALTER TABLE audit_entry DROP CONSTRAINT broken');
  await expectStatus(400, api, 'PATCH', path, { label: 'new', customer: 'nobody' });
  await api.post(`${path}/corrections?dryRun`, changes[2][2]);
  expect(await state()).toEqual(before);
});

test("a command's numbers are on record, unless their names hint at a secret", async () => {
  const { id: device } = await addDevice(backend);
  const shown = ['spindleSpeed', 'damping', 'bypass', 'encoder', 'setpoint'];
  const hidden = [
    'pin',
    'PIN2',
    'pincode',
    'doorCode',
    'newPinValue',
    'user_codes',
    'wifipass',
    'mypassword',
    'apikey',
    'wifipassphrase',
    'simpinnumber',
    'encoderPin',
  ];
  const all = (names, value) => Object.fromEntries(names.map((name) => [name, value]));
  const params = all([...shown, ...hidden], 4711);
  const { id } = await api.post(`/devices/${device}/commands`, { name: 'set', params });
  expect((await api.all(`/audit?subject=${id}`))[0].after.params).toEqual({ ...params, ...all(hidden, '***') });
});
