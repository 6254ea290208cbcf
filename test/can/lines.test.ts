import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { loadEdgeConfig } from '../../edge/config/edge-config.ts';
import { AttachedDriver } from '../../edge/links/attached-driver.ts';
import { passingRecorder } from '../../edge/links/recorder.ts';
import { readVersion } from '../../edge/remote/read-version.ts';
import { fromText, toJson } from '../../src/protocols/bytes.ts';
import { Stamps } from '../../src/protocols/can/stamps.ts';
import { Decoder } from '../../src/protocols/decoder.ts';
import { slcanFraming } from '../../src/protocols/slcan/codec.ts';
import { parseCandump } from '../../src/protocols/socketcan/candump.ts';
import { scratch } from '../support/cleanup.ts';
import { firstLink } from '../support/edge-file.ts';
import { runCli } from '../support/processes.ts';
import { hearing, VEHICLE } from './bus.ts';

const plain = (value) => JSON.parse(toJson(value ?? null));
function slcan(text) {
  const decoder = new Decoder(slcanFraming);
  return plain([...decoder.push(fromText(text)), ...decoder.flush()].map(({ message, reason }) => message ?? reason));
}
const frame = (keys) => ({ type: 'frame', id: 0x123, extended: false, remote: false, data: 'aabb', ...keys });

test.each([
  ['t1232AAbb\r', [frame()]],
  ['T1FFFFFFF2AABBEA5F\r', [frame({ id: 0x1fffffff, extended: true, time: 59_999 })]],
  ['r1238\r\n', [frame({ remote: true, length: 8, data: '' }), 'noise']],
  [`b1239${'00'.repeat(12)}\r`, [frame({ fd: 'switched', data: '00'.repeat(12) })]],
  ['\rz\r\x07F0C\r', [{ type: 'ok' }, { type: 'ok' }, { type: 'refused' }, { type: 'flags', bits: 12 }]],
  ['b158aa7 github.com/x.git\r', [{ type: 'text', text: 'b158aa7 github.com/x.git' }]],
  ['t1232AAB\rt8002AABB\rt1232AAGB\r', ['format', 'format', 'format']],
  ['t1232AABBt1232AABB\rt1232AA', ['format', frame(), 'incomplete']],
  ['CANable Error Register: 4Bt1232AABB\r', [{ type: 'register', bits: 0x4b }, frame()]],
  [
    'CANable Error Register: 4B000001232AABB\r',
    [{ type: 'register', bits: 4 }, frame({ extended: true, fd: 'switched' })],
  ],
  ['CANable Error Register: 0', [{ type: 'register', bits: 0 }]],
])('slcan: %j', (text, expected) => expect(slcan(text)).toEqual(expected));

test.each([
  ['(1798180000.123456) can0 123#AABB R\r', frame({ time: 1798180000123.456 })],
  ['can0 00000123#R3', frame({ extended: true, remote: true, length: 3, data: '' })],
  ['can0 123##1AABB', frame({ fd: 'switched' })],
  ["  can0  123   [2]  AA BB                     '..'", frame()],
  [
    ' (2026-12-25 06:00:00.250000)  can0  RX B -  123  [02]  AA BB',
    frame({ fd: 'switched', time: Date.UTC(2026, 11, 25, 6) + 250 }),
  ],
  ['  can0  123   [4]  remote request', frame({ remote: true, length: 4, data: '' })],
  ['can0 20000040#0000000000000000', { type: 'error', classes: 0x40, data: '00'.repeat(8) }],
  ...['can0 123#AAB', 'can0 800#AA', `can0 123#${'00'.repeat(9)}`, 'can0 123 [3] AA BB'].map((line) => [
    line,
    undefined,
  ]),
])('candump: %j', (line, expected) => {
  expect(plain(parseCandump(line))).toEqual(expected ? { ...expected, interface: 'can0' } : null);
});

test("error frames and candump's losses are errors", async () => {
  const dropped = "DROPCOUNT: dropped 3 CAN frames on 'can0' socket (total drops 3)";
  expect((await hearing(VEHICLE))('20000044#0020000000000000', '20000004#0040000000000000', dropped)).toEqual({
    errors: ['CAN_ERROR_PASSIVE', 'CAN_BUS_OFF', 'CAN_FRAMES_DROPPED'],
  });
});

test('stamps tell the delay across their wrap and a stall, but not across a restart of the adapter', () => {
  const stamps = new Stamps();
  const delays = (...heard) => heard.map(([stamp, now]) => stamps.delayOf(stamp, now));
  expect(delays([59_990, 100], [0, 130], [20, 130], [30, 3130], [3020, 3130])).toEqual([0, 20, 0, 2990, 0]);
  expect(delays([13_000, 15_000], [10, 16_000], [1010, 17_000])).toEqual([0, 0, 0]);
});

test('frames are as far apart as their stamps, however long the agent pauses while it handles them', async () => {
  const link = await firstLink(
    'links: [{ driver: slcan, tcp: { host: x, port: 1 }, canBitrate: 500000, timestamps: true, devices: [{ name: car, messages: [{ id: 1, metrics: { n: { at: 0 } } }] }] }]',
  );
  const records = [];
  let time = 0;
  const attached = new AttachedDriver(link, {
    ...passingRecorder((one) => records.push(one)),
    now: () => (time += 70),
  });
  for (const frame of new Decoder(slcanFraming).push(fromText('t0011000000\rt001101000a\rt0011020014\r')))
    attached.received(frame, () => false);
  const times = records.filter(Array.isArray).map(([at]) => at);
  expect(times.map((at) => at - times[0])).toEqual([0, 10, 20]);
});

const folderWith = (files) => {
  const cwd = scratch();
  for (const [name, text] of Object.entries({ 'bus.dbc': VEHICLE, ...files })) writeFileSync(join(cwd, name), text);
  return cwd;
};

test('decode reads a candump log by a DBC file or by a link of any CAN driver', async () => {
  const log = '(1.000000) can0 100#1027\r\n(1.500000) can1 100#204E\r\n';
  const cwd = folderWith({
    'edge.yaml':
      'links: [{ driver: usb2x, serial: { path: x }, devices: [{ name: car, dbc: bus.dbc, signals: Speed }] }]',
    log,
    wide: Buffer.from(`\ufeff${log}`, 'utf16le'),
    raw: 't1002204E\r',
  });
  const speeds = async (...args) => {
    const { stdout, stderr } = await runCli(['decode', ...args], { cwd });
    return (
      stderr.replace(/^Warning: the frames of can0, can1 .*\n/, '') ||
      stdout
        .trim()
        .split('\n')
        .map((line) => JSON.parse(line).readings[0].value)
    );
  };
  expect(
    await Promise.all([
      speeds('--dbc', 'bus.dbc', 'log'),
      speeds('--config', 'edge.yaml', '--interface', 'can1', 'wide'),
      speeds('--dbc', 'bus.dbc', '--interface', 'can9', 'log'),
      speeds('--dbc', 'bus.dbc', 'raw'),
      speeds('--dbc', 'log', 'log'),
    ]),
  ).toEqual([
    [100, 200],
    [200],
    'wireloom: the log has no frame of can9, only of can0, can1\n',
    [200],
    expect.stringMatching(/^wireloom: log, line 1: .* is no DBC statement\n$/),
  ]);
});

test('a DBC file travels in a version, and a changed one changes its link', async () => {
  const head = 'gateway: g\nbroker: { url: "mqtt://127.0.0.1" }\nremoteConfig: true\n';
  const links = 'links: [{ driver: socketcan, interface: can0, devices: [{ name: car, dbc: ./bus.dbc }] }]\n';
  const odd = `${VEHICLE}CM_ "$\{HOME} # password";\n`.replaceAll('\n', '\r\n');
  const cwd = folderWith({ 'edge.yaml': head + links, 'bus.dbc': odd });
  const { remote, links: running } = await loadEdgeConfig(join(cwd, 'edge.yaml'), {});
  expect((await readVersion(remote.yaml, { running })).links[0]).toBe(running[0]);
  expect((await readVersion(remote.yaml.replace('(0.01,0)', '(0.02,0)'), { running })).links[0]).not.toBe(running[0]);
  await expect(readVersion(remote.yaml.replace('0|16@1+', '0|16'))).rejects.toMatchObject({ line: 17 });
  await expect(readVersion(links)).rejects.toThrow('a remote version cannot read a file; put its text under "dbcs:"');
});

test.each([
  ['driver: socketcan, interface: "-l"', 'must be the name of a CAN interface'],
  ['driver: socketcan, interface: any', 'must be the name of a CAN interface'],
  ['driver: socketcan, interface: can0, canBitrate: 500000', 'belongs to the interface'],
  ['driver: socketcan, interface: can0, serial: { path: x }', 'use slcan'],
  ['driver: slcan, serial: { path: x }', 'canBitrate: is missing'],
  [
    'driver: slcan, serial: { path: x }, canBitrate: 500000, listenOnly: true',
    'send: nothing can be sent with listenOnly',
  ],
  ['driver: usb2x, serial: { path: x }', 'Wide is CAN FD, which this adapter cannot send'],
])('%s is refused', async (keys, cause) => {
  const yaml = `links: [{ ${keys}, devices: [{ name: a, dbc: bus.dbc, send: Wide }] }]`;
  await expect(firstLink(yaml, { 'bus.dbc': VEHICLE })).rejects.toThrow(cause);
});
