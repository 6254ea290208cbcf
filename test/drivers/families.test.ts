import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, describe, expect, test } from 'vitest';
import { EurobotBus } from '../../edge/simulated/eurobot-bus.ts';
import { LoadCell } from '../../edge/simulated/load-cell.ts';
import { ModbusSlave } from '../../edge/simulated/modbus-slave.ts';
import { concat, fromText } from '../../src/protocols/bytes.ts';
import { encodeFirmwareError, encodeTelegram } from '../../src/protocols/telegram/codec.ts';
import { addGateway, onTcp, runLink, serve } from '../support/backend.ts';
import { countingLink, RawDevice, valueFrames } from '../support/raw-device.ts';

let backend;
let api;
beforeAll(async () => {
  backend = await serve();
  api = backend.api;
});

async function run(driver, device, keys) {
  const running = await runLink(backend, { driver, tcp: await onTcp(device), ...keys });
  await api.until(`/gateways/${running.gateway.id}`, ({ links }) => links[0].state === 'open');
  return running;
}

describe('telegram', () => {
  test('zero, values out of range, firmware errors and noise each go where they belong', async () => {
    const board = new RawDevice();
    const { id } = await run('telegram', board, { devices: [{ name: 'soil' }] });
    board.say(
      concat(valueFrames([0, 255]), fromText('junk'), encodeFirmwareError(4), fromText('<0242xx'), valueFrames([100])),
    );
    const stats = await api.until(`/devices/${id}/stats`, ({ framesOk }) => framesOk === 4);
    expect(stats).toMatchObject({
      readings: 2,
      framesRejected: 1,
      rejected: { checksum: 1 },
      noiseBytes: 4,
      bytesIn: 38,
    });
    expect(await api.values(id)).toEqual([0, 100]);
    expect(await api.all(`/devices/${id}/errors`)).toMatchObject([
      { name: 'OUT_OF_RANGE', value: 255 },
      { code: 4, name: 'ER_UN_MSG', description: 'message not understood' },
    ]);
  });

  test('with ackLetter A, only the digit of the outstanding command is an ACK', async () => {
    const board = new RawDevice();
    board.onHear = () => board.say(concat(...['A3', 'A1', 'B1C', 'A1'].map((body) => encodeTelegram(fromText(body)))));
    const { id } = await run('telegram', board, { ackLetter: 'A', devices: [{ name: 'soil' }] });
    expect((await api.command(id, 'status')).status).toBe('succeeded');
    await expect.poll(() => api.values(id)).toEqual([3, 1]);
  });
});

describe('eurobot', () => {
  const slave = (name, address) => ({
    name,
    address,
    poll: { every: '20ms', text: 'p' },
    metrics: { position: { at: 1, type: 'int32' } },
  });

  test.each([false, true])('slaves share a bus, and a dead one starves nobody (echo: %s)', async (echo) => {
    const bus = Object.assign(new EurobotBus([1, 2]), { echo });
    const { ids } = await run('eurobot', bus, {
      timeout: '100ms',
      devices: [slave('dead', 9), slave('left', 1), slave('right', 2)],
    });
    expect((await api.command(ids[2], 'forward', { ticks: -1000 })).status).toBe('succeeded');
    await api.until(
      `/devices/${ids[2]}/stats`,
      ({ metrics }) => metrics.position.latest === -1000 && metrics.position.count > 60,
    );
    expect(new Set(await api.values(ids[1]))).toEqual(new Set([0]));
    expect(await api.get(`/devices/${ids[0]}/stats`)).toMatchObject({
      online: false,
      framesOk: 0,
      readings: 0,
      errors: 1,
    });
  });

  test('a command whose ACK is lost runs once, unless it is given retries', async () => {
    const bus = new EurobotBus([1]);
    const { id } = await run('eurobot', bus, { timeout: '200ms', devices: [{ name: 'wheel', address: 1 }] });
    bus.loseAcks = 1;
    expect([await api.command(id, 'forward', { ticks: 10, retries: 1 }), bus.positions.get(1)]).toMatchObject([
      { status: 'succeeded', attempts: 2 },
      20,
    ]);
    bus.loseAcks = 1;
    expect([await api.command(id, 'forward', { ticks: 1 }), bus.positions.get(1)]).toMatchObject([
      { status: 'unknown', attempts: 1 },
      21,
    ]);
    expect((await api.command(id, 'send', { text: 'p', reply: true })).result).toEqual({ hex: '7015000000' });
    expect((await api.request('POST', `/devices/${id}/commands`, { name: 'send' })).body.detail).toContain(
      'exactly one of hex and text',
    );
  });
});

describe('stx-etx', () => {
  const scale = {
    name: 'scale',
    metrics: { weight: { pattern: '^W (\\S+)' } },
    errors: [{ match: '^E\\d', code: { pattern: '\\d+' } }],
    commands: { calibrate: { text: 'CAL {kg}', params: { kg: { type: 'number' } } } },
  };

  test('polls and commands take turns, with the gap that the cell needs', async () => {
    const cell = Object.assign(new LoadCell(), { weight: () => 12.5 });
    const { id } = await run('stx-etx', cell, { devices: [{ ...scale, poll: { every: '10ms', text: 'W?' } }] });
    expect((await api.command(id, 'calibrate', { kg: 20 })).result.text).toBe('OK');
    expect((await api.command(id, 'calibrate', { kg: 0 })).error).toMatchObject({ code: 2, name: 'ERROR_2' });
    expect((await api.command(id, 'send', { text: 'W?' })).result.values).toEqual({ weight: 12.5 });
    expect((await api.command(id, 'escape')).result).toEqual({ confirmed: false });
    expect(
      (await api.request('POST', `/devices/${id}/commands`, { name: 'send', params: { text: 'a\u0003' } })).status,
    ).toBe(400);
    await api.until(`/devices/${id}/stats`, ({ readings }) => readings > 10);
    expect([cell.ignoredBytes, cell.executions.get('CAL'), cell.executions.get('escape')]).toEqual([0, 1, 1]);
  });

  test('counts every STX, every ETX that ends a frame, and overflows', async () => {
    const cell = new RawDevice();
    const { id } = await run('stx-etx', cell, { bufferSize: 8, devices: [scale] });
    cell.say('\x03\x02W\x02W 1\x03\x02far too long\x03\x02\x1b\x03\x02what\x03');
    expect(await api.until(`/devices/${id}/stats`, ({ stx }) => stx)).toMatchObject({
      stx: 5,
      etx: 3,
      overflows: 1,
      escapes: 1,
      framesUnmatched: 1,
      readings: 1,
    });
  });
});

describe.each(['rtu', 'tcp'])('modbus over %s', (protocol) => {
  test('an exception costs one block, and writes are commands', async () => {
    const slave = new ModbusSlave({ protocol, measuring: false });
    const metrics = {
      missing: { register: 900 },
      setpoint: { register: 3, type: 'int32', scale: 0.1, wordOrder: 'little', writable: true },
      relay: { table: 'coil', register: 9, writable: true },
    };
    const { id } = await run('modbus', slave, {
      protocol,
      devices: [{ name: 'meter', address: 2, poll: '100ms', metrics }],
    });
    await api.command(id, 'set-setpoint', { value: -12.3 });
    await api.command(id, 'set-relay', { value: true });
    await api.until(`/devices/${id}`, ({ latest }) => latest.setpoint.value === -12.3 && latest.relay.value === 1);
    expect((await api.command(id, 'read', { register: 3, count: 2 })).result).toEqual({ values: [0xff85, 0xffff] });
    expect((await api.command(id, 'set-setpoint', { value: 0.25 })).error.description).toBe(
      'value must be in steps of 0.1',
    );
    expect((await api.command(id, 'write-register', { register: 900, value: 1 })).error).toMatchObject({
      code: 2,
      name: 'ILLEGAL_DATA_ADDRESS',
    });
    expect(await api.all(`/devices/${id}/errors?code=2`)).toContainEqual(
      expect.objectContaining({ value: 'holding 900' }),
    );
    expect(slave.executions.get('write')).toBe(2);
  });
});

test('a driver module that throws takes down neither the agent nor other links', async () => {
  const [faulty, sound] = [new RawDevice(), new RawDevice()];
  const gateway = await addGateway(backend, [
    { driver: './faulty.js', tcp: await onTcp(faulty), devices: [{ name: 'odd' }] },
    countingLink({ tcp: await onTcp(sound) }),
  ]);
  writeFileSync(
    join(gateway.folder, 'faulty.js'),
    `module.exports = {
      framing: () => ({ maxLength: 1, scan(bytes, start) {
        if (bytes[start] === 3) throw new Error('in scan');
        return { length: 1, payload: bytes.subarray(start, start + 1), message: bytes[start] };
      } }),
      attach({ devices: [device], onMessage }) {
        device.command('break', { description: '', run() { throw new Error('in a command'); } });
        onMessage((byte) => {
          if (byte === 1) throw new Error('in a handler');
          if (byte === 2) setTimeout(() => Promise.reject(new Error('in a timer')));
          device.reading('byte', byte);
          return device;
        });
      },
    };`,
  );
  const agent = gateway.spawn();
  await api.until(`/gateways/${gateway.id}`, ({ links }) => links.filter(({ state }) => state === 'open').length === 2);
  const odd = `${gateway.id}.odd`;
  await api.until(`/devices/${odd}`, ({ driver }) => driver);
  faulty.say(Uint8Array.of(1, 2));
  await agent.says(/in a timer/);
  expect((await api.command(odd, 'break')).error).toMatchObject({ name: 'DRIVER_ERROR', description: 'in a command' });
  faulty.say(Uint8Array.of(3));
  await api.until(`/devices/${odd}/stats`, ({ reopenings }) => reopenings === 1);
  faulty.say(Uint8Array.of(9));
  sound.say(valueFrames([5]));
  await expect
    .poll(async () => [await api.values(odd), await api.values(`${gateway.id}.counter`)])
    .toEqual([[2, 9], [5]]);
});
