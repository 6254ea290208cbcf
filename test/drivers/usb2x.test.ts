import { beforeAll, expect, test } from 'vitest';
import { Usb2xAdapter } from '../../edge/simulated/usb2x-adapter.ts';
import { fromHex, fromText, toHex } from '../../src/protocols/bytes.ts';
import { onTcp, runLink, serve } from '../support/backend.ts';
import { range } from '../support/wait.ts';

let backend;
let api;
beforeAll(async () => {
  backend = await serve();
  api = backend.api;
});

async function usb({ behind = [], line, dialect, ...keys } = {}) {
  const adapter = new Usb2xAdapter({ pumpMs: 0, ...dialect });
  const link = {
    driver: 'usb2x',
    tcp: await onTcp(adapter, { line }),
    ...dialect,
    ...keys,
    devices: [{ name: 'adapter' }, ...behind],
  };
  const running = await runLink(backend, link);
  if (keys.canBitrate) await expect.poll(() => adapter.canBitrate).toBe(keys.canBitrate);
  return { adapter, ...running };
}
const PUMP = { name: 'pump', messages: [{ id: 0x181, metrics: { n: { at: 0 } } }] };

test.each([{}, { countEscapes: true, byteOrder: 'little', receptionTime: false }])(
  'all eight commands work in the dialect %j',
  async (dialect) => {
    const { id, adapter } = await usb({ dialect });
    const result = async (name, params?) => (await api.command(id, name, params)).result;
    expect((await api.command(id, 'can-write', { id: 1 })).error.name).toBe('NOT_SET_UP');
    const refused = await api.request('POST', `/devices/${id}/commands`, {
      name: 'can-bitrate',
      params: { bitrate: 300 },
    });
    expect(refused.body.detail).toBe(
      'bitrate must be one of 20000, 50000, 100000, 125000, 250000, 500000, 800000, 1000000',
    );

    await result('can-bitrate', { bitrate: 250_000 });
    await result('rs485-bitrate', { bitrate: 9600 });
    await result('spi-init');
    expect([adapter.canBitrate, adapter.rs485Bitrate]).toEqual([250_000, 9600]);
    expect(await result('spi-write', { data: '02 03 06 10 15 fd' })).toEqual({ data: 'fdfcf9efea02' });
    await result('can-write', { id: 1, data: '06010000000000' });
    expect(await result('can-read')).toEqual({
      frames: [{ id: 2, extended: false, remote: false, data: '01640600000000' }],
    });
    const long = Uint8Array.from(range(100));
    await result('rs485-write', { data: toHex(long) });
    expect(adapter.rs485Sent).toEqual([...long]);
    adapter.receiveRs485(fromHex('c0ffee'));
    expect(await result('rs485-read')).toEqual({ data: 'c0ffee' });
    await api.until(`/devices/${id}`, ({ settings }) => settings['can-bitrate'].applied.bitrate === 250_000);
  },
);

test('a NAK has the packet sent again, and endless ones fail the command', async () => {
  const { id, adapter } = await usb();
  await api.command(id, 'spi-init');
  adapter.refusePackets = 2;
  expect(await api.command(id, 'spi-write', { data: '00' })).toMatchObject({ status: 'succeeded', attempts: 3 });
  adapter.refusePackets = 4;
  expect(await api.command(id, 'spi-write', { data: '00' })).toMatchObject({
    status: 'failed',
    error: { name: 'NAK' },
  });
  expect(adapter.executions.get('spi-write')).toBe(1);
});

test('CAN frames become metrics by identifier; the rest and overflows stay visible', async () => {
  const { ids, adapter, gateway } = await usb({ canBitrate: 500_000, behind: [PUMP] });
  adapter.receiveCan(0x7ff, fromHex('beef'));
  for (const n of range(25)) adapter.receiveCan(0x181, Uint8Array.of(n));
  await expect.poll(() => api.values(ids[1])).toEqual(range(19));
  expect(await api.all(`/devices/${ids[0]}/errors`)).toMatchObject([{ code: 1, name: 'CAN_SOFTWARE_OVERFLOW' }]);
  await api.until(`/devices/${ids[0]}/stats`, ({ framesUnmatched }) => framesUnmatched === 1);
  const { items } = await api.until(`/gateways/${gateway.id}/frames?ok=false`, (page) => page.items.length);
  expect(items).toMatchObject([{ reason: 'unmatched', meaning: expect.stringContaining('"id":2047') }]);
});

test('a damaged reply is asked for again, and its CAN frame is stored once', async () => {
  let replies = 0;
  const line = (bytes) =>
    bytes.length > 12 && replies++ % 2 === 0
      ? bytes.map((byte, index) => (index === bytes.length - 2 ? byte ^ 1 : byte))
      : bytes;
  const { ids, adapter } = await usb({ canBitrate: 500_000, behind: [PUMP], line });
  for (const n of range(10)) adapter.receiveCan(0x181, Uint8Array.of(n));
  await api.until(`/devices/${ids[0]}/stats`, ({ rejected }) => rejected.checksum === 10);
  await expect.poll(() => api.values(ids[1])).toEqual(range(10));
});

test.each(['can', 'rs485'])('TMCL on %s: polls, instructions, statuses and a dead module', async (bus) => {
  const motor = { name: 'motor', bus, tmcl: { poll: '50ms', metrics: { position: { parameter: 1, scale: 0.1 } } } };
  const { ids, adapter } = await usb({ canBitrate: 500_000, rs485Bitrate: 19_200, behind: [motor] });
  const tmcl = (params) => api.command(ids[1], 'tmcl', params);
  expect((await tmcl({ command: 'MVP', value: -123 })).status).toBe('succeeded');
  await api.until(`/devices/${ids[1]}`, ({ latest, online }) => online && latest.position.value === -12.3);
  expect((await tmcl({ command: 6, type: 1 })).result).toEqual({ status: 100, value: -123 });
  expect((await tmcl({ command: 'GAP', type: 99 })).error).toMatchObject({ code: 3, name: 'TMCL_WRONG_TYPE' });
  adapter.motors[bus].powered = false;
  expect(await tmcl({ command: 'MST' })).toMatchObject({ status: 'unknown', error: { code: 'TIMEOUT' } });
  expect(adapter.motors[bus].moves).toBe(1);
});

test('a command that is out on the bus is unknown when its reply cannot be fetched', async () => {
  const { ids, adapter } = await usb({ canBitrate: 500_000, behind: [{ name: 'motor', tmcl: {} }] });
  adapter.motors.can.obey = () => void Object.assign(adapter, { refusePackets: 4 });
  expect(await api.command(ids[1], 'tmcl', { command: 'ROR' })).toMatchObject({
    status: 'unknown',
    attempts: 1,
    error: { name: 'NAK' },
  });
});

test('a dead motor that shares its entry with the adapter does not make the adapter count as silent', async () => {
  const adapter = new Usb2xAdapter({ pumpMs: 0 });
  adapter.motors.can.powered = false;
  const devices = [{ name: 'motor', tmcl: { poll: '10ms', metrics: { position: { parameter: 1 } } } }];
  const { id } = await runLink(backend, {
    driver: 'usb2x',
    tcp: await onTcp(adapter),
    canBitrate: 500_000,
    replyTimeout: '20ms',
    devices,
  });
  const { errors } = await api.until(`/devices/${id}/stats`, ({ timeouts }) => timeouts > 2);
  expect([errors, adapter.executions.get('can-bitrate')]).toEqual([1, 1]);
});

test('devices on SPI are polled, and text on RS485 is read', async () => {
  const chip = { name: 'chip', bus: 'spi', poll: { every: '50ms', hex: '0f' }, metrics: { m: { at: 0 } } };
  const talker = { name: 'talker', bus: 'rs485', format: 'key-value' };
  const { ids, adapter } = await usb({ rs485Bitrate: 9600, behind: [chip, talker] });
  expect((await api.until(`/devices/${ids[1]}`, ({ latest }) => latest.m)).latest.m.value).toBe(0xf0);
  adapter.receiveRs485(fromText('t=21.5'));
  await expect.poll(() => api.values(ids[2], 't')).toEqual([21.5]);
});
