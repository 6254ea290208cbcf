import { expect, test } from 'vitest';
import { fromText } from '../../src/protocols/bytes.ts';
import { firstLink, listener } from '../support/edge-file.ts';
import { runCli } from '../support/processes.ts';
import { talkOf } from './fixtures.ts';

const file = (devices, link = 'serial: { path: /dev/x }') =>
  `links:\n  - ${link}\n    devices:\n${devices.map((keys) => `      - { ${keys} }\n`).join('')}`;

const MINE = `description: A thermometer
driver: custom
serial: { baudRate: 1200 }
framing: { end: "\\n" }
metrics:
  t: { column: 0, unit: °C }
`;

test("the link takes a profile's line settings, and a key beside it wins", async () => {
  const byteMs = async (serial) => (await firstLink(file(['name: m, profile: mbus'], serial))).transport.byteMs;
  expect(await byteMs('serial: { path: x }')).toBeCloseTo(11_000 / 2400);
  expect(await byteMs('serial: { path: x, baudRate: 300 }')).toBeCloseTo(11_000 / 300);
  expect(await byteMs('serial: { path: x, parity: none }')).toBeCloseTo(10_000 / 2400);
});

test('a metric is changed, removed or added by its name, wherever the profile has it', async () => {
  const metrics = '{ co2: { scale: 0.0001, unit: "%" }, temperature: null }';
  const hear = listener(await firstLink(file([`name: air, profile: mh-z19, metrics: ${metrics}`])));
  expect(hear(talkOf('mh-z19')[0].say).readings).toEqual([['co2', '0.0767 %']]);

  const more = listener(
    await firstLink(file(['name: m, profile: dsmr, metrics: { clock: { key: "0-0:1.0.0", type: text } }'])),
  );
  expect(more(talkOf('dsmr')[0].say).readings).toContainEqual(['clock', '260115120301W']);
});

test.each([
  ['mh-z19', 'stuffy: { value: co2 > 700 }', ['stuffy', 1]],
  ['pms5003', 'particles-5: { at: 20, type: uint16 }', ['particles-5', 2]],
  ['mbus', 'volume: { unit: L, scale: 1000 }', ['volume', '123456 L']],
  ['dsmr', '"{medium}": { unit: L, scale: 1000 }', ['gas', '321456 L at 2026-01-15T11:00:00.000Z']],
])('%s with %s gives that beside its other readings', async (name, metric, reading) => {
  const { say, readings } = talkOf(name).find((step) => Object.keys(step.readings).length > 0);
  const heard = listener(await firstLink(file([`name: m, profile: ${name}, metrics: { ${metric} }`])))(say).readings;
  expect(heard).toContainEqual(reading);
  expect(heard.map(([each]) => each)).toEqual(expect.arrayContaining(Object.keys(readings)));
});

test('another register stays in its table, and another reference brings its own', async () => {
  const metrics = '{ current: { register: 8 }, power: { ref: 00003, type: bool } }';
  const { devices } = await firstLink(file([`name: m, profile: sdm120, metrics: ${metrics}`]));
  expect(devices[0].options.metrics).toMatchObject({
    current: { table: 'input', register: 8 },
    power: { table: 'coil', register: 2 },
  });
});

test('poll sets the rate of all requests, and one device does not change its twin', async () => {
  const { devices } = await firstLink(file(['name: b, profile: daly-bms, poll: 1m']));
  expect(devices[0].options.poll.map(({ every }) => every)).toEqual(Array(6).fill(60_000));
  const twins = await firstLink(
    file(['name: a, profile: sdm630, metrics: { power: null }', 'name: b, profile: sdm630, address: 2']),
  );
  expect(twins.devices.map(({ options }) => 'power' in options.metrics)).toEqual([false, true]);
});

test('a profile may be a file beside edge.yaml', async () => {
  const link = await firstLink(file(['name: t, profile: ./mine.yaml']), { 'mine.yaml': MINE });
  expect(listener(link)(fromText('21.5\r\n')).readings).toEqual([['t', '21.5 °C']]);
});

test.each([
  [['name: m, profile: dmsr'], /line 4: .*there is no profile "dmsr"; did you mean "dsmr"/],
  [['name: m, profile: ./gone.yaml'], /line 4: .*gone.yaml/],
  [['name: m, profile: ./wrong.yaml'], /wrong.yaml.* line 6: metrics.t.colum: unknown key/],
  [['name: m, profile: mh-z19, metrics: { co2: { scael: 2 } }'], /line 4: .*metrics.co2.scael: unknown key/],
  [['name: m, profile: mh-z19, metrics: { CO2: { offset: -12 } }'], /line 4: .*no such metric.*did you mean "co2"/],
  [['name: m, profile: mh-z19, metrics: { temprature: null }'], /did you mean "temperature"/],
  [['name: m, profile: nmea-gps, metrics: { geoid: { column: 11 } }'], /line 4: .*several messages/],
  [['name: m, profile: sdm120, metrics: { current: { ref: 4002 } }'], /ref: must be a number such as 00001/],
  [['name: a, profile: dsmr', 'name: b, profile: sdm120'], /speak different protocols/],
  [['name: a, profile: sdm120', 'name: b, profile: sdm630, address: 2'], /line 2: .*have 2400 and 9600/],
])('%j is refused', async (devices, message) => {
  await expect(firstLink(file(devices), { 'wrong.yaml': MINE.replace('column', 'colum') })).rejects.toThrow(message);
});

test('what `wireloom profiles NAME` prints is a profile, and decode takes one by name', async () => {
  expect((await runCli(['profiles'])).stdout).toMatch(/^sds011 +Nova Fitness/m);
  const { stdout } = await runCli(['profiles', 'sds011']);
  const { say } = talkOf('sds011')[1];
  const copy = await firstLink(file(['name: t, profile: ./copy.yaml']), { 'copy.yaml': stdout });
  expect(listener(copy)(say).readings[0]).toEqual(['pm25', '12.3 µg/m³']);
  const decoded = await runCli(['decode', '--profile', 'sds011', '-'], { input: say });
  expect(JSON.parse(decoded.stdout).readings[0]).toEqual({ device: 'sds011', metric: 'pm25', value: 12.3 });
});
