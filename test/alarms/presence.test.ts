import { beforeAll, describe, expect, test } from 'vitest';
import { Absences } from '../../src/alarms/evaluate/absences.ts';
import { addDevice, addRule, addWebhook, MINUTE, times, watchedDevice } from '../support/alarms.ts';
import { addGateway, onTcp, serve, uniqueName } from '../support/backend.ts';
import { addFirmware } from '../support/firmware.ts';
import { plainGateway } from '../support/plain-gateway.ts';
import { startProxy } from '../support/proxy.ts';
import { countingLink, RawDevice, valueFrames } from '../support/raw-device.ts';
import { answering } from '../support/receiver.ts';
import { range, until } from '../support/wait.ts';
import { afterPowerCut, expectTimeAfterPowerCut } from './power-cut.ts';

let backend;
let api;
beforeAll(async () => {
  backend = await serve();
  api = backend.api;
});

describe.concurrent('silence', () => {
  test('a silent device is missed from when it was last heard, until it is heard again', async () => {
    const { device, post, hook, settled } = await watchedDevice(backend, { silent: true, for: '2s' });
    await post([Date.now(), 1]);
    const { lastSeen } = await api.get(`/devices/${device}`);
    await hook.told(1);
    await post([Date.now(), 1]);
    await hook.told(2);
    expect(times(await settled())[0]).toEqual([lastSeen, (await api.get(`/devices/${device}`)).lastSeen]);
  });

  test('one metric is missed while its device talks on', async () => {
    const { device, post, hook, settled } = await watchedDevice(backend, { silent: true, metric: 't', for: '2s' });
    await post([Date.now(), 1]);
    await until(() =>
      api.post(`/devices/${device}/readings`, { values: { other: 1 } }).then(() => hook.requests.length > 0),
    );
    await post([Date.now(), 1]);
    await hook.told(2);
    expect((await settled())[0]).toMatchObject({ kind: 'silent', metric: 't', endReason: 'cleared' });
    expect(hook.requests[0].body.data.text).toContain(`${device}: t silent since`);
  });

  test('when the rule that is telling of a gateway is muted, another tells it', async ({ expect }) => {
    const { id, send, publish, client } = await plainGateway(backend, { v: 1, online: false, stream: 's' });
    await publish('status', { v: 1, online: true, stream: 's' });
    await send(0, [[Date.now(), 'd', 't', 1]]);
    await api.until(`/gateways/${id}`, ({ online }) => online);
    const first = await addRule(backend, { gateway: id, silent: true, for: '2s' });
    first.hook.answer = answering(503);
    client.stream.destroy();
    await first.hook.told(1);
    const second = await addRule(backend, { gateway: id, offline: true, for: '0s', notify: [first.hook.id] });
    await expect.poll(second.alarms).toMatchObject([{ notifications: [] }]);
    await api.ok('PATCH', `/alarm-rules/${first.id}`, { mutedUntil: new Date(Date.now() + 3_600_000) });
    first.hook.answer = answering(200);
    await expect.poll(second.alarms).toMatchObject([{ notifications: [{ status: 'delivered' }] }]);
  });

  test('a target that was warned of a gateway is told of a critical alarm too', async () => {
    const { id, send, publish, client } = await plainGateway(backend, { v: 1, online: false, stream: 's' });
    await publish('status', { v: 1, online: true, stream: 's' });
    await send(0, [[Date.now(), 'd', 't', 1]]);
    await api.until(`/gateways/${id}`, ({ online }) => online);
    client.stream.destroy();
    const { hook } = await addRule(backend, { gateway: id, silent: true, for: '2s' });
    await hook.told(1);
    await addRule(backend, { gateway: id, offline: true, for: '0s', severity: 'critical', notify: [hook.id] });
    await hook.told(2);
    expect(hook.requests.map(({ body }) => body.data.severity)).toEqual(['warning', 'critical']);
  });

  test('a hub that falls silent before its last will is one alarm', async () => {
    const hub = await addFirmware(backend, 'zigbee2mqtt');
    const { publish } = await hub.connect();
    await publish('bridge/state', { state: 'online' });
    for (const n of range(5)) await publish(`sensor-${n}`, { temperature: n });
    await api.until(`/gateways/${hub.id}`, ({ devices }) => devices === 5);
    const { hook, settled } = await addRule(backend, { gateway: hub.id, silent: true, for: '3s' });
    await hook.told(1);
    expect(await settled()).toMatchObject([{ kind: 'offline', device: null }]);
  });

  test('a gateway that was switched off is one alarm, and its devices get time to be heard again', () =>
    expectTimeAfterPowerCut(backend));

  test('devices that are heard in that time raise nothing', async () => {
    const { alarms, report } = await afterPowerCut(backend);
    await report(3);
    expect(await alarms()).toMatchObject([{ kind: 'offline', active: false }]);
  });

  test('a gateway with 50 devices dies: one notification, whatever rules miss them', async () => {
    const { id, send, publish, client } = await plainGateway(backend, { v: 1, online: false, stream: 's' });
    const hook = await addWebhook(backend);
    const rules = [
      { gateway: id, silent: true, for: '2s' },
      { gateway: id, offline: true, for: '0s' },
      { device: `${id}.d0`, silent: true, for: '3s' },
    ];
    await publish('status', { v: 1, online: true, stream: 's' });
    await send(
      0,
      range(50).map((n) => [Date.now(), `d${n}`, 't', 1]),
    );
    await api.until(`/gateways/${id}`, ({ online }) => online);
    client.stream.destroy();
    for (const rule of rules) await api.post('/alarm-rules', { id: uniqueName('rule'), ...rule, notify: [hook.id] });
    const { items } = await api.until(`/alarms?gateway=${id}`, (page) => page.items.length === 3);
    expect(items).toMatchObject(rules.map(() => ({ kind: 'offline', device: null })));
    expect(items.flatMap(({ notifications }) => notifications)).toHaveLength(1);
    expect(await hook.told(1)).toHaveLength(1);

    const { rule } = hook.requests[0].body.data;
    await api.ok('DELETE', `/alarm-rules/${rule}`);
    await hook.told(3);
    expect(hook.requests.slice(1).map(({ body: { type, data } }) => [type, data.rule === rule])).toEqual([
      ['alarm.ended', true],
      ['alarm.raised', false],
    ]);
  });
});

test('each level of a spool counts, however soon the next follows, but not that of an earlier run', async () => {
  const { id, publish } = await plainGateway(backend);
  const [half, most, brim] = await Promise.all(
    [50, 80, 96].map((spoolAbove) => addRule(backend, { gateway: id, spoolAbove })),
  );
  const status = (bytes, online = true, stream = 's') =>
    publish('status', { v: 1, online, stream, spool: { records: 1, bytes, oldest: null, maxBytes: 1000 } });
  await Promise.all([status(900), status(990, false, 'earlier'), status(600), status(950)]);
  await most.hook.told(2);
  await status(0);
  await half.hook.told(2);
  const levels = ({ settled }) => settled().then((all) => all.map(({ worst, active }) => [worst, active]).sort());
  expect(await Promise.all([half, most, brim].map(levels))).toEqual([
    [[95, false]],
    [
      [90, false],
      [95, false],
    ],
    [],
  ]);
});

test('a short absence does not cut the time that a long one gave, and one that goes on is recalled', async () => {
  const { id, publish } = await plainGateway(backend);
  const { hook, alarms } = await addRule(backend, { gateway: id, offline: true, for: '0s' });
  await publish('status', { v: 1, online: true, stream: 's' });
  await api.until(`/gateways/${id}`, ({ online }) => online);
  await publish('status', { v: 1, online: false, stream: 's' });
  await hook.told(1);
  const since = Date.parse((await alarms())[0].startedAt);
  const [back, forMs] = [since + 30 * MINUTE, 60 * MINUTE];
  const absences = await Absences.recall(backend.database(), back);
  for (const minute of [1, 2]) absences.note({ id, lastSeen: back + minute * MINUTE }, back + minute * MINUTE);
  expect(absences.excusedUntil({ id }, since + forMs, forMs)).toBe(back + forMs);
});

test('a real agent whose spool overflows is told as nearly full, and then as losing records', async () => {
  const [board, line] = [new RawDevice(), await startProxy(backend.brokerUrl)];
  const links = [countingLink({ tcp: await onTcp(board) })];
  const gateway = await addGateway({ api, brokerUrl: line.url }, links, { spool: { maxSize: '1MB' } });
  const full = await addRule(backend, { gateway: gateway.id, spoolAbove: 80 });
  const losing = await addRule(backend, { gateway: gateway.id, losingRecords: true });
  line.refuse();
  const agent = gateway.spawn();
  await agent.says(/is capturing/);
  await until(() => board.say(valueFrames(range(2000))) ?? /dropping the oldest/.test(agent.stderr));
  line.heal();
  await Promise.all([full.hook.told(1), losing.hook.told(1)]);
  const [alarm] = await until(async () => (await full.alarms())[0].endedAt && full.alarms());
  expect(alarm.worst).toBeGreaterThan(80);
  const { lostRecords } = await api.get(`/gateways/${gateway.id}`);
  expect(await losing.settled()).toMatchObject([{ gateway: gateway.id, count: lostRecords }]);
});

test('a rule for all devices covers those that come later, and each is missed again after its return', async () => {
  const own = await serve();
  const early = await addDevice(own);
  await early.post([Date.now(), 1]);
  const { hook, alarms } = await addRule(own, { all: true, silent: true, for: '1s' });
  await hook.told(1);
  const late = await addDevice(own);
  await late.post([Date.now(), 1]);
  await hook.told(2);
  await early.post([Date.now(), 1]);
  await hook.told(4);
  expect((await alarms()).map(({ device, active }) => [device, active]).sort()).toEqual(
    [
      [early.id, false],
      [early.id, true],
      [late.id, true],
    ].sort(),
  );
});

test('a device that is deleted and added again is missed too', async () => {
  const own = await serve();
  const [{ id, post }, other] = [await addDevice(own), await addDevice(own)];
  await post([Date.now(), 1]);
  const { hook, alarms } = await addRule(own, { all: true, silent: true, for: '1s' });
  await hook.told(1);
  await own.api.ok('DELETE', `/devices/${id}`);
  // Once this one is missed, the deletion has been seen.
  await other.post([Date.now(), 1]);
  await until(async () => (await alarms()).some(({ device }) => device === other.id));
  await own.api.post('/devices', { id });
  await post([Date.now(), 1]);
  await expect.poll(alarms).toContainEqual(expect.objectContaining({ device: id, active: true }));
});

test('a device that a wrong clock has heard in the future is missed after its next reading', async () => {
  const own = await serve();
  const [ahead, other] = [await addDevice(own), await addDevice(own)];
  for (const { id, post } of [ahead, other]) {
    await own.api.ok('PATCH', `/devices/${id}`, { silenceLimit: 1 });
    await post([Date.now(), 1]);
  }
  await own.database().query(`UPDATE head SET seen_at = now() + '2 h' WHERE device_id = $1`, [ahead.id]);
  const stream = await own.api.events('type=device');
  const { hook } = await addRule(own, { all: true, silent: true });
  await hook.told(1);
  const states = () => stream.events.filter(({ device }) => device === ahead.id).map(({ online }) => online);
  await expect.poll(states).toEqual([true]);
  await ahead.post([Date.now(), 1]);
  await hook.told(2);
  await expect.poll(states).toEqual([true, false]);
});
