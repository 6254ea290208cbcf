import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { beforeAll, expect, test } from 'vitest';
import { serve, uniqueName } from '../support/backend.ts';
import { scratch } from '../support/cleanup.ts';
import { runCli } from '../support/processes.ts';
import { range } from '../support/wait.ts';

const T = Date.UTC(2026, 0, 1);
let backend;
let api;
beforeAll(async () => {
  backend = await serve();
  api = backend.api;
});

const newDevice = async () => (await api.post('/devices', { id: uniqueName('dev') })).id;
const readings = (id) => api.all(`/devices/${id}/readings?limit=10000`);
const upload = (id, csv, query = '') =>
  api.request('POST', `/devices/${id}/import?${query}`, csv, { 'content-type': 'text/csv' });

test('an export imports back the same, and a second import adds nothing', async () => {
  const [source, target] = [await newDevice(), await newDevice()];
  const texts = fc.sample(fc.string({ unit: fc.constantFrom(...`=+-@'",;\t\r\n 01.e<b>ä`) }), {
    seed: 3,
    numRuns: 400,
  });
  const values = [
    ...texts,
    '=1+1',
    '007',
    '12',
    'true',
    '',
    'NaN',
    '5 kW',
    'unknown',
    'NA',
    '="a"',
    1e21,
    -1.5e-7,
    0.1 + 0.2,
    5,
    5,
    ...range(6000),
  ];
  await api.post(
    `/devices/${source}/readings`,
    values.map((value, index) => ({ time: T + (index >> 2), values: { [index % 7 ? 'm' : '=cmd()']: value } })),
  );
  const csv = await api.get(`/devices/${source}/export`);
  expect(csv).toContain(",'=1+1\r\n");
  expect(csv).not.toContain(',=cmd()');
  expect((await upload(target, csv)).body).toMatchObject({ stored: values.length, rejected: 0 });
  expect((await upload(target, csv)).body).toMatchObject({ stored: 0, duplicates: values.length });
  expect((await upload(source, csv)).body.stored).toBe(0);
  expect(await readings(target)).toEqual(await readings(source));
  const lines = (await api.get(`/devices/${source}/export?format=ndjson`)).trimEnd().split('\n');
  expect(lines.map((line) => JSON.parse(line))).toEqual(await readings(source));
});

const CLEAN = 'time,Wärme,rh\n2026-01-13 10:00:00,21.5,40\n2026-01-14 15:30:00,-1234.25,\n';
test.each([
  ['one column per metric', CLEAN],
  [
    'the long form',
    'time,metric,value\n2026-01-13T09:00Z,Wärme,21.5\n2026-01-13T10:00+01:00,rh,40\n1768401000,Wärme,-1234.25',
  ],
  ['a BOM and CRLF', `\ufeff${CLEAN.replaceAll('\n', '\r\n')}`],
  ['UTF-16 with tabs', Buffer.from(`\ufeff${CLEAN.replaceAll(',', '\t')}`, 'utf16le')],
  [
    'Windows-1252, semicolons and decimal commas',
    Buffer.from('Datum;Uhrzeit;Wärme;rh\r\n13.01.2026;10:00;21,5;40\r\n14.01.2026;15:30;-1.234,25;\r\n', 'latin1'),
  ],
  ['title rows and empty rows', `Logger export,,\n\n${CLEAN.replace('40\n', '40\n,,\n\n')}`],
  ['American dates', 'Timestamp,Wärme,rh\n1/13/26 10:00 AM,21.5,40\n1/14/26 3:30 PM,"-1,234.25",\n'],
  ['month names', 'date,Wärme,rh\n13-Jan-2026 10:00,21.5,40\n"January 14, 2026 15:30",-1234.25,\n'],
])('a file with %s gives the clean result', async (_, csv) => {
  const id = await newDevice();
  expect((await upload(id, csv, 'tz=Europe/Berlin')).body).toMatchObject({ stored: 3, errors: [] });
  expect(await readings(id)).toEqual([
    { time: '2026-01-13T09:00:00.000Z', metric: 'Wärme', value: 21.5 },
    { time: '2026-01-13T09:00:00.000Z', metric: 'rh', value: 40 },
    { time: '2026-01-14T14:30:00.000Z', metric: 'Wärme', value: -1234.25 },
  ]);
});

test('text among numbers is warned of, and an encoding can be given', async () => {
  const [id, csv] = [
    await newDevice(),
    Buffer.from('time,\xf2\n2026-01-01T00:00Z,1\n2026-01-02T00:00Z,(3.5)\n', 'latin1'),
  ];
  expect((await upload(id, csv, 'encoding=windows-1251')).body.warnings).toEqual([expect.stringContaining('line 3')]);
  expect((await readings(id))[0].metric).toBe('т');
});

test('ambiguous dates are refused, and the message names the option', async () => {
  const [id, csv] = [await newDevice(), 'time,m\n03/04/2026 10:00,1\n'];
  expect((await upload(id, csv)).body.detail).toMatch(/day and month are ambiguous .* line 2; give dateOrder=dmy/);
  await upload(id, csv, 'dateOrder=mdy&tz=UTC');
  expect(await readings(id)).toMatchObject([{ time: '2026-03-04T10:00:00.000Z' }]);
});

test('the hour that local clocks repeat keeps both its readings', async () => {
  const id = await newDevice();
  await upload(
    id,
    `time,m\n${['01:30', '02:00', '02:30', '02:00', '02:30', '03:00'].map((time, n) => `2026-10-25 ${time},${n}`).join('\n')}`,
    'tz=Europe/Berlin',
  );
  expect((await readings(id)).map(({ time }) => time.slice(11, 16))).toEqual([
    '23:30',
    '00:00',
    '00:30',
    '01:00',
    '01:30',
    '02:00',
  ]);
});

test('wireloom import stores the good rows, and reports the bad ones by line', async () => {
  const [id, file] = [await newDevice(), join(scratch(), 'history.csv')];
  writeFileSync(file, 'time,m\n2026-01-01T00:00Z,1\nsoon,2\n\n2026-01-02T00:00Z,Inf\n2026-01-03T00:00Z,4\n');
  const { code, stdout, stderr } = await runCli(['import', '--device', id, file], { env: backend.env });
  expect([code, stdout, stderr.slice(stderr.indexOf('line 3'))]).toEqual([
    1,
    '2 stored, 0 there already, 2 rejected\n',
    'line 3: "soon" is not a time\nline 5: m: Inf is not a finite number\n',
  ]);
  expect(await api.values(id)).toEqual([1, 4]);
});
