import { beforeAll, expect, test } from 'vitest';
import { Wire } from '../../edge/links/wire.ts';
import { EurobotBus } from '../../edge/simulated/eurobot-bus.ts';
import { ModbusSlave } from '../../edge/simulated/modbus-slave.ts';
import { concat, fromText, toText } from '../../src/protocols/bytes.ts';
import { CustomCodec } from '../../src/protocols/custom/codec.ts';
import { framingSchema } from '../../src/protocols/custom/frame-format.ts';
import { addGateway, onTcp, runLink, serve } from '../support/backend.ts';
import { changeSpool } from '../support/backlog.ts';
import { RawDevice } from '../support/raw-device.ts';

let backend;
let api;
beforeAll(async () => {
  backend = await serve();
  api = backend.api;
});

/** A device behind a line on which each request takes a while. */
function slow(device, delayMs: () => number) {
  const line = new RawDevice();
  line.onHear = (bytes) => setTimeout(() => device.receive(bytes), delayMs());
  device.output = (bytes) => line.say(bytes);
  return line;
}

test("the answer to a repeat is not the next slave's", async () => {
  const bus = new EurobotBus([1, 2]);
  bus.positions.set(1, 11).set(2, 22);
  const devices = [1, 2].map((address) => ({
    name: `s${address}`,
    address,
    poll: { every: '1ms', text: 'p' },
    metrics: { m: { at: 1 } },
  }));
  const { ids } = await runLink(backend, {
    driver: 'eurobot',
    tcp: await onTcp(slow(bus, () => 170)),
    timeout: '100ms',
    devices,
  });
  await api.until(`/devices/${ids[1]}/stats`, ({ readings }) => readings > 3);
  expect([new Set(await api.values(ids[0])), new Set(await api.values(ids[1]))]).toEqual([
    new Set([11]),
    new Set([22]),
  ]);
});

test("a late Modbus reply is not another register's value", async () => {
  const slave = new ModbusSlave({ measuring: false });
  slave.tables.holding.set([11], 0);
  slave.tables.holding.set([22], 100);
  const devices = [{ name: 'meter', address: 2 }];
  const delays = [450, 250];
  const { id } = await runLink(backend, {
    driver: 'modbus',
    protocol: 'rtu',
    tcp: await onTcp(slow(slave, () => delays.shift())),
    timeout: '300ms',
    retries: 0,
    devices,
  });
  const results = await Promise.all([0, 100].map((register) => api.command(id, 'read', { register })));
  expect(
    results
      .filter(({ result }) => result)
      .map(({ params, result }) => result.values[0] === slave.tables.holding[params.register]),
  ).not.toContain(false);
  expect(results.map(({ status }) => status)).toContain('unknown');
});

test('an echo behind a stray byte is no reply', async () => {
  const adapter = new RawDevice();
  adapter.onHear = (bytes) => adapter.say(concat([0], bytes));
  const { id } = await runLink(backend, {
    driver: 'modbus',
    protocol: 'rtu',
    echo: true,
    tcp: await onTcp(adapter),
    devices: [{ name: 'absent' }],
  });
  expect((await api.command(id, 'write-register', { register: 1, value: 1 })).status).toBe('unknown');
});

test('on a shared line, a reply has to say what it looks like', async () => {
  const devices = [{ name: 'valve', commands: { open: { id: 1, hex: '01', reply: true } } }];
  await expect(
    (await addGateway(backend, [{ driver: 'usb2x', serial: { path: 'x' }, devices }])).start(),
  ).rejects.toThrow('the reply to open of valve needs id');
});

test('a setting that was refused is not applied later', async () => {
  const device = new RawDevice();
  device.onHear = (bytes) => device.say(toText(bytes) === 'R9\n' ? 'BUSY\n' : 'OK\n');
  const rate = { text: 'R{n}', params: { n: { type: 'uint8' } }, reply: true, setting: true };
  const devices = [{ name: 'd', errors: [{ match: 'BUSY', name: 'BUSY' }], commands: { rate } }];
  const { id, agent, gateway } = await runLink(backend, {
    driver: 'custom',
    framing: { end: '\n' },
    tcp: await onTcp(device),
    devices,
  });
  await api.command(id, 'rate', { n: 1 });
  expect((await api.command(id, 'rate', { n: 9 })).status).toBe('failed');
  await agent.stop();
  await gateway.start();
  await expect.poll(() => toText(device.heard)).toBe('R1\nR9\nR1\n');
});

test.each([
  ['a restart of the agent', 'boot', 'expired'],
  ['a reboot, when the disk may be an older image', "'another'", 'unknown'],
])('a command that was sent and is not in the journal, after %s', async (_, boot, status) => {
  const { id, agent, gateway } = await runLink(backend, {
    driver: 'telegram',
    serial: { path: 'unplugged' },
    devices: [{ name: 'soil' }],
  });
  const command = await api.post(`/devices/${id}/commands`, { name: 'status', ttl: 4 });
  await api.until(`/commands/${command.id}`, ({ deliveries }) => deliveries > 0);
  await agent.stop();
  changeSpool(gateway.spoolDir, `UPDATE stream SET boot = ${boot}`);
  await gateway.start();
  expect((await api.get(`/commands/${command.id}?wait=30`)).status).toBe(status);
});

test.each([
  ['a line that is under way when a serial port opens is rejected', {}, false, ['incomplete', '21.5']],
  ['a reply to a request is not', {}, true, ['1.5', '21.5']],
  ['neither is a line whose start mark shows it to be whole', { start: '1' }, false, ['.5', 'noise', '.5']],
])('%s', (_, marks, asked, wanted) => {
  const heard = [];
  const wire = new Wire({
    framing: new CustomCodec(framingSchema.parse({ end: '\n', ...marks })),
    timing: { timeout: 1000, frameTimeout: 1000 },
    byteMs: 60_000,
    write() {},
    onDecoded: ({ payload, reason }) => heard.push(reason ?? toText(payload)),
  });
  wire.opened();
  if (asked) wire.write(fromText('?'));
  wire.receive(fromText('1.5\n21.5\n'));
  expect(heard).toEqual(wanted);
});
