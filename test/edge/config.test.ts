import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { loadEdgeConfig } from '../../edge/config/edge-config.ts';
import { scratch } from '../support/cleanup.ts';

const FILE = `gateway: greenhouse
broker: { url: "mqtt://127.0.0.1:1883", password: "\${SECRET}" }
spool: { dir: /spool, maxSize: 1GB }
links:
  - driver: modbus
    serial: { path: /dev/ttyUSB0, baudRate: 9600 }
    devices:
      - name: meter
        address: 2
        poll: 500ms
        metrics:
          temperature: { table: holding, register: 16, type: int16, scale: 0.1, unit: °C }
`;

function load(content) {
  const file = join(scratch(), 'edge.yaml');
  writeFileSync(file, content);
  return loadEdgeConfig(file, { SECRET: 'a: "b' });
}

test.each([
  ['a BOM', `\ufeff${FILE}`],
  ['CRLF', FILE.replaceAll('\n', '\r\n')],
  ['UTF-16', Buffer.from(`\ufeff${FILE}`, 'utf16le')],
  ['big-endian UTF-16 without a BOM', Buffer.from(FILE, 'utf16le').swap16()],
  ['Windows-1252', Buffer.from(FILE, 'latin1')],
])('a file with %s gives the same', async (_, content) => {
  const config = await load(content);
  expect(JSON.stringify(config)).toBe(JSON.stringify(await load(FILE)));
  expect(config.broker.password).toBe('a: "b');
  expect(config.links[0].devices[0].options.metrics.temperature.unit).toBe('°C');
});

test.each([
  ['baudRate', 'baudrate', 'line 6: links[0].serial.baudrate: unknown key; did you mean "baudRate"?'],
  ['scale', 'scael', 'line 12: links[0].devices[0].metrics.temperature.scael: unknown key; did you mean "scale"?'],
  ['- driver', '- drivr', 'line 5: links[0].drivr: unknown key; did you mean "driver"?'],
  ['modbus', 'modbsu', 'line 5: links[0].driver: there is no driver "modbsu"; did you mean "modbus"?'],
  ['modbus', './gone.js', 'line 5: links[0].driver: there is no file'],
  ['500ms', '500', 'line 10: links[0].devices[0].poll: must be a time'],
  ['int16', 'short', 'line 12: links[0].devices[0].metrics.temperature.type: must be one of: int16,'],
  ['meter', 'my meter', 'line 8: links[0].devices[0].name: must be 1 to 64 letters'],
  ['SECRET', 'OTHER', 'line 2: the environment variable OTHER is not set'],
  [', baudRate: 9600', '', 'line 6: links[0].serial.baudRate: is missing'],
  ['scale: 0.1', 'scale: 0,1', 'write decimals with a point'],
  ['1GB', '1GB, commitEvery: 10', 'line 3: spool.commitEvery: must be a time'],
  ['1GB', '1GB, commitEvery: 2h', 'line 3: spool.commitEvery: must be at most 1h'],
  ['links:', 'uplink: { every: -1s }\nlinks:', 'line 4: uplink.every: must be a time'],
  ['links:', 'uplink: { evry: 30s }\nlinks:', 'line 4: uplink.evry: unknown key; did you mean "every"?'],
  [
    'poll: 500ms',
    'report: { metrics: { temperatur: false } }',
    'line 10: links[0].devices[0].report.metrics.temperatur: is no metric of this device; did you mean "temperature"?',
  ],
  ['1GB', 'big', 'line 3: spool.maxSize: must be a size'],
  ['    devices', '\tdevices', 'line 7: not valid YAML'],
  ['°C }', '°C }\n      - { name: twin, address: 2 }', 'meter and twin both have the address 2'],
])('%j changed to %j is refused with line and key', async (from, to, message) => {
  await expect(load(FILE.replace(from, to))).rejects.toThrow(message);
});

test('Modbus is RTU on a serial port, and Modbus TCP without a gap on a socket unless told', async () => {
  const tcp = (more) => FILE.replace(/serial: .*/, `tcp: { host: 127.0.0.1, port: 502 }${more}`);
  const links = await Promise.all(
    [FILE, tcp(''), tcp('\n    protocol: rtu')].map(async (text) => (await load(text)).links[0]),
  );
  expect(links.map(({ options, timing }) => `${options.protocol} ${timing.gap}`)).toEqual(['rtu 5', 'tcp 0', 'rtu 5']);
});

test("Modbus' gap is 3.5 characters of 11 bits", async () => {
  expect((await load(FILE.replace('9600', '2400'))).links[0].timing.gap).toBeCloseTo(16.04);
});

const withDevice = (keys) =>
  load(
    FILE.replace(/links:[\s\S]*/, () => {
      const link = keys.profile ? {} : { driver: 'custom', framing: { end: '\n' } };
      return `links: ${JSON.stringify([{ ...link, tcp: { host: 'h', port: 1 }, devices: [{ name: 'd', ...keys }] }])}`;
    }),
  );
const MESSAGES = [{ prefix: '01', metrics: { a: { at: 1 } } }];
const OVERLAPPING = { text: 'x', reply: { metrics: { a: { at: 0, type: 'int16' }, b: { at: 1, type: 'int16' } } } };
const reporting = (profile, ...names) => ({
  profile,
  report: { metrics: Object.fromEntries(names.map((name) => [name, false])) },
});

test.each([
  [{ origin: 2, messages: MESSAGES }, 'origin: has no effect'],
  [{ origin: 2, metrics: { b: { at: 0 } }, messages: MESSAGES }, 'origin: has no effect'],
  [{ time: '1', messages: MESSAGES }, 'time: has no effect'],
  [{ when: '0', messages: MESSAGES }, 'when: has no effect'],
  [{ wake: OVERLAPPING }, 'wake.reply.metrics.b: overlaps a'],
  [{ onOpen: [OVERLAPPING] }, 'onOpen[0].reply.metrics.b: overlaps a'],
  [reporting('dsmr', 'gaz'), 'did you mean "gas"?'],
  [reporting('daly-bms', 'cells1'), 'cells1: is no metric'],
  [{ commands: { c: { text: 'c', reply: { prefix: '01' }, succeeds: 'x' } } }, 'succeeds: there is no field "x"'],
])('a key without effect is refused: %j', (keys, message) => expect(withDevice(keys)).rejects.toThrow(message));

test.each([
  reporting('dsmr', 'gas', 'water-2', 'power-import', '1-0:3.7.0'),
  reporting('daly-bms', 'cell12', 'soc'),
  reporting('sunspec', 'power', 'power-2'),
  reporting('mbus', 'volume-s1'),
])('report takes the metrics of $profile', async (keys) => expect((await withDevice(keys)).warnings).toEqual([]));
