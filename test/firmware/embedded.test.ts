import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { request } from 'node:http';
import { request as secureRequest } from 'node:https';
import { text } from 'node:stream/consumers';
import { describe, expect, test } from 'vitest';
import { SoilBoard } from '../../edge/simulated/soil-board.ts';
import { ADMIN_KEY } from '../support/api.ts';
import { addGateway, connect, onTcp, serve } from '../support/backend.ts';
import { certificate } from '../support/certificate.ts';
import { scratch } from '../support/cleanup.ts';
import { addFirmware } from '../support/firmware.ts';
import { range } from '../support/wait.ts';
import { firmwareAtABroker } from './at-a-broker.ts';
import { firmwareCommandsAtABroker } from './commands-at-a-broker.ts';

describe('at the embedded broker', () => {
  let backend;
  firmwareAtABroker(async () => {
    backend = await serve();
    return backend;
  });
  firmwareCommandsAtABroker(() => backend);
  const will = { topic: 'status', payload: 'offline' };
  const isOnline = async ({ path }) => (await backend.api.get(path)).online;

  test('the will of a connection that has been replaced is passed over', async () => {
    const node = await addFirmware(backend, 'esphome');
    const [dead, alive] = [await node.connect({ will, clientId: 'a' }), await node.connect({ will, clientId: 'b' })];
    await alive.publish('status', 'online');
    await once(dead.client.stream.end(), 'close');
    await alive.publish('debug', 'after the will');
    await expect.poll(() => node.setAside('kind=routine')).toHaveLength(1);
    expect(await isOnline(node)).toBe(true);
    // One that only looks on replaces nobody.
    await node.connect({ clientId: 'c' });
    alive.client.stream.destroy();
    await expect.poll(() => isOnline(node)).toBe(false);
  });

  test('its own word outlasts its silence, and a reading outlasts its will', async () => {
    const node = await addFirmware(backend, 'esphome');
    const { publish } = await node.connect();
    await publish('status', 'online');
    await expect.poll(() => isOnline(node)).toBe(true);
    const age = async (interval) => {
      const db = backend.database();
      await db.query(`UPDATE device SET announced_at = now() - $2::interval WHERE id = $1`, [node.id, interval]);
      await db.query(`UPDATE head SET counted_at = now() - $2::interval WHERE device_id = $1`, [node.id, interval]);
      return isOnline(node);
    };
    expect([await age('6 days'), await age('8 days'), await age('0')]).toEqual([true, false, true]);
    await publish('status', 'offline');
    await expect.poll(() => isOnline(node)).toBe(false);
    await publish('sensor/t/state', '1');
    await expect.poll(() => isOnline(node)).toBe(true);
  });

  test('routine messages and denied topics take one row each, up to a limit', async () => {
    const hub = await addFirmware(backend, 'zigbee2mqtt');
    const { client, publish } = await hub.connect();
    for (const n of range(3)) await publish('bridge/logging', { n });
    for (const n of range(1005)) client.publish(`homeassistant/${n}/config`, `{"n":${n}}`);
    await expect
      .poll(() => hub.setAside('kind=routine'))
      .toMatchObject([{ topic: `${hub.topicPrefix}/bridge/logging`, raw: '{"n":2}', count: 3 }]);
    await expect
      .poll(async () => (await hub.setAside()).filter(({ count }) => count > 1))
      .toMatchObject([{ topic: 'homeassistant/1004/config', raw: '{"n":1004}', count: 5 }]);
    expect(await hub.setAside()).toHaveLength(1001);
  });

  test('an agent sends and takes commands over WebSocket', async () => {
    const links = [
      {
        driver: 'telegram',
        tcp: await onTcp(new SoilBoard({ calibrated: true, streaming: true })),
        devices: [{ name: 'soil' }],
      },
    ];
    const gateway = await addGateway(backend, links, {
      broker: { url: `${backend.api.url.replace('http', 'ws')}/mqtt` },
    });
    await gateway.start();
    await backend.api.until(`/devices/${gateway.id}.soil`, ({ latest }) => latest.moisture);
    expect((await backend.api.command(`${gateway.id}.soil`, 'status')).status).toBe('succeeded');
  });

  test('nobody is online for having been so at a broker that was killed', async () => {
    const [node, hub] = [await addFirmware(backend, 'esphome'), await addFirmware(backend, 'rtl_433')];
    await (await node.connect({ will })).publish('status', 'online');
    await (await hub.connect()).publish('availability', 'online');
    await expect.poll(() => Promise.all([node, hub].map(isOnline))).toEqual([true, true]);
    await backend.child.kill();
    await backend.restart();
    expect(await Promise.all([node, hub].map(isOnline))).toEqual([false, false]);
  });
});

test.each(['http', 'https'])('over %s, a request that offers HTTP/2 is served beside WebSocket', async (scheme) => {
  const files = scheme === 'https' && (await certificate(scratch()));
  const backend = await serve(files ? { WIRELOOM_TLS_CERT: files.cert, WIRELOOM_TLS_KEY: files.key } : {});
  const [url, ca] = [backend.api.url.replace('http', scheme), files && readFileSync(files.cert)];
  const headers = { authorization: `Bearer ${ADMIN_KEY}`, connection: 'Upgrade, HTTP2-Settings', upgrade: 'h2c' };
  const asking = (files ? secureRequest : request)(`${url}/api/v1/devices`, { method: 'POST', headers, ca });
  const [response] = await once(asking.end('{"id": "java"}'), 'response');
  const { username, password } = JSON.parse(await text(response));
  const client = await connect(url.replace('http', 'ws'), { username, password, ca });
  expect([response.statusCode, client.connected]).toEqual([201, true]);
  expect(await backend.child.stop()).toBe(0);
});
