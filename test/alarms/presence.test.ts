import { beforeAll, describe, expect, test } from 'vitest';
import { addRule, addWebhook, times, watchedDevice } from '../support/alarms.ts';
import { addGateway, onTcp, serve, uniqueName } from '../support/backend.ts';
import { addFirmware } from '../support/firmware.ts';
import { plainGateway } from '../support/plain-gateway.ts';
import { startProxy } from '../support/proxy.ts';
import { countingLink, RawDevice, valueFrames } from '../support/raw-device.ts';
import { range, until } from '../support/wait.ts';
import { expectTimeAfterPowerCut } from './power-cut.ts';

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
  });
});

test('a spool that has drained by the time it is looked at is told, by each rule whose limit it passed', async () => {
  const { id, publish } = await plainGateway(backend);
  const [half, most, brim] = await Promise.all(
    [50, 80, 95].map((spoolAbove) => addRule(backend, { gateway: id, spoolAbove })),
  );
  const status = (bytes) =>
    publish('status', { v: 1, online: true, stream: 's', spool: { records: 1, bytes, oldest: null, maxBytes: 1000 } });
  await Promise.all([status(900), status(600)]);
  await most.hook.told(1);
  await status(0);
  await half.hook.told(2);
  expect(await Promise.all([half, most, brim].map(({ settled }) => settled()))).toMatchObject([
    [{ worst: 90, active: false }],
    [{ worst: 90, active: false }],
    [],
  ]);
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
