import fc from 'fast-check';
import { expect, test } from 'vitest';
import { parseBound } from '../../src/api/range.ts';
import { messageOf } from '../../src/base/errors.ts';
import { parseReadingTime } from '../../src/base/time.ts';
import { excerpt, inexactToken, parseJson } from '../../src/contract/json.ts';
import { mergeRanges, rangeWith } from '../../src/contract/ranges.ts';
import { newBatch, sizeOf } from '../../src/ingest/batch.ts';
import { decodeMessage } from '../../src/ingest/decode/decode.ts';
import { FairShare } from '../../src/ingest/receive/fair-share.ts';
import { decodeJob, encodeJob } from '../../src/ingest/receive/job.ts';
import { Clock } from '../../src/platform/clock.ts';
import { holds } from '../support/property.ts';
import { readFile } from '../support/read-file.ts';
import { filled, GOOD, HEAVY, mutilated } from '../support/rubbish.ts';
import { range, until } from '../support/wait.ts';

test('JSON keeps every integer exact, or marks it', () =>
  holds(
    fc.property(
      fc.bigInt({ min: -(10n ** 20n), max: 10n ** 20n }),
      fc.constantFrom('', ' ', '\n'),
      (integer, space) => {
        const { number, text } = parseJson(`{"number":${space}${integer},"text":" ${integer}"}`);
        const kept = inexactToken(number) ?? (String(number) === `${integer}` ? `${integer}` : `${BigInt(number)}`);
        return kept === `${integer}` && text === ` ${integer}`;
      },
    ),
  ));

test.each(['nan', 'NAN', '-nan', '-nan(ind)', 'NaN', 'inf', '-INF', '+inf', 'Infinity', '-Infinity', 'ovf'])(
  '%s spoils only its own value',
  (word) => {
    const { t, h, text } = parseJson(`{"t":4.5,"h":${word},"text":"\\"${word}\\\\"}`);
    expect([t, inexactToken(h), text]).toEqual([4.5, word, `"${word}\\`]);
  },
);

test('JSON beside a nan is read as JSON.parse reads it, and shown as it was sent', () =>
  holds(
    fc.property(fc.json({ stringUnit: 'binary' }), (text) => {
      const parsed = parseJson(`[nan,${text}]`);
      expect(parsed[1]).toEqual(JSON.parse(text));
      expect(excerpt(parsed)).toBe(`[nan,${text}]`.slice(0, 8192));
    }),
  ));

function read(channel, body) {
  const [bytes, batch] = [Buffer.from(body), newBatch()];
  const sent = { channel, sender: 'peer', length: bytes.length, receivedAt: Date.now(), seq: 0, ord: 0, bytes };
  const [message] = decodeJob(JSON.parse(JSON.stringify(encodeJob('own', [sent]))));
  const reason = decodeMessage(batch, message, new Clock());
  return { batch: { ...batch, readings: batch.readings.all() }, reason };
}

test.each(GOOD.filter(([kind, channel]) => kind === 'device' || channel === 'records'))(
  'a mutilated message of a %s on %s is read or refused, and each record comes out once',
  (_, channel, good) =>
    holds(
      fc.property(mutilated(good), (body) => {
        const { batch, reason } = read(channel, body);
        expect(reason ?? '').not.toContain('it cannot be read');
        if (batch.origin) expect(sizeOf(batch)).toBe(batch.origin.range[1] - batch.origin.range[0] + 1);
        else if (channel === 'records') expect(batch.events).toMatchObject([{ type: 'set-aside', reason }]);
      }),
    ),
);

// Work that grew with the square of these sizes would take hours.
test.each(Object.keys(HEAVY))('%s gives a bounded batch on each channel', (name) => {
  for (const channel of ['telemetry', 'status', 'results', 'records']) {
    const { batch, reason } = read(channel, HEAVY[name]());
    expect(reason ?? '').not.toContain('it cannot be read');
    expect(sizeOf(batch)).toBeLessThanOrEqual(channel === 'records' ? 20_000 : 101);
    expect(JSON.stringify(batch).length).toBeLessThan(6 * 2 ** 20);
  }
});

test("an error's message becomes one line, however much white space it has", () => {
  expect(messageOf(new Error(`a${' '.repeat(2 ** 22)}b \n c`)).slice(-4)).toBe(' b c');
});

test('any text is a time within bounds, or has a reason', () => {
  const piece = fc.constantFrom(
    '2026',
    '-',
    '02',
    '30',
    'T',
    ':',
    '60',
    '.',
    '9',
    'Z',
    '+',
    'now',
    'w',
    ' ',
    '0000',
    '99999',
  );
  return holds(
    fc.property(fc.oneof(fc.string({ unit: piece, maxLength: 14 }), fc.double().map(String)), (text) =>
      [parseBound, parseReadingTime].every((parse) => {
        const { time, reason } = parse(text, 1_767_225_600_000);
        return reason ? time === undefined : Number.isInteger(time) && time >= 0 && time < Date.UTC(10_000, 0);
      }),
    ),
    3000,
  );
});

test('merged ranges hold the numbers of the ranges, and no others', () =>
  holds(
    fc.property(fc.array(fc.tuple(fc.nat(90), fc.nat(5)).map(([first, more]) => [first, first + more])), (ranges) => {
      const merged = mergeRanges(ranges);
      return range(100).every(
        (n) => Boolean(rangeWith(merged, n)) === ranges.some(([first, last]) => first <= n && n <= last),
      );
    }),
  ));

test("a source's flood leaves another's share alone", () => {
  const shares = new FairShare(1);
  expect(['flood', 'flood', 'calm'].map((source) => shares.priorityOf(source, 1))).toEqual([
    'ordinary',
    'bulk',
    'ordinary',
  ]);
});

async function importOutcome(text) {
  const { readings, errors, refused } = await readFile(text, { tz: 'Europe/Berlin' });
  return refused ?? { readings: readings.length, rejected: errors.length };
}

test('a few rows of any cells cost no other row its reading, unless the file is refused', async () => {
  const cell = fc.oneof(
    fc.constantFrom(
      '2026-03-29 02:30',
      '25.10.2025 02:30',
      '1/2/26',
      '9999-12-31',
      '0000-01-01',
      '46000,5',
      '1767225600',
      '12:00 pm',
      '2026',
      '24',
      '2026011310',
      '10:00-10:15',
    ),
    fc.constantFrom('1,5', '1e999', '"', '""', "'=1", 'nan', '', '\0', '\r', 'time', 'value', 'metric'),
    fc.constantFrom('5 kW', '9e300 TW', '4 °C', 'kW', 'Avg', 'year', 'CET', 'sensor', 'unknown'),
    fc.string({ unit: 'binary', maxLength: 4 }),
  );
  const rows = fc.array(fc.array(cell, { maxLength: 4 }), { maxLength: 6 });
  const tables = fc.constantFrom(
    ['time,a,b', '2026-01-DD 10:00,7,8'],
    ['time,metric,value', '2026-01-DD 10:00,a,7'],
    ['date,time,a', '2026-01-DD,10:00,7'],
    ['year,month,day,hour,a', '2026,1,DD,10,7'],
    ['time,a,time,b', '2026-01-DD 10:00,7,2026-01-DD 11:00,8'],
    ['time,tz,unit,a', '2026-01-DD 10:00,+01:00,W,7'],
  );
  const days = range(8).map((n) => 13 + n);
  let read = 0;
  await holds(
    fc.asyncProperty(tables, rows, fc.constantFrom(',', ';', '\t'), async ([header, row], cells, mark) => {
      const table = [header, ...days.map((day) => row.replaceAll('DD', day))];
      const text = [...table.map((line) => line.split(',')), ...cells].map((row) => row.join(mark)).join('\n');
      const { readings, refused } = await readFile(text, { tz: 'Europe/Berlin' });
      if (refused) return;
      read++;
      for (const day of days)
        expect(readings).toContainEqual({ metric: 'a', time: Date.UTC(2026, 0, day, 9), value: 7 });
      for (const { time, value } of readings)
        expect([time, value]).toSatisfy(
          () => Number.isInteger(time) && (typeof value === 'string' || Number.isFinite(value)),
        );
    }),
  );
  expect(read).toBeGreaterThan(200);
});

test('a date with a clock in the footer leaves the other rows the clocks of their own column', async () => {
  const { readings } = await readFile('date,time,a\n2026-01-13,10:00,7\n2026-01-13,11:00,8\n2026-03-29 02:30\n', {
    tz: 'UTC',
  });
  expect(readings.map(({ time }) => time)).toEqual([Date.UTC(2026, 0, 13, 10), Date.UTC(2026, 0, 13, 11)]);
});

const ROW = '2026-01-01T00:00:00Z,1\n';
const headings = (count, name) => `time,${range(count).map(name)}\n`;
test.each([
  ['a time of spaces', () => `time,a\n${ROW}${filled('1', ' ', '1,1\n', 1e6)}`, { readings: 1, rejected: 1 }],
  ['a value of digits', () => `time,a\n${ROW}${filled('2026-01-02,', '1', '.x\n', 1e6)}`, { readings: 1, rejected: 1 }],
  [
    'short rows under many headings',
    () => headings(19_000, (n) => `m${n}`) + ROW.repeat(30_000),
    { readings: 30_000, rejected: 0 },
  ],
  ['a long heading', () => `time,a${' '.repeat(1e6)}\n${ROW.repeat(100_000)}`, { readings: 100_000, rejected: 0 }],
  [
    'too many headings',
    () => headings(100_000, (n) => `m${n}`) + ROW,
    expect.stringContaining('more than 20000 columns'),
  ],
  [
    'headings that all name a time',
    () => headings(19_000, () => 'ts').repeat(100),
    expect.stringContaining('no header row'),
  ],
  [
    'a table to each row',
    () =>
      range(2000)
        .map((n) => `\ntime,m${n}\n${ROW}`)
        .join(''),
    { readings: 2000, rejected: 0 },
  ],
  ['times under no header', () => `${'2026-01-01,'.repeat(150)}x\nx,y\n`.repeat(2000), expect.any(String)],
  ['empty lines', () => `time,a\n${ROW}${'\n'.repeat(1e6)}`, { readings: 1, rejected: 0 }],
  ['a row of separators', () => `time,a\n${ROW}${','.repeat(2e7)}`, { readings: 1, rejected: 1 }],
])('a file with %s is read in one go', async (_, text, outcome) => {
  expect(await importOutcome(text())).toEqual(outcome);
});

test('a message as gateways write it is read as one with a space before it would be', () => {
  const number = fc.oneof(
    fc.stringMatching(/^-?\d{1,17}(\.\d{0,17})?$/),
    fc.double({ noNaN: true }).map(String),
    fc.constantFrom('-0', '-0.0', '1e3', '.5', '-', 'nan', 'true', '"5"', '"a]\\",["', '[1]', ''),
  );
  const name = fc.constantFrom('"a"', '"b"', '"ab"', '""', '"größe"', '"\\u0061"', '"a b"', '"a\t"', '1');
  const time = fc.oneof({ weight: 5, arbitrary: fc.integer({ min: 0, max: 1.7e12 }).map(String) }, number);
  const record = fc.oneof(
    { weight: 12, arbitrary: fc.tuple(time, name, name, number).map((parts) => `[${parts}]`) },
    fc.constantFrom(
      '{"type":"state","time":5,"device":"a","settings":{"records":[1]}}',
      '[1,"a","b",2,3]',
      '7',
      '',
      '\ufeff1',
    ),
  );
  const head = fc.constantFrom('', '"clockOffset":-5,', '"x":{"records":[1]},', '"x\\"records":[1],');
  const tail = fc.constantFrom('', '', '', ',"seq":9', ',"records":[1]', '}');
  const outcome = (body) => {
    const { batch, reason } = read('records', body);
    const timeless = ({ seenAt, ...item }) => (item.type === 'set-aside' ? { ...item, time: 0 } : item);
    return reason ? 'refused' : [batch.origin, batch.readings.map(timeless), batch.events.map(timeless)];
  };
  return holds(
    fc.property(head, fc.array(record, { maxLength: 4 }), tail, (before, records, after) => {
      const body = (space) => `{"v":1,"stream":"s","seq":3,${before}"records":${space}[${records}]${after}}`;
      expect(outcome(body(''))).toEqual(outcome(body(' ')));
    }),
  );
});

test('a share that has run dry lets small messages in one by one, and large ones together', async () => {
  const shares = new FairShare(1600);
  while (shares.priorityOf('flood', 1) === 'ordinary');
  await until(() => shares.priorityOf('flood', 1) === 'ordinary');
  await until(() => shares.priorityOf('flood', 200) === 'ordinary');
  expect(range(3).map(() => shares.priorityOf('flood', 200))).toEqual(['ordinary', 'ordinary', 'ordinary']);
});
