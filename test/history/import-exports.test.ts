// Files in the layouts of other programs, with values of our own. Beside each CSV file stand its options and readings.
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { beforeAll, expect, test } from 'vitest';
import { Api } from '../support/api.ts';
import { serve, uniqueName } from '../support/backend.ts';
import { scratch } from '../support/cleanup.ts';
import { runCli } from '../support/processes.ts';
import { range } from '../support/wait.ts';

const FOLDER = join(import.meta.dirname, 'exports');
const NAMES = readdirSync(FOLDER).flatMap((file) => /(.*)\.csv$/.exec(file)?.[1] ?? []);
const bytesOf = (file) => readFileSync(join(FOLDER, file));
let backend;
let api;
beforeAll(async () => {
  backend = await serve();
  api = backend.api;
});

const create = async (kind) => `/${kind}s/${(await api.post(`/${kind}s`, { id: uniqueName(kind) })).id}`;
const upload = async (target, bytes, options = {}) =>
  (await api.request('POST', `${target}/import?${new URLSearchParams(options)}`, bytes)).body;
const readings = (device) => api.all(`${device}/readings?limit=10000`);
const sorted = (list) => list.map(({ device, metric, time, value }) => [device, metric, time, value].join()).sort();

const windows = (bytes) =>
  String(bytes)
    .replace(/^\ufeff/, '')
    .replace(/\r?\n/g, '\r\n');
const SAVED = [
  (bytes) => bytes,
  (bytes) => gzipSync(`\ufeff${windows(bytes)}\r\n`),
  (bytes) => Buffer.from(`\ufeff${windows(bytes)}`, 'utf16le'),
  (bytes) => Buffer.from(windows(bytes), 'latin1'),
];

test.each(NAMES)('%s gives its readings, and no more when it is saved otherwise', async (name) => {
  const { options, readings: wanted, optionalMetrics = [] } = JSON.parse(String(bytesOf(`${name}.json`)));
  const target = await create(options.deviceColumn ? 'gateway' : 'device');
  const [first, ...others] = SAVED.map((save) => save(bytesOf(`${name}.csv`)));
  const { wouldStore, ...dry } = await upload(target, first, { ...options, dryRun: true });
  const real = await upload(target, first, options);
  expect(real).toEqual({ ...dry, stored: wouldStore, rejected: 0, correction: expect.any(String) });
  for (const bytes of others)
    expect(await upload(target, bytes, options)).toMatchObject({
      stored: 0,
      duplicates: real.file.readings,
      rejected: 0,
    });
  const stored = [];
  for (const device of new Set(wanted.map(({ device }) => device))) {
    const path = device ? `${target.replace('gateways', 'devices')}.${device}` : target;
    stored.push(...(await readings(path)).map((reading) => ({ ...reading, device })));
  }
  expect(sorted(stored.filter(({ metric }) => !optionalMetrics.includes(metric)))).toEqual(sorted(wanted));
});

test('a dry run tells how the file was understood, and makes nothing', async () => {
  const device = await create('device');
  expect(await upload(device, bytesOf('sma-sunny-explorer.csv'), { tz: 'Europe/Berlin', dryRun: true })).toMatchObject({
    stored: 0,
    wouldStore: 4,
    warnings: [],
    file: {
      encoding: 'utf-8',
      separator: ';',
      timeColumns: ['dd.MM.yyyy HH:mm:ss'],
      timeZone: 'Europe/Berlin',
      from: '2026-07-13T10:00:00.000Z',
      to: '2026-07-13T10:05:00.000Z',
      metrics: [
        { metric: 'Total yield', unit: 'kWh', type: 'number', readings: 2 },
        { metric: 'Power', unit: 'kW', type: 'number', readings: 2 },
      ],
      firstReadings: expect.arrayContaining([{ time: '2026-07-13T10:00:00.000Z', metric: 'Power', value: 1.5 }]),
    },
  });
  const gateway = await create('gateway');
  await upload(gateway, 'time,name,a\n2011-01-13T10:00Z,shed,1\n', { deviceColumn: 'name', dryRun: true });
  const { rows } = await backend
    .database()
    .query('SELECT count(*) AS series FROM series WHERE device_id = $1', [device.split('/')[2]]);
  expect([rows, (await api.get(gateway)).devices]).toEqual([[{ series: 0 }], 0]);
});

test('a file that is refused at its end leaves nothing', async () => {
  const device = await create('device');
  const rows = range(30_000).map((n) => `${1_768_000_000 + n},${n < 29_999 ? 'shed' : 'barn'},${n}\n`);
  expect((await upload(device, `time,sensor,a\n${rows.join('')}`)).detail).toContain('deviceColumn=sensor');
  expect((await api.get(`${device}/stats`)).metrics).toEqual({});
});

test.each([
  ['that overlap are taken once', '10:00 10:10 10:00 10:10', {}, 2, /were left out, 2 in all/],
  ['that overlap are kept where that is asked', '10:00 10:10 10:00 10:10', { dropRepeats: false }, 4, /repeats/],
  ['that follow each other are two readings', '10:00 10:00 10:10', {}, 3, /repeats readings, 1 in all.*dropRepeats/],
])('equal rows %s', async (_, clocks, options, count, warning) => {
  const rows = clocks.split(' ').map((clock) => `2026-01-13T${clock}Z,1\n`);
  const { stored, warnings } = await upload(await create('device'), `time,a\n${rows.join('')}`, options);
  expect([stored, warnings]).toEqual([count, [expect.stringMatching(warning)]]);
});

test('another value for a time that is stored is warned of', async () => {
  const device = await create('device');
  await upload(device, 'time,a\n2026-01-13T10:00Z,2\n');
  expect((await upload(device, 'time,a\n2026-01-13T10:00Z,1\n')).warnings).toEqual([
    expect.stringContaining('several values, 1 in all, first a at 2026-01-13T10:00:00.000Z'),
  ]);
});

test('a later file is brought to the unit of the first', async () => {
  const device = await create('device');
  await upload(device, 'time,P\n2026-01-13T10:00Z,1.5 kW\n');
  await upload(device, 'time,P\n2026-01-13T11:00Z,730 W\n');
  expect((await readings(device)).map(({ value }) => value)).toEqual([1.5, 0.73]);
  expect((await api.get(device)).latest.P.unit).toBe('kW');
});

test('any name makes a device, and keeps it as its label', async () => {
  const gateway = await create('gateway');
  const csv = 'time,room,a\n2026-01-13T10:00Z,Küche 1,1\n2026-01-13T10:00Z,,2\n';
  const { file, errors } = await upload(gateway, csv, { deviceColumn: 'room' });
  expect(errors).toEqual([{ line: 3, reason: expect.stringContaining("device's name") }]);
  expect(await api.get(`/devices/${file.metrics[0].device}`)).toMatchObject({
    label: 'Küche 1',
    latest: { a: { value: 1 } },
  });
  expect((await upload(gateway, csv)).detail).toContain('needs deviceColumn');
  expect((await upload(await create('device'), csv, { deviceColumn: 'room' })).detail).toContain(
    '/gateways/:id/import',
  );
});

test('imports of one file at once store it once', async () => {
  const gateway = await create('gateway');
  const rows = range(5000).map((n) => `${1_768_000_000 + n},${n}`);
  const named = `name,time,a\n${rows.map((row) => `shed,${row}\n`).join('')}`;
  await upload(gateway, 'name,time,b\nshed,1768000000,1\n', { deviceColumn: 'name' });
  const outcomes = await Promise.all([
    upload(gateway, named, { deviceColumn: 'name' }),
    upload(gateway, named, { deviceColumn: 'name' }),
    upload(`${gateway.replace('gateways', 'devices')}.shed`, `time,a\n${rows.join('\n')}`),
  ]);
  expect(outcomes.map(({ stored }) => stored).sort()).toEqual([0, 0, 5000]);
});

// The second is the first as LibreOffice Calc saves it.
test.each(['openpyxl-1904.xlsx', 'libreoffice.xlsx'])('%s gives what its sheets show', async (file) => {
  const device = await create('device');
  const { errors, warnings } = await upload(device, bytesOf(file), { tz: 'UTC' });
  expect(errors).toMatchObject([{ sheet: 'Shed', line: 7 }]);
  expect(warnings).toEqual([expect.stringMatching(/hidden sheets .*"Old"/), expect.stringContaining('sheet "Notes"')]);
  expect((await readings(device)).map(({ time, metric, value }) => `${time.slice(8, 23)} ${metric} ${value}`)).toEqual([
    '13T10:00:00.000 Power 730',
    '13T10:15:00.000 Power 1250',
    '13T23:30:00.000 Temp 4.125',
    '13T23:30:00.000 Level 1.5',
    '13T23:30:00.000 Door 1',
    '14T00:00:00.000 Level 1.25',
    '14T00:00:00.000 Door 0',
  ]);
  expect(await upload(device, bytesOf(file), { sheet: 'Old', tz: 'UTC' })).toMatchObject({ stored: 1 });
  expect((await upload(device, bytesOf(file), { sheet: 'New' })).detail).toContain('the workbook has "Shed", "Notes"');
  expect((await upload(device, bytesOf(file).subarray(0, 3000))).detail).toContain('cut off or damaged');
});

test('wireloom import takes the same options, and a packed file', async () => {
  const [gateway, file] = [(await create('gateway')).split('/')[2], join(scratch(), 'dwd.csv.gz')];
  writeFileSync(file, gzipSync(bytesOf('dwd-hourly.csv')));
  const flags = `--gateway ${gateway} --device-column STATIONS_ID --tz UTC --time-column MESS_DATUM --value-column TT_TU --value-column RF_TU --missing -999 --missing 79`;
  const run = (...more) => runCli(['import', ...flags.split(' '), ...more, file], { env: backend.env });
  const dry = await run('--dry-run');
  expect(dry.stdout).toContain(`2026-01-13T10:00:00.000Z  ${gateway}.9001: TT_TU  4.5\n`);
  const [report, count] = dry.stdout.split('dry run: ');
  expect(count).toBe('2 would be stored, 0 there already, 0 rejected\n');
  expect(await run()).toMatchObject({
    code: 0,
    stdout: '2 stored, 0 there already, 0 rejected\n',
    stderr: expect.stringContaining(report),
  });
});

test('an import tells its progress, and last its outcome or its problem', async () => {
  const device = await create('device');
  const linesOf = async (file) =>
    (await upload(device, file, { progress: true })).trimEnd().split('\n').map(JSON.parse);
  const lines = await linesOf('time,t\n2026-01-13T10:00Z,1\n2026-01-13T10:01Z,2\n');
  expect(lines).toContainEqual({ count: 2, of: 'readings to compare' });
  expect(lines.at(-1)).toMatchObject({ outcome: { stored: 2, file: { readings: 2 } } });
  const ambiguous = 'time,t\n03/04/2026 10:00,1\n';
  expect((await linesOf(ambiguous)).at(-1)).toEqual({ problem: await upload(device, ambiguous) });
});

test('an admin can have an import add its device, which a dry run or a bad file does not', async () => {
  const [device, file] = [`/devices/${uniqueName('new')}`, 'time,t\n2026-01-13T10:00Z,1\n'];
  const operator = new Api(api.url, (await api.post('/keys', { name: 'operator', role: 'operate' })).key);
  const taken = (await create('gateway')).replace('gateways', 'devices');
  const answers = [
    await upload(device, file, { create: true, dryRun: true }),
    await upload(device, 'time,t\nnever,1\n', { create: true }),
    await upload(device, file),
    await operator.request('POST', `${device}/import?create=true`, file),
    await upload('/devices/a.b', file, { create: true }),
    await upload(taken, file, { create: true }),
    await upload(device, file, { create: true }),
    await operator.request('POST', `${device}/import?create=true`, file),
  ];
  expect(answers.map(({ status = 200 }) => status)).toEqual([200, 400, 404, 403, 400, 409, 200, 200]);
  expect(await readings(device)).toHaveLength(1);
});

test('metrics with numbers are listed across devices, and devices by a metric', async () => {
  const gateway = await create('gateway');
  const file = 'time,room,Listed a,listed b,listed note\n2026-01-13T10:00Z,x,1,2,on\n2026-01-13T10:00Z,y,3,,off\n';
  await upload(gateway, file, { deviceColumn: 'room' });
  expect(await api.all('/metric-names?search=LISTED&limit=1')).toEqual([
    { metric: 'Listed a', devices: 2 },
    { metric: 'listed b', devices: 1 },
  ]);
  const names = async (query) => (await api.all(`/devices?${query}`)).map(({ name }) => name);
  const id = `${gateway.split('/')[2]}.y`;
  expect([await names('metric=listed b'), await names(`metric=Listed a&id=${id}&id=none`)]).toEqual([['x'], ['y']]);
});
