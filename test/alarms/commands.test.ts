import { beforeAll, expect, test } from 'vitest';
import { addDevice, addRule, at, byMinute, watchedDevice } from '../support/alarms.ts';
import { Api } from '../support/api.ts';
import { serve } from '../support/backend.ts';
import { addCustomer } from '../support/customers.ts';
import { setPower, tasmotaPlug } from '../support/tasmota.ts';
import { range, until } from '../support/wait.ts';

let backend;
let api;
beforeAll(async () => {
  backend = await serve();
  api = backend.api;
});

const WARM = { metric: 't', above: 8 };
const switching = ({ id: device }) => ({ onRaise: { device, ...setPower(1) }, onClear: { device, ...setPower(0) } });
const commandsOf = async ({ alarms }) => (await alarms()).flatMap(({ commands }) => commands);
const statusesOf = async (rule) => (await commandsOf(rule)).map(({ status }) => status);

async function flap(rule, times) {
  for (const n of range(times)) {
    await rule.post([Date.now(), n % 2 ? 5 : 9]);
    await until(async () => (await commandsOf(rule)).length > n);
  }
}

function letPass({ id }, interval) {
  const earlier = ['created_at', 'due_at', 'done_at'].map((column) => `${column} = ${column} - $2::interval`);
  return backend.database().query(`UPDATE alarm_action SET ${earlier} WHERE rule_id = $1`, [id, interval]);
}

test.concurrent('a rule commands once when it is raised, also while muted, and once when it clears', async ({
  expect,
}) => {
  const fan = await tasmotaPlug(backend);
  const rule = await watchedDevice(backend, { ...WARM, ...switching(fan), mutedUntil: '2100-01-01T00:00:00Z' });
  await rule.post(...byMinute([9, 9, 5]));
  await until(async () => (await rule.alarms())[0]?.past);
  for (const t of [9, 10]) await rule.post([Date.now(), t]);
  await until(() => fan.got[0]);
  await rule.post([Date.now(), 5]);
  await expect
    .poll(() => commandsOf(rule))
    .toMatchObject([
      { event: 'raised', device: fan.id, status: 'succeeded' },
      { event: 'ended', status: 'succeeded' },
    ]);
  expect(fan.got).toEqual(['POWER ON', 'POWER OFF']);
  expect((await api.all(`${fan.path}/commands`))[0].requestedBy).toBe(`rule ${rule.id} (WIRELOOM_ADMIN_KEY)`);
});

test.concurrent("without a device it commands the alarm's own, and a changed rule has not cleared", async () => {
  const plug = await tasmotaPlug(backend);
  const actions = { onRaise: setPower(0), onClear: setPower(1) };
  const rule = await addRule(backend, { device: plug.id, metric: 'ENERGY.Power', above: 2000, ...actions });
  plug.say('tele/SENSOR', { ENERGY: { Power: 2500 } });
  await until(() => plug.got[0]);
  expect(await api.patch(`/alarm-rules/${rule.id}`, { above: 3000 })).toMatchObject(actions);
  expect(await commandsOf(rule)).toMatchObject([{ event: 'raised' }, { event: 'ended', status: 'skipped' }]);
  await expect(api.patch(`/alarm-rules/${rule.id}`, { onClear: setPower(5) })).rejects.toThrow(
    'onClear: value must be',
  );
});

test.concurrent('a rule that flaps is held to its rate, says so, and ends with the latest command', async ({
  expect,
}) => {
  const fan = await tasmotaPlug(backend);
  const rule = await watchedDevice(backend, { ...WARM, ...switching(fan) });
  await flap(rule, 13);
  await expect.poll(() => statusesOf(rule)).toEqual([...Array(10).fill('succeeded'), 'skipped', 'skipped', 'held']);
  expect((await api.get(`/alarm-rules/${rule.id}`)).warnings).toEqual([
    expect.stringContaining('10 commands a minute'),
  ]);
  await letPass(rule, '1 min');
  await expect
    .poll(async () => [(await statusesOf(rule)).at(-1), fan.got.length, fan.power])
    .toEqual(['succeeded', 11, 'ON']);
});

test.concurrent('a command that is held for longer than its ttl is not sent', async ({ expect }) => {
  const fan = await tasmotaPlug(backend);
  const rule = await watchedDevice(backend, { ...WARM, ...switching(fan) });
  await flap(rule, 11);
  await expect.poll(() => statusesOf(rule)).toEqual([...Array(10).fill('succeeded'), 'held']);
  await letPass(rule, '5 min');
  await expect.poll(async () => [(await statusesOf(rule)).at(-1), fan.got.length]).toEqual(['expired', 10]);
});

test.concurrent("it commands only its customer's devices, and only while its author may", async ({ expect }) => {
  const customer = await addCustomer(backend);
  const [sensor, fan, foreign] = [await addDevice(customer), await tasmotaPlug(customer), await tasmotaPlug(backend)];
  const key = await customer.api.post('/keys', { name: 'caretaker', role: 'operate' });
  const add = (to) =>
    new Api(api.url, key.key).post('/alarm-rules', { id: sensor.id, device: sensor.id, ...WARM, ...switching(to) });
  await expect(add(foreign)).rejects.toThrow(`onRaise.device: there is no device`);
  await add(fan);
  const reasons = async (client) =>
    (await client.all(`/alarms?rule=${sensor.id}`)).flatMap(({ commands }) => commands.map(({ reason }) => reason));
  await api.patch(`/alarm-rules/${sensor.id}`, { severity: 'critical' });
  await customer.api.ok('DELETE', `/keys/${key.id}`);
  await sensor.post([Date.now(), 9]);
  await expect.poll(() => reasons(api)).toEqual([expect.stringContaining('caretaker, who set it up')]);
  expect((await customer.api.patch(`/alarm-rules/${sensor.id}`, {})).warnings).toEqual([]);
  await api.patch(fan.path, { customer: null });
  await sensor.post([Date.now(), 5]);
  await expect.poll(async () => (await reasons(api))[1]).toBe(`there is no device "${fan.id}"`);
  expect([fan.got, await reasons(customer.api)]).toEqual([[], []]);
});

test.concurrent('targets are reminded until somebody acknowledges, with times in their own zones', async () => {
  const rule = await watchedDevice(backend, { ...WARM, remindEvery: '1s' });
  await api.patch(`/targets/${rule.hook.id}`, { tz: 'Asia/Kolkata' });
  await rule.post([at(0), 9]);
  expect((await rule.hook.told(3)).map(([type]) => type).slice(0, 3)).toEqual([
    'alarm.raised',
    'alarm.reminder',
    'alarm.reminder',
  ]);
  const local = new Date(at(330)).toISOString().slice(0, 19).replace('T', ' ');
  expect(rule.hook.requests[1].body.data.text).toMatch(new RegExp(`^Reminder .* since ${local} \\+05:30`));
  const [{ id }] = await rule.alarms();
  const { notifications } = await api.post(`/alarms/${id}/acknowledge`);
  const witness = await watchedDevice(backend, { ...WARM, remindEvery: '1s' });
  await witness.post([Date.now(), 9]);
  await witness.hook.told(3);
  expect((await rule.alarms())[0].notifications.map(({ id }) => id)).toEqual(notifications.map(({ id }) => id));
});
