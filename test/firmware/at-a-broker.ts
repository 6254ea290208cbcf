import { once } from 'node:events';
import { beforeAll, expect, test } from 'vitest';
import { ADMIN_KEY } from '../support/api.ts';
import { connect, directDevice } from '../support/backend.ts';
import { addFirmware, comparable, STOCK_MESSAGES } from '../support/firmware.ts';
import { range } from '../support/wait.ts';

/** What holds for firmware at either broker. */
export function firmwareAtABroker(start) {
  let backend;
  let api;
  beforeAll(async () => {
    backend = await start();
    api = backend.api;
  });
  const isOnline = (path, wanted) => api.until(path, ({ online }) => online === wanted);

  test.each(STOCK_MESSAGES.filter(({ topic }) => topic))('$name is stored', async (stock) => {
    const [began, firmware] = [Date.now(), await addFirmware(backend, stock.format)];
    const { client, publish } = await firmware.connect({ will: stock.will });
    for (const { topic, payload, retain } of stock.before ?? []) await publish(topic, payload, { retain });
    if (stock.will) await isOnline(firmware.path, true);
    for (const filter of stock.subscribe ?? []) await client.subscribeAsync(`${firmware.topicPrefix}/${filter}`);
    await publish(stock.topic, stock.payload, { qos: 0 });
    await expect.poll(async () => comparable(await firmware.readings(), began)).toEqual(comparable(stock.expected));
    expect(await api.get(firmware.path)).toMatchObject({ online: true, format: stock.format });
    expect(await firmware.setAside()).toEqual([]);
    if (!stock.will) return;
    client.stream.destroy();
    await isOnline(firmware.path, false);
    expect(await api.all(`/devices?gateway=${firmware.id}&online=true`)).toEqual([]);
  });

  test('what lies outside the prefix is denied and counted, and the connection stays', async () => {
    const [plug, other, victim] = [
      await addFirmware(backend, 'tasmota'),
      await addFirmware(backend, 'tasmota'),
      await directDevice(backend),
    ];
    const overheard = [];
    await victim.client.on('message', (topic) => overheard.push(topic)).subscribeAsync(victim.topic('commands'));
    const will = { topic: 'tele/elsewhere/LWT', payload: 'Offline' };
    const client = await connect(backend.brokerUrl, { username: plug.id, password: plug.password, will });
    client.on('message', (topic) => overheard.push(topic));
    const filters = ['cmnd/tasmotas/#', '#', `${other.topicPrefix}/#`, 'wireloom/v1/devices/+/tasmota/#', '$SYS/#'];
    for (const filter of filters) await expect(client.subscribeAsync(filter)).rejects.toThrow(/Subscribe error/);
    const topics = [
      "tasmota/discovery/it's/config",
      `${other.topicPrefix}/tele/SENSOR`,
      `${plug.topicPrefix}s/tele/SENSOR`,
      victim.topic('telemetry'),
      victim.topic('commands'),
      `wireloom/v1/devices/${plug.id}/telemetry`,
      'wireloom/v1/denied',
    ];
    for (const topic of topics)
      for (const qos of [0, 1, 2]) await client.publishAsync(topic, '{"values":{"m":666}}', { qos, retain: true });
    await client.publishAsync(`${plug.topicPrefix}/tele/SENSOR`, '{"A":{"m":1}}', { qos: 1 });
    await (await other.connect()).publish('tele/SENSOR', { A: { m: 2 } });

    const counts = async () => Object.fromEntries((await plug.setAside()).map(({ topic, count }) => [topic, count]));
    await expect
      .poll(counts)
      .toEqual(Object.fromEntries([...filters.map((filter) => [filter, 1]), ...topics.map((topic) => [topic, 3])]));
    expect((await plug.setAside())[0]).toMatchObject({
      kind: 'denied',
      reason: expect.stringContaining(plug.topicPrefix),
    });
    await expect.poll(() => Promise.all([plug, other, victim].map(({ id }) => api.values(id)))).toEqual([[1], [2], []]);
    expect([client.connected, overheard]).toEqual([true, []]);
    await backend.child.says(new RegExp(`denied a topic to ${plug.id}`));
    const metrics = await fetch(`${api.url}/metrics`, { headers: { authorization: `Bearer ${ADMIN_KEY}` } });
    expect(await metrics.text()).toContain('wireloom_denied_total{action="publish"} 21');
  });

  test("a login of Wireloom's own format has no prefix of firmware", async () => {
    const [intruder, witness] = [await directDevice(backend), await directDevice(backend)];
    await new Promise((resolve) =>
      intruder.client.on('close', resolve).publish(intruder.topic('json/m'), '1', { qos: 1 }, resolve),
    );
    await witness.publish('telemetry', { values: { m: 1 } });
    await expect.poll(() => api.values(witness.id)).toEqual([1]);
    expect(await api.values(intruder.id)).toEqual([]);
  });

  test('a message in another format is kept with its topic and the reason', async () => {
    const shelly = await addFirmware(backend, 'shelly');
    const { publish } = await shelly.connect();
    await publish('tele/SENSOR', '{"AM2301":{"Temperature":4.5}}');
    await publish('events/rpc', Buffer.from([0xff, 0xfe]));
    await expect
      .poll(async () => (await shelly.setAside()).map(({ topic, raw, reason }) => [topic, raw, reason]))
      .toEqual([
        [`${shelly.topicPrefix}/events/rpc`, '\ufffd\ufffd', 'the message is not UTF-8'],
        [
          `${shelly.topicPrefix}/tele/SENSOR`,
          '{"AM2301":{"Temperature":4.5}}',
          expect.stringMatching(/^not the format shelly/),
        ],
      ]);
    await backend.child.says(/set aside from \S+tele\/SENSOR: not the format shelly/);
  });

  test('a hub hears itself, and its devices come and go under any name', async () => {
    const hub = await addFirmware(backend, 'zigbee2mqtt');
    const { client, publish } = await hub.connect();
    const echoed = [];
    await client.on('message', (topic) => echoed.push(topic)).subscribeAsync(`${hub.topicPrefix}/#`);
    const names = [
      'Küche/Fenster links',
      'Küche Fenster/links',
      '温度',
      '湿度',
      'a.b',
      'x'.repeat(300),
      '0x00158d0001',
    ];
    const exposes = [{ property: 'voltage', unit: 'mV', description: 'x'.repeat(300_000) }];
    await publish(
      'bridge/devices',
      names.map((name) => ({ friendly_name: name, definition: { exposes } })),
    );
    // As at each start of the hub.
    for (const _ of range(2))
      for (const [n, name] of names.entries())
        await publish(name, { voltage: n, last_seen: 1768298400000 }, { retain: true });
    await publish(`${names[0]}/availability`, { state: 'offline' });
    await api.until(
      `/devices?gateway=${hub.id}&online=false`,
      ({ items }) => items.length === 1 && items[0].label === names[0] && items[0].latest.voltage,
    );

    const devices = (await api.all(`/devices?gateway=${hub.id}`)).sort(
      (a, b) => a.latest.voltage.value - b.latest.voltage.value,
    );
    expect(devices.map(({ label, name }) => label ?? name)).toEqual(names.map((name) => name.slice(0, 256)));
    expect(devices[0]).toMatchObject({ online: false, name: expect.stringMatching(/^Kuche-Fenster-links-\w{10}$/) });
    expect(devices.filter(({ name, latest }) => !/^[\w-]{1,64}$/.test(name) || latest.voltage.unit !== 'mV')).toEqual(
      [],
    );
    expect(await hub.readings()).toHaveLength(names.length);
    await expect.poll(() => echoed).toHaveLength(2 * names.length + 2);
  });

  test('WebSocket on the HTTP port has the same logins and rights', async () => {
    const [sensor, url] = [await addFirmware(backend, 'json'), `${api.url.replace('http', 'ws')}/mqtt`];
    await expect(sensor.connect({ url, password: 'wrong' })).rejects.toThrow(/not authorized|bad user/i);
    const { client, publish } = await sensor.connect({ url, will: { topic: 'status', payload: 'offline' } });
    await expect(client.subscribeAsync('#')).rejects.toThrow(/Subscribe error/);
    await publish('status', 'online');
    await publish('telemetry', `{"m": 1}${' '.repeat(900_000)}`);
    await expect.poll(() => api.values(sensor.id)).toEqual([1]);
    client.stream.destroy();
    await isOnline(sensor.path, false);

    const again = await sensor.connect({ url: api.url.replace('http', 'ws') });
    const cut = once(again.client, 'close');
    const { topicPrefix } = await api.post(`${sensor.path}/password`);
    await cut;
    expect(topicPrefix).toBe(sensor.topicPrefix);
  });
}
