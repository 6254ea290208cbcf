import { beforeAll, expect, test } from 'vitest';
import { Api } from '../support/api.ts';
import { expectStatus } from '../support/customers.ts';
import { addFirmware } from '../support/firmware.ts';
import { setPower, tasmotaPlug } from '../support/tasmota.ts';
import { until } from '../support/wait.ts';

const LAMP = [
  {
    type: 'light',
    features: [
      { type: 'binary', property: 'state', access: 7, value_on: 'ON', value_off: 'OFF' },
      { type: 'numeric', property: 'brightness', access: 7, value_min: 0, value_max: 254 },
    ],
  },
  { type: 'numeric', property: 'linkquality', access: 1 },
];

const NOT_OPTIMISTIC = { config: { devices: {}, device_options: { optimistic: false } } };

/** What holds for commands to firmware at either broker. */
export function firmwareCommandsAtABroker(backendOf) {
  let backend;
  let api;
  beforeAll(() => {
    backend = backendOf();
    api = backend.api;
  });
  const set = (device, metric, value, more?) => api.command(device, 'set', { metric, value }, more);
  const queue = (device, body) => api.post(`/devices/${device}/commands`, body);
  const reaches = ({ id }, wanted) => api.until(`/commands/${id}`, ({ status }) => status === wanted);

  /** `answer` gets each topic behind the prefix, and its payload. */
  async function listening(format, filter, answer = (_topic, _text, _publish) => {}, options = {}) {
    const login = await addFirmware(backend, format);
    const [{ client, publish }, got] = [await login.connect(options), []];
    client.on('message', (topic, payload) => {
      got.push([topic.slice(login.topicPrefix.length + 1), payload.toString()]);
      answer(...got.at(-1), publish);
    });
    await client.subscribeAsync(`${login.topicPrefix}/${filter}`, { qos: 1 });
    return { ...login, client, publish, got };
  }

  test.concurrent('Tasmota is switched, dimmed and asked, and its refusal fails a command', async () => {
    const plug = await tasmotaPlug(backend);
    expect(await set(plug.id, 'POWER', 1)).toMatchObject({ status: 'succeeded', result: { POWER: 1 }, deliveries: 1 });
    expect((await set(plug.id, 'Dimmer', 40)).status).toBe('succeeded');
    expect(await set(plug.id, 'POWER3', true)).toMatchObject({ status: 'failed', error: { name: 'REFUSED' } });
    expect(await api.command(plug.id, 'raw', { command: 'Var2 a b' })).toMatchObject({ result: { Var2: 'a b' } });
    expect(plug.got).toEqual(['POWER ON', 'Dimmer 40', 'POWER3 ON', 'Var2 a b']);
    expect(await api.values(plug.id, 'POWER')).toEqual([0, 1]);
    expect(await api.get(plug.path)).toMatchObject({
      controls: { POWER: { type: 'switch' }, Dimmer: { type: 'number', min: 0, max: 100 } },
      commands: [{ name: 'set', params: { properties: { metric: { enum: ['Dimmer', 'POWER'] } } } }, { name: 'raw' }],
    });
  });

  test.concurrent('another state, and the right one too late, leave a command unknown', async () => {
    const plug = Object.assign(await tasmotaPlug(backend), { answers: false });
    const command = await reaches(await queue(plug.id, { ...setPower(1), ttl: 4 }), 'sent');
    plug.say('stat/POWER', 'OFF');
    await reaches(command, 'unknown');
    plug.say('stat/POWER', 'ON');
    await api.until(plug.path, ({ latest }) => latest.POWER.value === 1);
    expect([(await api.get(`/commands/${command.id}`)).status, plug.got]).toEqual(['unknown', ['POWER ON']]);
  });

  test.concurrent('a command that gets no answer does not hold up the next, nor take its answer', async () => {
    const plug = Object.assign(await tasmotaPlug(backend), { answers: false });
    const first = await reaches(await queue(plug.id, setPower(1)), 'sent');
    await until(() => plug.got[0]);
    plug.answers = true;
    expect((await set(plug.id, 'POWER', 1)).status).toBe('succeeded');
    expect(await api.get(`/commands/${first.id}`)).toMatchObject({ status: 'unknown', error: { name: 'SUPERSEDED' } });
  });

  test.concurrent('a device that is away gets what is still valid when it is back, and nothing is retained', async () => {
    const plug = await tasmotaPlug(backend);
    await set(plug.id, 'POWER', 1);
    plug.client.stream.destroy();
    await api.until(plug.path, ({ online }) => !online);
    const [brief, lasting] = [await queue(plug.id, { ...setPower(1), ttl: 1 }), await queue(plug.id, setPower(0))];
    await reaches(brief, 'expired');
    plug.client.reconnect();
    await reaches(lasting, 'succeeded');
    expect(plug.got).toEqual(['POWER ON', 'POWER OFF']);
  });

  test.concurrent('a broker keeps no command past its ttl for a session that is away', async ({ expect }) => {
    const node = await listening('esphome', 'switch/+/command', undefined, { clean: false, clientId: 'node' });
    await node.client.endAsync();
    expect((await set(node.id, 'switch.pump', 1, { ttl: 1 })).status).toMatch(/unknown|expired/);
    node.client.reconnect();
    await until(() => node.client.connected);
    await node.client.subscribeAsync(`${node.topicPrefix}/switch/+/command`, { qos: 1 });
    await queue(node.id, { name: 'set', params: { metric: 'switch.fan', value: 0 } });
    await expect.poll(() => node.got).toEqual([['switch/fan/command', 'OFF']]);
  });

  test.concurrent('a Shelly answers under its prefix, and is asked for a state that has not changed', async () => {
    const shelly = await listening('shelly', 'rpc', (_, text) => {
      const { id, src, method, params } = JSON.parse(text);
      const result = method === 'Switch.GetStatus' ? { id: 0, output: true } : { was_on: true };
      const error = params.id > 0 && { code: -105, message: `Argument 'id', value ${params.id} not found!` };
      shelly.client.publish(
        `${src}/rpc`,
        JSON.stringify({ id, src: 'shelly1', dst: src, ...(error ? { error } : { result }) }),
      );
    });
    const { history } = await set(shelly.id, 'switch:0.output', 'on');
    expect(history.map(({ status }) => status)).toEqual(['queued', 'sent', 'acknowledged', 'succeeded']);
    expect(await set(shelly.id, 'switch:1.output', 0)).toMatchObject({ status: 'failed', error: { code: -105 } });
    const raw = await api.command(shelly.id, 'raw', { method: 'Switch.Toggle', params: { id: 0 } });
    expect([raw.result, await shelly.setAside()]).toEqual([{ was_on: true }, []]);
  });

  test.concurrent('ESPHome is held to the ranges that it has announced', async () => {
    const node = await listening('esphome', '+/+/command', (topic, text, publish) =>
      publish(topic.replace('command', 'state'), Math.fround(Number(text)).toFixed(6)),
    );
    const config = { min: 5, max: 30, step: 0.100000001, stat_t: `${node.topicPrefix}/number/target/state` };
    await node.publish('number/boiler/target/config', config);
    await api.until(node.path, ({ controls }) => controls['number.target']?.max === 30);
    await expect(set(node.id, 'number.target', 31)).rejects.toThrow('value must be from 5 to 30 for number.target');
    expect(await set(node.id, 'number.target', 21.3)).toMatchObject({ result: { 'number.target': 21.299999 } });
  });

  async function hubWithLamp(info?) {
    const hub = await listening('zigbee2mqtt', '+/set');
    if (info) await hub.publish('bridge/info', info);
    await hub.publish('bridge/devices', [{ friendly_name: 'Flur Süd', definition: { exposes: LAMP } }]);
    const { items } = await api.until(`/devices?gateway=${hub.id}`, ({ items }) => items[0]?.controls.state);
    return { hub, ...items[0] };
  }

  test.concurrent("a hub's word counts only if it has heard the device since", async ({ expect }) => {
    const { hub, id, controls } = await hubWithLamp(NOT_OPTIMISTIC);
    expect(Object.keys(controls)).toEqual(['brightness', 'state']);
    await api.patch(`/devices/${id}`, { label: 'Hall' });
    const last_seen = Date.now() - 1;
    const command = await queue(id, { name: 'set', params: { metric: 'state', value: 1 } });
    await expect.poll(() => hub.got).toEqual([['Flur Süd/set', '{"state":"ON"}']]);
    await hub.publish('other lamp', { state: 'ON', last_seen: Date.now() });
    await hub.publish('Flur Süd', { state: 'ON', last_seen });
    await api.until(`/devices/${id}`, ({ latest }) => latest.state);
    expect((await api.get(`/commands/${command.id}`)).status).toBe('sent');
    await hub.publish('Flur Süd', { state: 'ON', last_seen: Date.now() });
    await reaches(command, 'succeeded');
  });

  test.concurrent.each([
    ['has its default settings', { config: { devices: {} } }],
    ['has not told its settings', undefined],
  ])('a hub that %s would also report the state of a lamp that has refused', async (_, info) => {
    const { hub, id } = await hubWithLamp(info);
    const echoed = await reaches(await queue(id, { name: 'set', params: { metric: 'state', value: 0 } }), 'sent');
    await hub.publish('Flur Süd', { state: 'OFF', last_seen: Date.now() });
    expect((await reaches(echoed, 'unknown')).error.name).toBe('OPTIMISTIC');
  });

  test.concurrent('the late refusal of a superseded command does not fail the next', async () => {
    const { hub, id } = await hubWithLamp(NOT_OPTIMISTIC);
    const dim = (value) => queue(id, { name: 'set', params: { metric: 'brightness', value } });
    await dim(254);
    const second = await reaches(await dim(20), 'sent');
    const message = `z2m: Publish 'set' 'brightness' to 'Flur Süd' failed: 'Error: (Status 'INVALID_VALUE')'`;
    await hub.publish('bridge/logging', { level: 'error', message });
    await hub.publish('Flur Süd', { brightness: 20 });
    await reaches(second, 'succeeded');
  });

  test.concurrent("the role command can set, but not use Tasmota's console", async () => {
    const [plug, device] = [await tasmotaPlug(backend), await listening('json', 'commands')];
    const own = new Api(api.url, (await api.post('/keys', { name: 'tenant', role: 'command' })).key);
    const raw = { name: 'raw', params: { command: 'Var1 a' } };
    await expectStatus(403, own, 'POST', `${plug.path}/commands`, raw);
    await expectStatus(403, own, 'POST', '/command-batches', { device: plug.id, ...raw });
    await own.command(plug.id, 'set', setPower(1).params);
    await own.command(device.id, 'raw', { payload: 1 });
    expect(plug.got).toEqual(['POWER ON']);
  });

  test.concurrent('a json device gets a topic, and its command does not come back as a reading', async ({ expect }) => {
    const device = await listening('json', 'commands');
    expect((await api.command(device.id, 'raw', { payload: { valve: 1 } })).status).toBe('unknown');
    await expect.poll(() => device.got).toEqual([['commands', '{"valve":1}']]);
    await device.publish('telemetry', { t: 4 });
    await expect.poll(async () => (await device.readings()).map(({ metric }) => metric)).toEqual(['t']);
  });
}
