import { parse } from 'csv-parse/sync';
import { readXlsx } from 'hucre/xlsx';
import { beforeAll, describe, expect, test } from 'vitest';
import { iso } from '../support/alarms.ts';
import { serve, uniqueName } from '../support/backend.ts';
import { range } from '../support/wait.ts';
import { DAY, HOUR, MINUTE } from './meters.ts';

const BERLIN = 'tz=Europe/Berlin';
const OCTOBER = Date.parse('2025-10-01T00:00+02:00');
let api;
beforeAll(async () => {
  ({ api } = await serve());
});

async function addMeter(readings, { unit = 'kWh', ...naming } = {}) {
  const { id } = await api.post('/devices', { id: uniqueName('meter') });
  await api.post(
    `/devices/${id}/import`,
    `time,e\n${readings.map(([time, value]) => `${iso(time)},${value} ${unit}\n`).join('')}`,
  );
  await api.ok('PATCH', `/devices/${id}`, naming);
  return id;
}
const every = (step, count, valueAt) => range(count).map((n) => [OCTOBER + n * step, valueAt(n)]);
const report = (query) => api.all(`/reports/usage?metric=e&${BERLIN}&${query}`);
const figuresOf = (items) => items.map(({ start, end, use, flags }) => [start, end, use, ...flags]);

test('it has each meter and period, in local time, with the readings at their edges', async () => {
  const steady = await addMeter(
    every(HOUR, 1500, (n) => 1000 + n / 4),
    { tags: ['flat'] },
  );
  const short = await addMeter(
    [
      [OCTOBER - 16 * DAY, 0],
      [OCTOBER + 4 * DAY, 20],
      [OCTOBER + 5 * DAY, 20],
    ],
    { tags: ['flat'] },
  );
  const items = await report('tag=flat&from=2025-10-01&to=2025-12-01');
  expect(items.map(({ device, time }) => [device, time])).toEqual(
    [steady, short].sort().flatMap((id) => [
      [id, '2025-09-30T22:00:00.000Z'],
      [id, '2025-10-31T23:00:00.000Z'],
    ]),
  );
  const of = (id) => items.filter(({ device }) => device === id);
  expect(figuresOf(of(steady))).toEqual([
    [1000, 1186.25, 186.25],
    [1186.25, 1366.25, 180],
  ]);
  expect(figuresOf(of(short))).toEqual([
    [16, 20, 4, 'estimated'],
    [null, null, null],
  ]);
  expect(of(short)[0]).toMatchObject({ unit: 'kWh', startTime: iso(OCTOBER), endTime: iso(OCTOBER + 5 * DAY) });
});

test('a meter that stands has its reading at every edge', async () => {
  const id = await addMeter(every(HOUR, 200, (n) => (n < 100 ? 7 : 8)));
  const items = await report(`device=${id}&from=2025-10-03&to=2025-10-07&bucket=1d`);
  expect(figuresOf(items)).toEqual([
    [7, 7, 0],
    [7, 7, 0],
    [7, 8, 1],
    [8, 8, 0],
  ]);
});

describe.each([
  ['hourly', HOUR],
  ['dense', MINUTE / 4],
])('the exchange of a %s meter', (_, step) => {
  const perStep = step / HOUR;
  const changeAt = OCTOBER + 4.5 * DAY + step / 2;
  const counted = (time) => Math.round(((time - OCTOBER) / HOUR) * 2400) / 100;

  test.each([12, 4700, 9000])(
    'for one that starts at %i makes the use exact, and clears its flag',
    async (newStart) => {
      const shown = (time) =>
        Math.round(100 * (time < changeAt ? 3000 + counted(time) : newStart + counted(time) - counted(changeAt))) / 100;
      const id = await addMeter(every(step, (9 * 24) / perStep + 1, (n) => shown(OCTOBER + n * step)));
      const days = `device=${id}&from=2025-10-04&to=2025-10-07&bucket=1d`;
      expect((await report(days))[1].flags).toEqual([newStart > 6000 ? 'jump' : 'restart']);

      const change = { metric: 'e', time: iso(changeAt), oldFinal: 3000 + counted(changeAt), newStart };
      const wrong = await api.request('POST', `/devices/${id}/meter-changes`, { ...change, time: changeAt + 9 * HOUR });
      expect(wrong.body.detail).toMatch('the readings show no such change then');
      const made = await api.post(`/devices/${id}/meter-changes`, change);
      const edges = [3, 4, 5, 6].map((day) => shown(OCTOBER + day * DAY));
      expect(figuresOf(await report(days))).toEqual([
        [...edges.slice(0, 2), 576],
        [...edges.slice(1, 3), 576, 'meterChange'],
        [...edges.slice(2), 576],
      ]);
      for (const [from, to] of [
        [OCTOBER, changeAt],
        [changeAt, OCTOBER + 9 * DAY],
        [changeAt + DAY, changeAt + 2 * DAY],
      ]) {
        const items = await api.all(`/devices/${id}/series?aggregate=increase&bucket=1h&from=${from}&to=${to}`);
        expect(items.reduce((sum, { increase }) => sum + increase, 0)).toBeCloseTo(counted(to) - counted(from), 6);
      }
      expect(await api.all(`/devices/${id}/meter-changes`)).toEqual([made]);
      await api.ok('DELETE', `/devices/${id}/meter-changes/${made.id}`);
      expect((await report(days))[1].flags).not.toContain('meterChange');
    },
  );
});

describe('a meter change', () => {
  const change = { metric: 'e', time: OCTOBER + 30.5 * HOUR, oldFinal: 5015.25, newStart: 12 };
  const exchanged = () => addMeter(every(HOUR, 73, (n) => (n <= 30 ? 5000 + n / 2 : 12 + (n - 30.5) / 2)));
  const days = (id) => report(`device=${id}&from=2025-10-01&to=2025-10-04&bucket=1d`);

  test('is refused if it is mistyped, or recorded twice', async () => {
    const id = await exchanged();
    const ask = async (more) =>
      (await api.request('POST', `/devices/${id}/meter-changes`, { ...change, ...more })).body;
    expect((await ask({ oldFinal: 501.5 })).detail).toMatch('oldFinal: the old meter showed more before, 5015');
    expect((await ask({ newStart: 118 })).detail).toMatch('newStart: the new meter showed less afterwards');
    expect((await ask({ time: Date.now() + 2 * DAY })).detail).toMatch('in the future');
    expect((await ask({})).oldFinal).toBe(change.oldFinal);
    expect((await ask({ time: change.time + MINUTE })).detail).toMatch('recorded already');
  });

  test.each([
    { action: 'scale', factor: 0.1 },
    { action: 'shift', by: '5h' },
    { action: 'shift', by: '-5h' },
  ])('is flagged again once %j contradicts it', async (action) => {
    const id = await exchanged();
    await api.post(`/devices/${id}/meter-changes`, change);
    await api.post(`/devices/${id}/corrections`, {
      ...action,
      metric: 'e',
      from: OCTOBER,
      to: 'now',
      reason: 'a test',
    });
    expect((await days(id))[1].flags.join()).toMatch(/restart|jump|outlier/);
  });

  test.each([
    ['after a long outage', [0, 1, 2, 62, 63, 64], [100, 110, 120, 300, 310, 320], 32, 420, 0, 640],
    ['read seldom', [0, 30, 60, 120], [3, 36, 74.5, 9], 119, 262.5, 0, 268.5],
    ['with a 0 at power-up', [0, 1, 2, 3, 4], [5010, 5020, 0, 815, 825], 1.5, 5025, 800, 40],
  ])('is taken for a meter %s', async (_, days, values, day, oldFinal, newStart, use) => {
    const id = await addMeter(days.map((one, n) => [OCTOBER + one * DAY, values[n]]));
    await api.post(`/devices/${id}/meter-changes`, { metric: 'e', time: OCTOBER + day * DAY, oldFinal, newStart });
    const items = await report(`device=${id}&from=2025-10-01&to=2026-03-01`);
    expect(items.reduce((sum, item) => sum + item.use, 0)).toBeCloseTo(use, 6);
  });

  test("at a period's edge ends the one with the old meter, and begins the next with the new", async () => {
    const id = await addMeter([
      [OCTOBER, 100],
      [OCTOBER + DAY / 2, 105],
      [OCTOBER + 1.5 * DAY, 7],
      [OCTOBER + 2 * DAY, 12],
    ]);
    await api.post(`/devices/${id}/meter-changes`, { metric: 'e', time: OCTOBER + DAY, oldFinal: 110, newStart: 2 });
    expect(figuresOf(await days(id)).slice(0, 2)).toEqual([
      [100, 110, 10],
      [2, 12, 10, 'meterChange'],
    ]);
  });

  test('makes the sums that it is a part of exact, also where meters are read in turn', async () => {
    const [main, late] = [
      await exchanged(),
      await addMeter([
        [OCTOBER + 2 * DAY, 900],
        [OCTOBER + 3 * DAY, 901],
      ]),
    ];
    const flat = await addMeter(every(HOUR, 74, (n) => 4995 + n / 4).map(([time, value]) => [time - MINUTE, value]));
    await api.post(`/devices/${main}/meter-changes`, change);
    const add = async (expression, devices) => {
      const inputs = Object.fromEntries(
        Object.entries(devices).map(([name, device]) => [name, { device, metric: 'e' }]),
      );
      const { device } = await api.post('/calculations', {
        device: uniqueName('sum'),
        metric: 'e',
        inputs,
        expression,
      });
      await api.until(`/devices/${device}`, ({ latest }) => latest.e);
      return device;
    };
    const rest = await add('main - flat', { main, flat });
    expect((await days(rest)).map(({ use, flags }) => [use, ...flags])).toEqual([[6], [6, 'meterChange'], [6]]);
    const share = await add('rest / 2 + (late ?? 0)', { rest, late });
    const { items } = await api.get(`/devices/${share}/series?aggregate=increase&bucket=1d&${BERLIN}&to=2025-10-04`);
    expect(items.slice(-3).map(({ increase }) => increase)).toEqual([3, 3, 4]);
  });
});

test('a sum has one whole in any buckets, though its meters begin apart and never hold values together', async () => {
  const main = await addMeter(every(DAY, 31, (n) => 10 * n));
  const flat = await addMeter([
    [OCTOBER + 20.25 * DAY, 0],
    [OCTOBER + 21.25 * DAY, 7],
  ]);
  const inputs = { main: { device: main, metric: 'e' }, flat: { device: flat, metric: 'e' } };
  const { device } = await api.post('/calculations', {
    device: uniqueName('sum'),
    metric: 'e',
    inputs,
    expression: 'main - flat',
  });
  const whole = (items) => items.reduce((sum, { use, increase }) => sum + (use ?? increase ?? 0), 0);
  for (const bucket of ['1d', '1w', '1mo']) {
    const items = await report(`device=${device}&from=2025-10-01&to=2025-11-01&bucket=${bucket}`);
    expect([whole(items), items[0].flags]).toEqual([expect.closeTo(293, 6), ['estimated']]);
    expect(whole(await api.all(`/devices/${device}/series?aggregate=increase&bucket=${bucket}`))).toBeCloseTo(293, 6);
  }
});

test('a chosen device that lacks the metric has rows without figures', async () => {
  const { id } = await api.post('/devices', { id: uniqueName('new') });
  expect(await report(`device=${id}&from=2025-10-01&to=2025-11-01`)).toMatchObject([
    { device: id, metric: 'e', use: null },
  ]);
});

describe('as a file', () => {
  let path;
  beforeAll(async () => {
    const id = await addMeter(
      [
        [OCTOBER, -1234.5],
        [OCTOBER + DAY, -1000],
      ],
      { label: '=SUM(A1);"Müller", 1', unit: 'm³' },
    );
    path = `/reports/usage?metric=e&${BERLIN}&device=${id}&from=2025-10-01&to=2025-10-02&bucket=1d`;
  });
  const bytesOf = async (query, headers = {}) =>
    Buffer.from(
      await (
        await fetch(`${api.url}/api/v1${path}&${query}`, {
          headers: { authorization: `Bearer ${api.key}`, ...headers },
        })
      ).arrayBuffer(),
    );
  const LABEL = `"'=SUM(A1);""Müller"", 1"`;

  test.each([
    ['', {}, `,${LABEL},e,2025-10-01T00:00:00.000+02:00,-1234.5,-1000,234.5,m³,,`],
    ['locale=en-GB', { 'accept-language': 'de' }, `,${LABEL},e,2025-10-01 00:00:00,-1234.5,-1000,234.5,m³,,`],
    ['', { 'accept-language': 'de-DE,de;q=0.9' }, `;${LABEL};e;2025-10-01 00:00:00;-1234,5;-1000;234,5;m³;;`],
  ])('CSV goes by the locale: %s %j', async (query, headers, row) => {
    const text = String(await bytesOf(`format=csv&${query}`, headers));
    expect([text.startsWith('\ufeff'), text]).toEqual([!row.includes('+02:00'), expect.stringContaining(row)]);
  });

  test('xlsx has numbers, local dates, and text that is no formula', async () => {
    const [{ rows, cells }] = (await readXlsx(await bytesOf('format=xlsx'))).sheets;
    expect(rows[0].slice(0, 7)).toEqual(['device', 'label', 'metric', 'time', 'start', 'end', 'use']);
    expect(rows[1].slice(1, 8)).toEqual([
      '=SUM(A1);"Müller", 1',
      'e',
      new Date('2025-10-01T00:00Z'),
      -1234.5,
      -1000,
      234.5,
      'm³',
    ]);
    expect([...(cells?.values() ?? [])].filter(({ formula }) => formula)).toEqual([]);
  });
});

describe('series of several devices', () => {
  let path;
  beforeAll(async () => {
    await addMeter(
      every(HOUR, 5, (n) => 0.1 * (n + 1)).map(([time, value]) => [time, value.toFixed(1)]),
      { tags: ['both'] },
    );
    await addMeter(
      every(HOUR, 3, (n) => 0.2 + 2 * n),
      { tags: ['both'] },
    );
    path = `/series?metric=e&tag=both&bucket=1h&aggregate=increase&${BERLIN}`;
  });

  test.each([
    ['sum', [0.3, 2.4, 4.5, 0.4, 0.5], [2.1, 2.1, 0.1, 0.1, 0]],
    ['max', [0.2, 2.2, 4.2, 0.4, 0.5], [2, 2, 0.1, 0.1, 0]],
  ])('are combined by %s, on pages of any size', async (how, means, uses) => {
    for (const limit of [1, 2, 100]) {
      const items = await api.all(`${path}&combine=${how}&limit=${limit}`);
      expect(items.map(({ avg, increase, devices, device }) => [avg, increase, devices, device])).toEqual(
        means.map((mean, n) => [mean, uses[n], n < 3 ? 2 : 1, '']),
      );
    }
  });

  test('are not combined across units', async () => {
    const ids = [await addMeter([[OCTOBER, 1]]), await addMeter([[OCTOBER, 1]], { unit: 'Wh' })];
    const { body } = await api.request('GET', `/series?metric=e&device=${ids.join('&device=')}&combine=sum`);
    expect(body.detail).toMatch(`in Wh on ${ids[1]}`);
  });

  test('come as CSV, with all their pages', async () => {
    const [first] = parse(await api.get(`${path}&format=csv`), { columns: true });
    expect(first).toMatchObject({ time: '2025-10-01T00:00:00.000+02:00', metric: 'e', count: '1', flags: '' });
    const id = await addMeter(every(MINUTE, 10_500, (n) => n));
    const rows = parse(await api.get(`/devices/${id}/series?bucket=1m&format=csv`), { columns: true });
    expect(rows.map(({ avg }) => Number(avg))).toEqual(range(10_500));
  });
});
