import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { listen } from '../../src/platform/listen.ts';
import { firmwareAtABroker } from '../firmware/at-a-broker.ts';
import { firmwareCommandsAtABroker } from '../firmware/commands-at-a-broker.ts';
import { connect, directDevice, serve } from '../support/backend.ts';
import { defer, scratch } from '../support/cleanup.ts';
import { addFirmware } from '../support/firmware.ts';
import { Child, run, runCli } from '../support/processes.ts';
import { startOpenMosquitto, startServices } from '../support/services.ts';
import { range } from '../support/wait.ts';

/** An rtl_tcp server that hears a Nexus sensor again and again: id 77, channel 1, battery good, 4.5 °C and 81 %. */
async function offerRadio() {
  const bits = [...(0x4d802df51).toString(2).padStart(36, '0')];
  const gaps = range(4).flatMap(() => [...bits.map((bit) => (bit === '1' ? 2000 : 1000)), 4000]);
  // At 250,000 samples a second, each of two bytes.
  const carrier = (micros, level) => Buffer.alloc(micros / 2, Buffer.from([level, 128]));
  const pulses = [...gaps, 500_000].flatMap((gap) => [carrier(500, 250), carrier(gap, 128)]);
  const server = createServer((socket) => {
    socket.on('error', () => {}).resume();
    socket.write(Buffer.from('RTL0\0\0\0\x05\0\0\0\x1d', 'latin1'));
    const sending = setInterval(() => socket.write(Buffer.concat(pulses)), 200);
    socket.on('close', () => clearInterval(sending));
  });
  defer(() => server.close());
  return `rtl_tcp:127.0.0.1:${await listen(server, '127.0.0.1', 0, '')}`;
}

describe('at Mosquitto', () => {
  let backend;
  let services;
  let early;
  firmwareAtABroker(async () => {
    services = await startServices();
    backend = await serve(services.env);
    early = await directDevice(backend);
    return backend;
  });
  firmwareCommandsAtABroker(() => backend);

  test('the first firmware has cost nobody the connection, and the log stays short', () => {
    expect(early.client.connected).toBe(true);
    expect(services.mosquitto.child.stdout).not.toMatch(/PUBLISH|SUBSCRIBE|QoS|[Ww]ill message/);
  });

  test('rtl_433 is started with the options that are printed', async () => {
    const { stdout } = await runCli(['gateway', 'add', 'radio', '--format', 'rtl_433'], { env: backend.env });
    const command = stdout.trim().split('\n').at(-1);
    new Child(['sh', '-c', `exec ${command} -d ${await offerRadio()}`], { endSignal: 'SIGKILL' });
    const { latest } = await backend.api.until('/devices/radio.Nexus-TH-1-77', (device) => device.latest.humidity);
    expect(latest).toMatchObject({ temperature_C: { value: 4.5, unit: '°C' }, humidity: { value: 81, unit: '%' } });
  });

  test("InfluxDB's shell imports a dump, and inserts", async () => {
    const hub = await addFirmware(backend, 'influx');
    const shell = [
      'influx',
      '-host',
      '127.0.0.1',
      '-port',
      new URL(backend.api.url).port,
      '-username',
      'any',
      '-password',
      hub.password,
    ];
    const dump = join(scratch(), 'dump.txt');
    writeFileSync(
      dump,
      '# DDL\nCREATE DATABASE farm\n# DML\n# CONTEXT-DATABASE: farm\nair,host=shed t=1 1768298400\nair,host=shed t=2 1768298460\n',
    );
    const options = { env: { HOME: scratch() } };
    await run([...shell, '-import', '-path', dump, '-precision', 's'], options);
    await run([...shell, '-import', '-path', dump, '-precision', 's'], options);
    await run([...shell, '-database', 'farm', '-execute', 'INSERT air,host=shed t=3'], options);
    expect(await backend.api.values(`${hub.id}.shed`)).toEqual([1, 2, 3]);
  });

  test('what comes at QoS 0 while the backend is away is kept, and a retained message is stored once', async () => {
    const plug = await addFirmware(backend, 'tasmota');
    const publish = (topic, ...more) =>
      run([
        'mosquitto_pub',
        '-h',
        '127.0.0.1',
        '-p',
        `${services.mosquitto.port}`,
        '-u',
        plug.id,
        '-P',
        plug.password,
        '-t',
        topic,
        ...more,
      ]);
    await publish(`${plug.topicPrefix}/tele/SENSOR`, '-r', '-m', '{"A":{"m":1}}');
    await expect.poll(() => backend.api.values(plug.id)).toEqual([1]);
    await backend.child.stop();
    // At QoS 0 the publisher may end before Mosquitto has read its message. Only a subscriber shows that it has.
    const witness = await connect(services.mosquitto.url, { protocolVersion: 5 });
    await witness.subscribeAsync(`${plug.topicPrefix}/#`, { qos: 0, rh: 2 });
    await Promise.all([
      once(witness, 'message'),
      publish(`${plug.topicPrefix}/tele/SENSOR`, '-r', '-m', '{"A":{"m":2}}'),
    ]);
    await services.mosquitto.stop();
    await services.mosquitto.start();
    await backend.restart();
    await publish(`${plug.topicPrefix}/tele/SENSOR`, '-m', '{"A":{"m":3}}');
    await publish('tele/plug/SENSOR', '-m', '{"A":{"m":4}}');
    await expect.poll(() => backend.api.values(plug.id)).toEqual([1, 2, 3]);
    await expect.poll(() => plug.setAside()).toMatchObject([{ kind: 'denied', topic: 'tele/plug/SENSOR' }]);
  });
});

test('at a broker without logins, firmware appears by its prefix, and stays deleted', async () => {
  const url = await startOpenMosquitto();
  const [{ api, child }, client] = [await serve({ MQTT_URL: url }), await connect(url, {})];
  const send = async () => {
    await client.publishAsync('wireloom/v1/devices/d/json/m', '1', { qos: 1 });
    await client.publishAsync('wireloom/v1/gateways/g/zigbee2mqtt/d', '{"m": 1}', { qos: 1 });
    await client.publishAsync('wireloom/v1/gateways/g/zigbee2mqtt/bridge/info', '{}', { qos: 1 });
  };
  await send();
  await api.until('/set-aside?kind=routine', ({ items }) => items.length === 1);
  await expect
    .poll(async () =>
      [...(await api.all('/devices')), ...(await api.all('/gateways'))].map(({ id, format, online }) => [
        id,
        format,
        online,
      ]),
    )
    .toEqual([
      ['d', 'json', true],
      ['g.d', 'zigbee2mqtt', true],
      ['g', 'zigbee2mqtt', true],
    ]);
  for (const path of ['/devices/d', '/gateways/g']) await api.ok('DELETE', path);
  await send();
  for (const kind of ['device', 'gateway']) await child.says(new RegExp(`ignoring the deleted ${kind}`));
  expect([await api.all('/devices'), await api.all('/gateways'), await api.all('/set-aside?kind=routine')]).toEqual([
    [],
    [],
    [],
  ]);
});
