import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, expect, test } from 'vitest';
import { SoilBoard } from '../../edge/simulated/soil-board.ts';
import { directDevice, onTcp, runLink, serve } from '../support/backend.ts';
import { countingLink, RawDevice, valueFrames } from '../support/raw-device.ts';
import { startServices } from '../support/services.ts';
import { range } from '../support/wait.ts';

let services;
/** One process of each role. */
let kept;
const startRoles = () => Promise.all(['api', 'ingest', 'worker'].map((role) => serve(services.env, ['--role', role])));
beforeAll(async () => {
  services = await startServices();
  kept = await startRoles();
});

test('with two of each role and one of each killed under load, counts are exact', async () => {
  const [backend, doomed, board] = [kept[0], await startRoles(), new RawDevice()];
  const { id, gateway } = await runLink(backend, countingLink({ tcp: await onTcp(board) }));
  await backend.api.until(`/gateways/${gateway.id}`, ({ links }) => links[0].state === 'open');
  const [overMqtt, overHttp] = [await directDevice(backend), await directDevice(backend)];
  const ROUNDS = 120;
  for (const round of range(ROUNDS)) {
    const values = range(50).map((n) => round * 50 + n);
    const messages = values.map((n) => ({ id: n, values: { m: n } }));
    board.say(valueFrames(values));
    const post = ({ api }) => api.post(`/devices/${overHttp.id}/readings`, messages);
    const sending = Promise.all([
      ...messages.map((message) => overMqtt.publish('telemetry', message)),
      post(doomed[0]).catch(() => post(backend)),
    ]);
    if (round % 30 === 29) await doomed[(round - 29) / 30]?.child.kill();
    await sending;
  }
  for (const device of [id, overMqtt.id, overHttp.id]) {
    await backend.api.until(`/devices/${device}/stats`, ({ readings }) => readings >= ROUNDS * 50);
    expect((await backend.api.values(device)).sort((a, b) => a - b)).toEqual(range(ROUNDS * 50));
  }
});

test('commands that wait are all delivered though Redis is emptied', async () => {
  const [[backend, , worker], board] = [kept, new SoilBoard()];
  const { id } = await runLink(backend, { driver: 'telegram', tcp: await onTcp(board), devices: [{ name: 'soil' }] });
  await worker.child.stop();
  for (const _ of range(5)) await backend.api.post(`/devices/${id}/commands`, { name: 'status' });
  await services.redis.kill();
  rmSync(join(services.redis.folder, 'appendonlydir'), { recursive: true });
  await services.redis.start();
  await worker.restart();
  await backend.api.until(`/devices/${id}/commands?status=succeeded`, ({ items }) => items.length === 5);
  expect(board.executions.get('status')).toBe(5);
});

test.each([
  ['redis', 'queue'],
  ['mosquitto', 'broker'],
  ['postgres', 'database'],
])('/readyz names %s while it is down', async (service, check) => {
  const readiness = async () => {
    const { status, detail } = await kept[0].api.readiness();
    return detail ?? status;
  };
  await services[service].kill();
  await expect.poll(readiness).toBe(`down: ${check}`);
  await services[service].start();
  await expect.poll(readiness).toBe('ready');
});
