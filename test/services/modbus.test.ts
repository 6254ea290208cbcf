import { setTimeout as sleep } from 'node:timers/promises';
import { beforeAll, expect, test } from 'vitest';
import { ModbusSlave } from '../../edge/simulated/modbus-slave.ts';
import { serveOnSerial } from '../../edge/simulated/serve.ts';
import { onTcp, runLink, serve } from '../support/backend.ts';
import { defer } from '../support/cleanup.ts';
import { Child, finished, freePort, run } from '../support/processes.ts';
import { ptyPair } from '../support/services.ts';
import { range } from '../support/wait.ts';

let backend;
beforeAll(async () => {
  backend = await serve();
});

const metrics = {
  temperature: { table: 'holding', register: 16, type: 'int16', scale: 0.1, unit: '°C' },
  setpoint: { register: 17, type: 'float32', writable: true },
  relay: { table: 'coil', register: 9, writable: true },
  door: { table: 'discrete', register: 1 },
};
const expected = { temperature: -12.3, setpoint: 0, relay: 1, door: 1 };
let register = 0;
for (const wordOrder of ['big', 'little']) {
  for (const byteOrder of ['big', 'little']) {
    for (const [type, value] of Object.entries({
      int32: -123_456_789,
      float32: 21.7,
      int64: -1_234_567_890_123,
      float64: 6.02e23,
    })) {
      metrics[`${type} ${wordOrder} ${byteOrder}`] = { table: 'input', register, type, wordOrder, byteOrder };
      expected[`${type} ${wordOrder} ${byteOrder}`] = value;
      register += type.endsWith('32') ? 2 : 4;
    }
  }
}

test.each(['serial', 'ascii', 'tcp', 'rtu-over-tcp'])(
  'the driver reads and writes a pymodbus slave (%s)',
  async (way) => {
    const { api } = backend;
    const [pty, port] = [await ptyPair(), await freePort()];
    const slave = new Child([
      '/usr/bin/python3',
      `${import.meta.dirname}/pymodbus-slave.py`,
      way,
      way.endsWith('tcp') ? `${port}` : pty.device,
    ]);
    const transport = way.endsWith('tcp')
      ? { tcp: { host: '127.0.0.1', port }, protocol: way.slice(0, 3) }
      : { serial: { path: pty.host, baudRate: 19_200 }, protocol: way === 'ascii' ? way : undefined };
    const { id } = await runLink(backend, {
      driver: 'modbus',
      ...transport,
      devices: [{ name: 'meter', address: 2, poll: '200ms', metrics }],
    });
    const latest = async () =>
      Object.fromEntries(
        Object.entries((await api.get(`/devices/${id}`)).latest).map(([metric, { value }]) => [metric, value]),
      );
    await slave.ready(async () => Object.keys(await latest()).length === 20);
    expect(await latest()).toEqual(expected);

    await api.command(id, 'set-setpoint', { value: 0.1 });
    await api.command(id, 'set-relay', { value: false });
    await api.command(id, 'write-register', { register: 16, value: -5 });
    await expect.poll(latest).toMatchObject({ setpoint: 0.1, relay: 0, temperature: -0.5 });
    await api.command(id, 'write-coils', { register: 7, values: [true, false, true] });
    expect((await api.command(id, 'read', { table: 'coil', register: 6, count: 5 })).result.values).toEqual([
      0, 1, 0, 1, 0,
    ]);
    expect((await api.command(id, 'read', { register: 500 })).error.name).toBe('ILLEGAL_DATA_ADDRESS');
  },
);

test.each(['rtu', 'tcp'])('mbpoll reads and writes the simulated slave (%s)', async (protocol) => {
  const slave = new ModbusSlave({ protocol, measuring: false });
  const pty = await ptyPair();
  const place = protocol === 'tcp' ? ['-p', `${(await onTcp(slave)).port}`, '127.0.0.1'] : ['-P', 'none', pty.host];
  if (protocol === 'rtu') defer((await serveOnSerial(slave, { path: pty.device, baudRate: 19_200, lost() {} })).close);
  const mbpoll = (options, ...values) => [
    'mbpoll',
    '-m',
    protocol,
    '-a',
    '2',
    '-0',
    '-1',
    ...options.split(' '),
    ...place,
    ...values,
  ];
  await run(mbpoll('-t 4 -r 5', '7', '8'));
  await run(mbpoll('-t 0 -r 9', '1'));
  expect([...slave.tables.holding.subarray(5, 7), slave.tables.coil[9]]).toEqual([7, 8, 1]);
  expect(await run(mbpoll('-t 4 -r 5 -c 2'))).toMatch(/\[5\]:\s+7\s+\[6\]:\s+8/);
  expect(await run(mbpoll('-t 0 -r 8 -c 2'))).toMatch(/\[8\]:\s+0\s+\[9\]:\s+1/);
  expect((await finished(new Child(mbpoll('-t 3 -r 900')))).stderr).toContain('Illegal data address');
});

test("at 1200 baud, a reply's own duration does not count against the timeout", async () => {
  const [slave, pty] = [new ModbusSlave({ measuring: false }), await ptyPair()];
  defer((await serveOnSerial(slave, { path: pty.device, baudRate: 1200, lost() {} })).close);
  // A pty has no baud rate, so the 125 bytes are paced here: a second in all, but no longer on a busy machine.
  const write = slave.output;
  slave.output = async (bytes) => {
    const start = performance.now();
    for (let i = 0; i < bytes.length; i += 5) {
      await sleep(Math.max(0, start + (i * 1000) / 120 - performance.now()));
      write(bytes.subarray(i, i + 5));
    }
  };
  const metrics = Object.fromEntries(range(60).map((register) => [`r${register}`, { register }]));
  const { id } = await runLink(backend, {
    driver: 'modbus',
    serial: { path: pty.host, baudRate: 1200 },
    timeout: '900ms',
    devices: [{ name: 'meter', address: 2, metrics }],
  });
  expect(await backend.api.until(`/devices/${id}/stats`, ({ framesOk }) => framesOk >= 2)).toMatchObject({
    timeouts: 0,
    retries: 0,
  });
});
