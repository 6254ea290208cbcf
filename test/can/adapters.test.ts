import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, expect, test } from 'vitest';
import { SlcanAdapter } from '../../edge/simulated/slcan-adapter.ts';
import { Usb2xAdapter } from '../../edge/simulated/usb2x-adapter.ts';
import { fromHex, toHex } from '../../src/protocols/bytes.ts';
import { onTcp, runLink, serve } from '../support/backend.ts';
import { scratch } from '../support/cleanup.ts';
import { wireloom } from '../support/processes.ts';
import { RawDevice } from '../support/raw-device.ts';
import { TRUCK, VEHICLE } from './bus.ts';

let backend;
let api;
beforeAll(async () => {
  backend = await serve();
  api = backend.api;
});

function saved(text) {
  const path = join(scratch(), 'bus.dbc');
  writeFileSync(path, text);
  return path;
}

async function behind(adapter, device = {}, keys = {}) {
  const devices = [{ name: 'car', dbc: saved(VEHICLE), ...device }];
  const running = await runLink(backend, {
    driver: 'slcan',
    tcp: await onTcp(adapter),
    canBitrate: 500_000,
    ...keys,
    devices,
  });
  await api.until(`/devices/${running.id}`, ({ settings }) => Object.values(settings)[0].applied);
  return running;
}
const speed = (value) => ({
  id: 0x100,
  extended: false,
  remote: false,
  data: Uint8Array.of(value, 0, 0, 0, 0, 0, 0, 0),
});
const errorsOf = async (id) => (await api.all(`/devices/${id}/errors`)).map(({ name }) => name).sort();

test('a choice of signals and report on change leave little of a busy bus', async () => {
  const adapter = new SlcanAdapter();
  const { id } = await behind(adapter, { signals: 'Speed', report: { deadband: 0 } });
  adapter.receiveCan(...[1, 1, 1, 2, 2, 3].map(speed), { ...speed(0), id: 0x300 }, { ...speed(0), id: 0x7ff });
  await api.until(
    `/devices/${id}/stats`,
    (s) => [s.framesOk, s.framesUnmatched, s.heldBack, s.readings].join() === '8,1,3,3',
  );
  expect(await api.values(id, 'Speed')).toEqual([0.01, 0.02, 0.03]);
  expect([adapter.bitrateCode, adapter.channel, adapter.sent]).toEqual([6, 'open', []]);
});

test('only listed messages are commands, and their parameters are checked', async () => {
  const adapter = new SlcanAdapter();
  const { id } = await behind(adapter, { send: ['Heat', 'Wide', { message: 'Drive', name: 'ask', remote: true }] });
  expect((await api.get(`/devices/${id}`)).commands.map(({ name }) => name).sort()).toEqual([
    'Heat',
    'Wide',
    'ask',
    'bitrates',
  ]);
  const refusal = async (params) =>
    (await api.request('POST', `/devices/${id}/commands`, { name: 'Heat', params })).body.detail;
  expect(await refusal({ Mode: 'Eco', Target: 31 })).toBe('Target must be <= 30');
  expect(await refusal({ Mode: 3, Target: 20 })).toBe(
    'Mode must be one of Off, Eco, Full, or a whole number from 0 to 2',
  );
  expect(await refusal({ Mode: 0 })).toBe('Target is required');
  expect(await api.command(id, 'Heat', { Mode: 0, Target: 20.1 })).toMatchObject({
    status: 'failed',
    error: { name: 'BAD_PARAMS' },
  });
  expect((await api.command(id, 'Heat', { Mode: 'Full', Target: 21.5 })).result).toEqual({
    acknowledged: true,
    id: 768,
    data: '0e14c0',
  });
  await api.command(id, 'Wide', { Odometer: 1 });
  await api.command(id, 'ask');
  expect(adapter.sent.map(({ id, fd, length, data }) => [id, fd, length, toHex(data)])).toEqual([
    [768, undefined, undefined, '0e14c0'],
    [1024, 'plain', undefined, `${'00'.repeat(12)}01${'00'.repeat(7)}`],
    [256, undefined, 8, ''],
  ]);
});

test('a frame that the adapter refuses has failed, and one that it does not answer is unknown and not repeated', async () => {
  const adapter = new SlcanAdapter();
  const { id } = await behind(adapter, { send: 'Heat' });
  const heat = () => api.command(id, 'Heat', { Mode: 0, Target: 20 });
  adapter.channel = 'listening';
  expect(await heat()).toMatchObject({ status: 'failed', error: { name: 'REFUSED' } });
  Object.assign(adapter, { channel: 'open', output() {} });
  expect([(await heat()).status, adapter.sent.length]).toEqual(['unknown', 1]);
});

test('bitrates is a setting: a refused one leaves the channel open, and a restarted adapter gets it again', async () => {
  const adapter = new SlcanAdapter();
  const { id } = await behind(adapter, {}, { listenOnly: true });
  expect((await api.command(id, 'bitrates', { bitrate: 250_000 })).status).toBe('succeeded');
  expect((await api.command(id, 'bitrates', { bitrate: 83_300 })).error.description).toBe(
    'the adapter refused the bitrate 83300',
  );
  expect([adapter.bitrateCode, adapter.channel]).toEqual([5, 'listening']);
  adapter.flags = 0x28;
  await expect.poll(() => errorsOf(id)).toEqual(['CAN_DATA_OVERRUN', 'CAN_ERROR_PASSIVE', 'REFUSED']);
  Object.assign(adapter, { channel: 'closed', bitrateCode: undefined });
  await expect.poll(() => [adapter.bitrateCode, adapter.channel]).toEqual([5, 'listening']);
  expect((await api.get(`/devices/${id}/stats`)).framesOk).toBe(0);
});

/** Holds back all that the adapter says, from an answer that fits until it has heard a line that fits. */
function stall(adapter, from, until) {
  const [send, hear] = [adapter.send.bind(adapter), adapter.hear.bind(adapter)];
  let held;
  let done = false;
  adapter.send = (bytes) => {
    if (!done && from.test(String(bytes))) held ??= [];
    if (!held?.push(bytes)) send(bytes);
  };
  adapter.hear = (bytes) => {
    if (held && until(String(bytes))) {
      for (const each of held) send(each);
      [held, done] = [undefined, true];
    }
    hear(bytes);
  };
}

test("a late answer is not taken for the next command's", async () => {
  const adapter = new SlcanAdapter();
  const { id } = await behind(adapter, { send: 'Heat' });
  const heat = () => api.command(id, 'Heat', { Mode: 0, Target: 20 });
  stall(adapter, /z/, (line) => line !== 'F\r');
  expect((await heat()).status).toBe('unknown');
  const obey = adapter.hear;
  adapter.hear = (bytes) => obey(bytes[0] === 0x74 ? Buffer.from('?\r') : bytes);
  expect(await heat()).toMatchObject({ status: 'failed', error: { name: 'REFUSED' } });
});

test.each([
  ['its first command', /^(\r|\x07)$/, 'S6\r'],
  ['the first question for its flags', /F/, 'V\r'],
])('an adapter that is slow to answer %s still has its errors logged', async (_, answer, next) => {
  const adapter = new SlcanAdapter();
  stall(adapter, answer, (line) => line === next);
  const { id } = await behind(adapter);
  for (const [flags, name] of [
    [0x80, 'CAN_BUS_ERROR'],
    [0x04, 'CAN_ERROR_WARNING'],
  ]) {
    adapter.flags = flags;
    await expect.poll(() => errorsOf(id)).toContain(name);
  }
});

test('a CANable acknowledges nothing, listens by M1, and shows its register', async () => {
  const canable = new RawDevice();
  canable.onHear = (bytes) => {
    if (bytes.includes('V')) canable.say('b158aa7 github.com/normaldotcom/canable2.git\r');
    if (bytes.includes('E')) canable.say('CANable Error Register: 8t10020100\r');
  };
  const { id } = await behind(
    canable,
    { signals: 'Speed' },
    { listenOnly: true, dataBitrate: 2_000_000, timeout: '1s' },
  );
  await expect.poll(() => errorsOf(id)).toEqual(['CAN_RECEIVE_OVERFLOW']);
  expect(String(canable.heard)).toMatch(/^V\rC\rS6\rY2\rM1\rO\r(E\r)+$/);
  await expect.poll(() => api.values(id, 'Speed')).toContain(0.01);
});

test('frames that come in one burst get the times of their stamps', async () => {
  const adapter = new RawDevice();
  const { id } = await behind(adapter, { signals: 'Speed' }, { timestamps: true });
  expect(String(adapter.heard)).toBe('V\rC\rS6\rZ1\rO\r');
  const stamped = (n) => `t10020${n}00${(n * 10).toString(16).padStart(4, '0')}\r`;
  adapter.say(stamped(0));
  await expect.poll(() => api.values(id, 'Speed')).toEqual([0]);
  // An adapter cannot send a frame before its stamp.
  const stored = performance.now();
  await expect.poll(() => performance.now() - stored).toBeGreaterThan(20);
  adapter.say(stamped(1) + stamped(2));
  const { items } = await api.until(`/devices/${id}/readings`, (page) => page.items.length === 3);
  expect(items.map(({ time }) => Math.round((Date.parse(time) - Date.parse(items[0].time)) / 10))).toEqual([0, 1, 2]);
});

test('messages, polls and commands can also be written out', async () => {
  const adapter = new SlcanAdapter();
  adapter.sent.push = ({ data }) => setImmediate(() => adapter.receiveCan({ ...speed(data[0] + 1), id: 0x581 }));
  const reply = { id: 0x581, metrics: { answer: { at: 0 } } };
  const { id } = await behind(adapter, {
    dbc: undefined,
    messages: [{ id: 0x100, metrics: { told: { at: 0 } } }],
    poll: { every: '1m', id: 0x601, hex: '01', reply },
    commands: { read: { id: 0x601, hex: '40', reply } },
  });
  adapter.receiveCan(speed(9));
  expect((await api.command(id, 'read')).result.values).toEqual({ answer: 0x41 });
  await api.until(`/devices/${id}`, ({ latest }) => latest.told.value === 9);
  await expect.poll(() => api.values(id, 'answer')).toEqual([2, 0x41]);
});

test('usb2x reads and sends by a DBC file', async () => {
  const adapter = new Usb2xAdapter({ pumpMs: 0 });
  const send = [{ message: 'TSC1', id: 0x0c0000f9 }];
  const { id } = await behind(adapter, { dbc: saved(TRUCK), send }, { driver: 'usb2x' });
  adapter.receiveCan(0x18feee00, fromHex('82ffffffffffffff'), true);
  await api.until(`/devices/${id}`, ({ latest }) => latest.Coolant.value === 90 && latest.Coolant.unit === '°C');
  expect((await api.command(id, 'TSC1', { Wanted: 1000 })).result).toEqual({
    acknowledged: true,
    id: 0x0c0000f9,
    data: 'ff401fffffffffff',
  });
  expect(adapter.executions.get('can-write')).toBe(1);
});

test.each([
  ['pages and CAN FD', VEHICLE, 11],
  ['J1939 and its broadcasts', TRUCK, 9],
])('simulate plays every signal of a file with %s', async (_, text, metrics) => {
  const dbc = saved(text);
  const [, port] = await wireloom(['simulate', '--dbc', dbc, '--port', '0']).says(/:(\d+)\n/);
  const tcp = { host: '127.0.0.1', port: Number(port) };
  const { id } = await runLink(backend, { driver: 'slcan', tcp, canBitrate: 250_000, devices: [{ name: 'bus', dbc }] });
  const device = await api.until(`/devices/${id}`, ({ latest }) => Object.keys(latest).length === metrics);
  expect(device.errorCount).toBe(0);
});
