import { expect, test } from 'vitest';
import { ModbusSlave } from '../../edge/simulated/modbus-slave.ts';
import { serveOnSerial } from '../../edge/simulated/serve.ts';
import { playing, talkOf, unasked } from '../profiles/fixtures.ts';
import { addGateway, serve } from '../support/backend.ts';
import { defer } from '../support/cleanup.ts';
import { runCli } from '../support/processes.ts';
import { RawDevice } from '../support/raw-device.ts';
import { ptyPair } from '../support/services.ts';
import { range, seeded } from '../support/wait.ts';

/** Gives the port of a device, which says `bytes` over and over. A pty passes them at any baud rate. */
async function plugged(device, bytes?) {
  const pty = await ptyPair();
  defer((await serveOnSerial(device, { path: pty.device, baudRate: 9600, lost() {} })).close);
  const timer = bytes && setInterval(() => device.say(bytes), 100);
  defer(() => clearInterval(timer));
  return pty.host;
}

test.each(['dsmr', 'nmea-gps', 'pms5003', 'sds011', 'sml', 'ubx', 've-direct'])(
  '%s is named, and nothing is written',
  async (name) => {
    const device = new RawDevice();
    const { code, stdout, stderr } = await runCli(['detect', await plugged(device, unasked(talkOf(name)))]);
    expect([code, /profile: ([\w-]+)/.exec(stdout)?.[1], device.heard.length]).toEqual([0, name, 0]);
    expect(stderr).toContain('Listening at 9600 baud 8N1');
  },
);

test.each([
  ['nmea-gps', Buffer.from('$GPRMC,,V,,,,,,,,,,N*53\r\n')],
  ['ubx', Buffer.from('b56201020000030a', 'hex')],
])('%s is named although it has no readings yet', async (name, bytes) => {
  const { stdout } = await runCli(['detect', await plugged(new RawDevice(), bytes)]);
  expect(stdout).toMatch(new RegExp(`none has readings yet\n.*profile: ${name} `));
});

test('the lines that it prints work in edge.yaml', async () => {
  const { stdout } = await runCli(['detect', await plugged(new RawDevice(), unasked(talkOf('dsmr')))]);
  const backend = await serve();
  const gateway = await addGateway(backend, stdout.replace('links:\n', ''));
  await gateway.start();
  await backend.api.until(`/devices/${gateway.id}.dsmr`, ({ latest }) => latest.gas.value === 321.456);
});

test('7 bits with even parity are told from 8 without', async () => {
  const parity = (byte) => range(7).reduce((odd, bit) => odd ^ ((byte >> bit) & 1), 0);
  const bytes = unasked(talkOf('dsmr')).map((byte) => byte | (parity(byte) << 7));
  const { stdout } = await runCli(['detect', await plugged(new RawDevice(), bytes)]);
  expect(stdout).toMatch(/baudRate: 9600, dataBits: 7, parity: even[\s\S]*profile: dsmr/);
});

test.each([
  ['noise', Uint8Array.from(range(2000).map(seeded(1)), (share) => share * 256), 'bytes come, but they are no profile'],
  ['silence', undefined, 'nothing came'],
])('it says so when %s fits nothing', async (_, bytes, message) => {
  const device = new RawDevice();
  const port = await plugged(device, bytes);
  const { code, stdout, stderr } = await runCli(['detect', port, '--baud-rate', '9600', '--listen', '1']);
  expect([code, stdout, device.heard.length]).toEqual([1, '', 0]);
  expect(stderr).toContain(`no profile fits ${port}: ${message}`);
});

const probe = (port) => runCli(['detect', port, '--probe', '--listen', '0', '--baud-rate', '115200']);

test('--probe finds a device that speaks only when asked', async () => {
  expect((await probe(await plugged(playing(talkOf('mh-z19'))))).stdout).toContain('profile: mh-z19');
});

test('--probe finds a Modbus device at any address, by reads alone, and tells its profile by its values', async () => {
  const slave = new ModbusSlave({ address: 77, measuring: false });
  slave.tables.input.set([2314, 500, 0, 1150, 0, 9, 0, 499, 96, 0]);
  const { stdout, stderr } = await probe(await plugged(slave));
  expect(stdout).toContain('profile: pzem-004t, address: 77');
  expect([stderr.includes('Reading Modbus addresses 51 to 100'), [...slave.executions.keys()]]).toEqual([
    true,
    ['read'],
  ]);
});
