// How files of many shapes are understood. In the results, a time is on 13 January 2026 in UTC unless it says more.
import { gzipSync } from 'node:zlib';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { iso } from '../../src/base/time.ts';
import { holds } from '../support/property.ts';
import { readFile } from '../support/read-file.ts';
import { range } from '../support/wait.ts';

const BERLIN = { tz: 'Europe/Berlin' };
const short = (time) => iso(time).replace(/^2026-(01-13T)?|(:00)?(\.000)?Z$/g, '');
/** In a file, `@` stands for the date and `/ ` for the end of a line. */
const asItIs = (file, options) => readFile(file.replaceAll('@', '2026-01-13 ').replaceAll(' / ', '\n'), options);
/** With the answer UTC, if it is asked for a zone that nothing in the file speaks of. */
async function read(file, options) {
  const outcome = await asItIs(file, options);
  return outcome.refused?.includes('names no time zone') ? asItIs(file, { ...options, tz: 'UTC' }) : outcome;
}
const shown = ({ readings, refused }) =>
  refused ?? readings.map(({ metric, time, value }) => `${metric} ${short(time)} ${JSON.stringify(value)}`).join(', ');

const gives = (cases) =>
  test.each(cases)('%s', async (_, file, wanted, options = {}) => {
    const outcome = await read(file, options);
    expect([shown(outcome), outcome.errors]).toEqual([wanted, []]);
  });

describe('headers', () =>
  gives([
    ['titles with dates', 'Meter,72621898 / From,01/13/2026 / To,01/14/2026 / time,a / @10:00,1', 'a 10:00 1'],
    ['a table of titles', 'Station,Start date / Shed,2026-01-01 /  / time,a / @10:00,1', 'a 10:00 1'],
    [
      'comments and a footer',
      '# by a logger / # time,a / @10:00,1 / # paused / @11:00,2 / Total,3',
      'a 10:00 1, a 11:00 2',
    ],
    ['names that are units', 'Shed,Logger,Export / time,V,A / @10:00,1,2', 'V 10:00 1, A 10:00 2'],
    ['merged cells above', 'Time,Temp, / ,Min,Max / @10:00,1,2', 'Temp Min 10:00 1, Temp Max 10:00 2'],
    ['groups above equal names', ',In,Out / Time,Temp,Temp / @10:00,1,2', 'In Temp 10:00 1, Out Temp 10:00 2'],
    ['a heading of two lines', 'time,"Temp\n(top)" / @10:00,1', 'Temp (top) 10:00 1'],
    ['a row of formats', 'Datum;Zeit;a / TT.MM.JJJJ;hh:mm;[°C] / 13.01.2026;10:00;1', 'a 10:00 1'],
    ['no heading over the time', ',a / @10:00,1', 'a 10:00 1'],
    ['no header', '20260113,5 / 20260114,6', 'e 00:00 5, e 01-14T00:00 6', { metric: 'e' }],
    ['joined files', 'time,a / @10:00,1 / \ufeff"time","a" / @11:00,2', 'a 10:00 1, a 11:00 2'],
    ['two tables', 'Shed / time,a / @10:00,1 /  / Barn / b,when / 2,@10:00', 'a 10:00 1, b 10:00 2'],
    ['one of two tables', 'time,a / @10:00,1 /  / time,a / @10:00,2', 'a 10:00 2', { table: 2 }],
    ['tables side by side', 'Time,a,,Time,b / @10:00,1,,@10:05,2 / ,,,@10:09,3', 'a 10:00 1, b 10:05 2, b 10:09 3'],
    ['whole lines in quotes', '"time,""a""" / "@10:00,1"', 'a 10:00 1'],
    ['no heading over the value', 'time, / @10:00,1', 'a 10:00 1', { metric: 'a' }],
    ['spaces for separators', '#YY  MM DD hh mm WSPD / #yr  mo dy hr mn m/s / 2026 01 13 10 05  5.5', 'WSPD 10:05 5.5'],
  ]));

describe('times', () => {
  gives([
    ['a clock with dots', 'Date;Time;a / 13/01/2026;18.00.00;1 / 13/01/2026;19.00.00;2', 'a 18:00 1, a 19:00 2'],
    ['a clock under any heading', 'd,a,x / 2026-01-13,1,10:00 / 2026-01-13,2,11:00', 'a 10:00 1, a 11:00 2'],
    ['a sunrise is no clock', 'date,sunrise / 2026-01-13,08:10', 'sunrise 00:00 "08:10"'],
    ['midnight on each date', 'Date,Time,a / @00:00:00,10:00,1', 'a 10:00 1'],
    [
      'many rows at midnight',
      `time,a / ${'@00:00,1 / @00:00,3 / '.repeat(30)}@10:00,2`,
      `${'a 00:00 1, a 00:00 3, '.repeat(30)}a 10:00 2`,
    ],
    ['the end of a day', 'Date,Time,a / 13/01/2026,24:00,1', 'a 01-14T00:00 1'],
    ['hours from 1 to 24', 'YYYYMMDD,HH,T / 20260113,23,145 / 20260113,24,130', 'T 23:00 145, T 01-14T00:00 130'],
    ['clocks without a colon', 'Date,Time,a / 20260113,930,1 / 20260113,1000,2', 'a 09:30 1, a 10:00 2'],
    ['a column for each part', 'Year,Month,Day,Hour,Minute,min / 2026,1,13,10,5,1', 'min 10:05 1'],
    ['the day of the year', 'YEAR,DOY,a / 2026,13,1', 'a 00:00 1'],
    [
      'a column for each quarter',
      'Day;00:00-00:15;00:15-00:30 / 13/01/2026;1;2',
      'e 00:00 1, e 00:15 2',
      { metric: 'e' },
    ],
    ['start and end', 'a,End,Start / 1,@10:30,@10:00', 'a 10:00 1'],
    ['a span', 'period,a / @10:00 to @11:00,1', 'a 10:00 1'],
    ['a span of clocks', 'Date,Time,a / 2026-01-13,10:00-10:15,1', 'a 10:00 1'],
    ['long spans', 'Date,Time,a / 2026-01-13,00:00-04:00,1 / 2026-01-13,04:00-08:00,2', 'a 00:00 1, a 04:00 2'],
    ['an offset that could end a span', 'time,a / @04:00-05:00,1 / @04:30-05:00,2', 'a 09:00 1, a 09:30 2'],
    ['the same, with seconds', 'time,a / @04:00:00-05:00,1', 'a 09:00 1'],
    ['an uptime beside a date', 'Logged at,time_ms / @10:00,1200000000', 'time_ms 10:00 1200000000'],
    [
      'a day that ends with 00:00',
      'Date,Time,a / 13.01.26,22:00,1 / 13.01.26,23:00,2 / 13.01.26,00:00,3',
      'a 22:00 1, a 23:00 2, a 01-14T00:00 3',
    ],
    ['the same in columns', 'Day,12:00,00:00 / 13.01.26,1,2', 'e 12:00 1, e 01-14T00:00 2', { metric: 'e' }],
    ['hours with a fraction', 'Date,Hour,a / 13.01.26,10.25,1 / 13.01.26,10.50,2', 'a 10:15 1, a 10:30 2'],
    ['a part of the day', 'Date,Time,a / 13.01.26,0.416667,1', 'a 10:00 1'],
    ['a column for PM', 'Date,Time,,a / 13.01.26,1:00,PM,1', 'a 13:00 1'],
    ['a date with hour and minute', 'Date,Hour,Minute,a / 13.01.26,10,5,1', 'a 10:05 1'],
    ['the same, named', 'd,h,m,a / 13.01.26,10,5,1', 'a 10:05 1', { timeColumn: ['d', 'h', 'm'] }],
    ['a minimum after the hour', 'Year,Month,Day,Hour,Min,Max / 2026,1,13,10,5,7', 'Min 10:00 5, Max 10:00 7'],
    ['the times of extremes', 'Date,High,Time,Low,Time / 13.01.26,7,14:00,1,05:00', 'High 00:00 7, Low 00:00 1'],
    ['two offsets in the heading', 'Time (GMT/BST),a / 2026-07-13 11:00,1', 'a 07-13T10:00 1', { tz: 'Europe/London' }],
    ['a zone as Windows names it', 'Time (UTC+01:00) Berlin,a / 2026-07-13 12:00,1', 'a 07-13T10:00 1', BERLIN],
    ['a column of offsets', 'time,UTC Offset,a / @05:00,-5,1', 'a 10:00 1'],
    ['the same time twice', 'Time,Timestamp,a / @11:00,1768298400,1', 'a 10:00 1'],
    ['a day beside its times', 'Date,Logged at,a / 2026-01-13,@10:00,1', 'a 10:00 1'],
    ['a time that is named', 'x,y,a / @09:00,@10:00,1', 'a 10:00 1', { timeColumn: ['y'], valueColumn: ['3'] }],
    ['the year first', 'date,a / 26-01-13 10:00,1', 'a 10:00 1', { dateOrder: 'ymd' }],
    ['an order in the heading', 'MM/DD/YYYY,a / 01/02/2026,1', 'a 01-02T00:00 1'],
    ['an offset in the heading', 'Time (UTC+5:30),a / @15:30,1', 'a 10:00 1', BERLIN],
    ['a zone in a title', 'Time zone,Europe/Berlin / time,a / @11:00,1', 'a 10:00 1'],
    ['a column of zones', 'time,tz,a / @05:00,EST,1 / @07:00,EDT,2', 'a 10:00 1, a 11:00 2'],
  ]);

  test.each([
    '2026011310',
    '202601131000',
    '20260113:1000',
    '1/13/26 10:00 a',
    '20260113T100000Z',
    '1768298400',
    '1768298400000',
    '1768298400000000',
    '1768298400000000999',
    '1.7682984E+18',
    '1.7682984E+018',
    '1.768298400000000000e+09',
    '46035.416666667',
    '13.1.2026 10.00',
    '13.01.2026 - 10:00',
    '10:00 13.01.2026',
    '13. Januar 2026 10:00 Uhr',
    '13 janv. 2026 10h00',
    '2026年1月13日 10:00',
    'Jan 13, 2026, 10:00:00 AM',
    'Tue Jan 13 11:00:00 CET 2026',
    'Tue Jan 13 2026 11:00:00 GMT+0100 (Central European Standard Time)',
    '2026-01-13 10:00:00 +0000 UTC',
    '2026-01-13 11:00:00+01',
  ])('%s is understood', async (cell) => expect(shown(await read(`time;a / ${cell};1`))).toBe('a 10:00 1'));

  const autumn = (clocks) => `time,a\n${clocks.map((clock) => `2025-10-26 ${clock},1\n`).join('')}`;
  test.each([
    ['in turn', '01:30 02:00 02:30 02:00 02:30 03:00', '23:30 00:00 00:30 01:00 01:30 02:00'],
    ['newest first', '03:00 02:30 02:00 02:30 02:00 01:30', '02:00 01:30 01:00 00:30 00:00 23:30'],
    ['by the hour', '00:00 01:00 02:00 02:00 03:00', '22:00 23:00 00:00 01:00 02:00'],
    ['in pairs', '01:30 02:00 02:00 02:30 02:30 03:00', '23:30 00:00 01:00 00:30 01:30 02:00'],
  ])('the repeated hour, written %s', async (_, clocks, wanted) => {
    const { readings, warnings } = await read(autumn(clocks.split(' ')), BERLIN);
    expect([readings.map(({ time }) => iso(time).slice(11, 16)).join(' '), warnings]).toEqual([wanted, []]);
  });

  test('a time that is printed is read back', () =>
    holds(
      fc.asyncProperty(fc.integer({ min: 1e9, max: 1.76e9 }), fc.nat(999), async (seconds, ms) => {
        const [time, text] = [seconds * 1000 + ms, iso(seconds * 1000 + ms)];
        const cells = [
          text,
          `${time}`,
          `${time}000`,
          `${time}000000`,
          `${seconds}.${text.slice(20, 23)}`,
          text.replace(/\D/g, ''),
        ];
        const { readings } = await read(`time,a\n${cells.map((cell) => `${cell},1\n`).join('')}`);
        expect(readings.map((reading) => reading.time)).toEqual(cells.map(() => time));
      }),
      30,
    ));
});

describe('values', () =>
  gives([
    [
      'a column for each type',
      'entity_id,key,ts,str_v,dbl_v / e,t,@10:00,,4.5 / e,s,@10:00,ok,',
      't 10:00 4.5, s 10:00 "ok"',
    ],
    ['tags and their quality', 'TagName,Time,Value,Quality / a,@10:00,1,192 / b,@10:00,2,192', 'a 10:00 1, b 10:00 2'],
    ['two values of each name', 'time,room,t,h / @10:00,a,1,2', 'a.t 10:00 1, a.h 10:00 2', { metricColumn: ['room'] }],
    ['a long form whose value is named', 'time,name,value / @10:00,a,1', 'a 10:00 1', { valueColumn: ['value'] }],
    [
      'the same with states',
      'entity_id,state,when / a,1,@10:00 / b,2,@11:00',
      'a 10:00 1, b 11:00 2',
      { valueColumn: ['state'] },
    ],
    ['two names', 'time,x,y,value / @10:00,a,b,1', 'a.b 10:00 1', { metricColumn: ['x', 'y'] }],
    [
      'merged names',
      'x,time,t / a,@10:00,1 / ,@11:00,2 / b,@10:00,3 / ,@11:00,4',
      'a 10:00 1, a 11:00 2, b 10:00 3, b 11:00 4',
      { metricColumn: ['x'] },
    ],
    [
      'a place that changes',
      'time,room,t / @10:00,a,1 / @11:00,b,2',
      'room 10:00 "a", t 10:00 1, room 11:00 "b", t 11:00 2',
      { singleSource: true },
    ],
    ['thousands and kelvins', 'time,Count,Temp / @10:00,1.2 K,290 K', 'Count 10:00 1200, Temp 10:00 290'],
    [
      'a later table in another unit',
      'time,P / ,kW / @10:00,1.5 / time,P / ,W / @11:00,500',
      'P 10:00 1.5, P 11:00 0.5',
    ],
    ['units beside one value', 'time,Value,Unit / @10:00,900,W / @11:00,1.2,kW', 'Value 10:00 900, Value 11:00 1200'],
    ['names left out', 'time,sensor,t / @10:00,a,1 / @11:00,b,2', 't 10:00 1, t 11:00 2', { ignoreColumn: ['sensor'] }],
    ['marks', 'time,a,b,c,d,e,f / @10:00,NaN,---,NA,#DIV/0!,-999.0,1', 'f 10:00 1', { missing: ['-999'] }],
    ['words among numbers', 'time,a,b / @10:00,none,none / @11:00,1,eco', 'b 10:00 "none", a 11:00 1, b 11:00 "eco"'],
    ['prefixes', 'time,a / @10:00,1.005 kW / @11:00,500 mW', 'a 10:00 1005, a 11:00 0.5'],
    [
      'one unit throughout',
      'time,a,b / @10:00,1013 hPa,3 pcs / @11:00,1012hPa,4 pcs',
      'a 10:00 1013, b 10:00 3, a 11:00 1012, b 11:00 4',
    ],
    ['the unit of the heading', 'time,P (kW) / @10:00,730 W', 'P (kW) 10:00 0.73'],
    [
      'decimal commas',
      'time;a;b / @10:00;1.250,5 W;-3°C / @11:00;1,25 kW;€ 2',
      'a 10:00 1250.5, a 11:00 1250',
      { ignoreColumn: ['b'] },
    ],
    [
      'bytes, durations and prices',
      'time,a,b,c / @10:00,1 KiB,2 min,$0.12 / @11:00,5 B,500 ms,$2',
      'a 10:00 1024, b 10:00 120, c 10:00 0.12, a 11:00 5, b 11:00 0.5, c 11:00 2',
    ],
    ['a column of units', 'time,name,value,unit / @10:00,a,1,kWh / @11:00,a,5,Wh', 'a 10:00 1000, a 11:00 5'],
    ['codes', 'time,a,b / @10:00,4G,3A / @11:00,5G,1F', 'a 10:00 "4G", b 10:00 "3A", a 11:00 "5G", b 11:00 "1F"'],
    [
      'text that is wanted',
      'time,a / @10:00,5 kW / @11:00,unknown',
      'a 10:00 "5 kW", a 11:00 "unknown"',
      { keepText: true },
    ],
    ['a formula that guards digits', 'time,a / @10:00,="007"', 'a 10:00 "007"'],
    [
      'two events at once',
      'time,level,text / @10:00,info,up / @10:00,warn,hot',
      'level 10:00 "info", text 10:00 "up", level 10:00 "warn", text 10:00 "hot"',
    ],
  ]));

test.each([
  ['an id that could be a day', 'meter_id,a / 45012,1 / 45013,2', /"45012" under "meter_id" .*timeColumn/],
  ['seconds that could be days', 'Time (s),a / 45000.5,1', /may be any number.*timeColumn/],
  ['two times', 'x,y,a / @10:00,2026-01-10 08:00,1', /any of "x", "y".*timeColumn/],
  ['clocks without a date', 'time,a / 10:00,1', /line 2: "10:00" under "time" is not a time/],
  [
    'a day without its clock',
    'date,slot,a / 2026-01-13,1,5 / 2026-01-13,2,6',
    /no time of day, first line 3.*timeColumn/,
  ],
  ['years that could be days', 'date,a / 26-01-13,1 / 26-01-14,2', /dateOrder=ymd/],
  ['a zone that may have summer time', 'Time (CET),a / @10:00,1', /CET.*tz/],
  ['two sensors', 'time,sensor_id,a / @10:00,7,1 / @10:01,8,2', /"sensor_id" tells rows apart.*deviceColumn=sensor_id/],
  ...['sensor', 'node', 'tagid', 'metadata_id'].map((name) => [
    `numbers under ${name}`,
    `time,${name},a / @10:01,1,20 / @10:02,2,5 / @11:01,1,21 / @11:02,2,6`,
    /tells rows apart/,
  ]),
  ...['Sensorname', 'Device Label', 'friendly_name', 'ids.device_id', 'VarName'].map((name) => [
    `names under ${name}`,
    `time,${name},a / @10:01,p,20 / @10:02,q,5`,
    /tells rows apart/,
  ]),
  ['anything beside a bare value', 'time,x,value / @10:01,p,20 / @10:02,q,5', /metricColumn=x/],
  ['numbered blocks', 'x,time,a / 260,@10:00,1.5 / 260,@11:00,1.5 / 270,@10:05,2.5 / 270,@11:05,2.5', /metricColumn=x/],
  ['merged names', 'sensor,time,a / p,@10:00,1 / ,@11:00,1 / q,@12:00,2', /deviceColumn=sensor/],
  ['thousands or decimals', 'time;a / @10:00;950 / @11:00;1.020', /"950" and "1.020" in line 3.*decimal=/],
  ['two offsets in the heading', 'Zeit (UTC+1/UTC+2),a / @10:00,1', /does not tell the offset.*tz/],
  ['a later table in °F', 'time,T / ,°C / @10:00,20 / time,T / ,°F / @11:00,68', /do not convert.*--table/],
  ['two of anything at one time', 'time,x,a / @10:00,p,1 / @10:00,q,2', /metricColumn=x/],
  ['one after the other', 'time,x,a / @10:00,p,1 / @10:10,p,1 / @10:01,q,2 / @10:11,q,2', /metricColumn=x/],
  ['two tables of one metric', 'A / time,a / @10:00,1 / B / time,a / @10:00,2', /tables 1 \(line 2\) and 2 .*--table/],
  ['units that do not convert', 'time,a / @10:00,4 °C / @11:00,40 °F', /"4 °C" and "40 °F".*keepText/],
  ['two units of one name', 'time,name,value,unit / @10:00,a,1,m³ / @10:00,a,9,kWh', /column of units to metricColumn/],
  ['equal headings', 'time,a,a / @10:00,1,2', /two columns are named "a".*ignoreColumn=3/],
  ['no header', '@10:00,1 / @11:00,2', /no header row.*metric/],
  [
    'a column that is not there',
    'time,a / @10:00,1',
    /valueColumn: there is no column "b"; line 1 has "time", "a"/,
    { valueColumn: ['b'] },
  ],
  ['a table that is not there', 'time,a / @10:00,1', /has only 1/, { table: 2 }],
])('a file with %s is refused', async (_, file, message, options = {}) =>
  expect((await read(file, options)).refused).toMatch(message),
);

test.each([
  ['day numbers', 'time,a / 46035,1', /day numbers/],
  ['a time under no heading that says so', 'x,a / 1768298400,1 / 1768298460,2', /"x" was taken for the time/],
  ['one half of the repeated hour', 'time,a / 2025-10-26 02:30,1', /occurs twice/],
  ['thousands as K', 'time,a / @10:00,730 / @11:00,1.25 K', /read as thousands/],
  [
    'names that take turns',
    `time,x,a / ${range(9)
      .map((n) => `@10:0${n},${'pq'[n % 2]},1`)
      .join(' / ')}`,
    /metricColumn=x/,
  ],
  ['unlike tables', 'from,height / 1991-01-01,5 / 2001-01-01,6 /  / time,a / @10:00,1', /several tables.*--table/],
  ['a row above its header', '@09:00,1 / time,a / @10:00,1', /passed over, 1 in all, first line 1/],
  ['a stray quote', 'time,a,b / @10:00,1,"x\n@11:00,2,"y"', /quote not closed/],
  ['a footer', 'time,a / @10:00,1 / Total,1', /passed over, 1 in all, first line 3/],
])('a file with %s is warned of', async (_, file, message) =>
  expect((await read(file, BERLIN)).warnings).toEqual([expect.stringMatching(message)]),
);

test('a message in a log is a bad row, and no header', async () => {
  const outcome = await read('time,a / @10:00,1 / Time sync lost,NTP error / @11:00,2 / 1.77E+18,3 / 2026-01-1x');
  expect(shown(outcome)).toBe('a 10:00 1, a 11:00 2');
  expect(outcome.errors).toEqual([
    '3: "Time sync lost" is not a time',
    expect.stringMatching(/^5: .* a spreadsheet has rounded/),
    '6: "2026-01-1x" is not a time',
  ]);
});

test('a stray -999 is a bad cell', async () => {
  const outcome = await read('time,a / @10:00,4.5 / @11:00,-999');
  expect([shown(outcome), outcome.errors]).toEqual(['a 10:00 4.5', [expect.stringMatching(/^3: .*missing=-999/)]]);
});

test('a bad first row of text is no part of the header', async () =>
  expect((await read('time,door / soon,shut / @10:00,open')).errors).toEqual(['2: "soon" is not a time']));

test('what a file unpacks to is limited', async () => {
  const packed = gzipSync(`time,a\n${'2026-01-13,1\n'.repeat(1000)}`);
  expect((await readFile(packed, {}, 2 ** -20)).refused).toMatch(/unpacks to more than/);
  expect((await readFile(packed.subarray(0, -9))).refused).toMatch(/cut off or damaged/);
});

const numbered = (count, name) => range(count).map((n) => name(n + 1));
const daily = (day, count, name = (n) => `H${n}`, width = count) =>
  `Date,${numbered(width, name)} / ${day},${numbered(width, (n) => (n <= count ? n : ''))}`;

describe('shapes and spellings that could be misread', () => {
  gives([
    [
      'millions with dots',
      'Datum;a / 13.01.2026;999.999 / 14.01.2026;1.000.001',
      'a 00:00 999999, a 01-14T00:00 1000001',
    ],
    ['a serial number with dots', 'time,id,a / @10:00,123.456.789,812.301', 'id 10:00 "123.456.789", a 10:00 812.301'],
    ['dates in a title', 'Period,2026-01-13,2026-01-14 / Samples,2 / time,a / 1768298400,1', 'a 10:00 1'],
    ['times across, and their sum', 'Room,13.01.2026,14.01.2026,Total / Barn,,, / Shed,1 W,,1 W', 'Shed 00:00 1'],
    ['a -999 among others with a unit', 'time,a / @10:00,-999 W / @11:00,-870 W', 'a 10:00 -999, a 11:00 -870'],
    ['a long date with its clock', 'time;a / mardi 13 janvier 2026 à 10:00;1', 'a 10:00 1'],
    ['a day without a midnight', 'day,a / 2026-09-06,1', 'a 09-06T04:00 1', { tz: 'America/Santiago' }],
    ['YYMMDDhhmm of this decade', 'time,a / 2601131040,1', 'a 10:40 1'],
    ['YYMMDDhhmmss', 'time,a / 260113104005,1', 'a 10:40:05 1'],
    ['ten digits as asked', 'time,a / 1703141040,1', 'a 2023-12-21T06:44 1', { timeDigits: 'seconds' }],
    [
      'times across',
      'Room,13.01.2026,14.01.2026 / Shed,1,2 / Barn,,4',
      'Shed 00:00 1, Shed 01-14T00:00 2, Barn 01-14T00:00 4',
    ],
    ['row names, with spaces', '"date" "a" / "1" 2026-01-13 5 / "2" 2026-01-14 6', 'a 00:00 5, a 01-14T00:00 6'],
    ['times as row names', '"a","b" / "@10:00",1.5,2', 'a 10:00 1.5, b 10:00 2'],
    [
      'errors of spreadsheets',
      'time;a / @10:00;#BEZUG! / @11:00;#¡REF! / @12:00;#Н/Д / @13:00;Err:502 / @14:00;1',
      'a 14:00 1',
    ],
    ['a true -999', 'time,a / @10:00,-999 / @11:00,-870', 'a 10:00 -999, a 11:00 -870'],
    [
      'a -999 that is said to be true',
      'time,a / @10:00,-999 / @11:00,5',
      'a 10:00 -999, a 11:00 5',
      { missing: ['none'] },
    ],
  ]);

  test.each(['en', 'en-GB', 'de', 'nl', 'fr', 'es', 'it', 'pt', 'sv', 'da', 'pl', 'ru'])(
    'long dates in %s',
    async (language) => {
      const days = range(52).map((n) => Date.UTC(2025, 0, 1 + 8 * n));
      const format = new Intl.DateTimeFormat(language, { dateStyle: 'full', timeZone: 'UTC' });
      const { readings } = await read(`time;a / ${days.map((day) => `${format.format(day)};1`).join(' / ')}`);
      expect(readings.map(({ time }) => time)).toEqual(days);
    },
  );

  test.each([24, 32])('%i channels named A1, A2 and so on are metrics', async (count) => {
    const { readings } = await read(daily('2026-01-13', count, (n) => `A${n}`));
    expect(readings.map(({ metric }) => metric)).toEqual(numbered(count, (n) => `A${n}`));
  });

  test.each([
    ['half hours', daily('2026-01-13', 48, (n) => n), '01-12T23:00', '22:30'],
    ['hours from 0', daily('2026-01-13', 24, (n) => `Hour ${n - 1}`), '01-12T23:00', '22:00'],
    ['hours with a unit', daily('2026-01-13', 24, (n) => `Hour ${n} (kWh)`), '01-12T23:00', '22:00'],
    ['spans of hours', daily('2026-01-13', 24, (n) => `${n - 1}-${n}`), '01-12T23:00', '22:00'],
    [
      'AM and PM',
      daily('2026-01-13', 24, (n) => `${(n - 1) % 12 || 12} ${n > 12 ? 'PM' : 'AM'}`),
      '01-12T23:00',
      '22:00',
    ],
    [
      'ends of half hours',
      daily('2026-01-13', 48, (n) => `${(n >> 1) * 100 + (n % 2) * 30}`.padStart(4, '0')),
      '01-12T23:00',
      '22:30',
    ],
    ['a day of 23 hours', daily('2026-03-29', 23, undefined, 25), '03-28T23:00', '03-29T21:00'],
    ['a day of 25 hours', daily('2026-10-25', 25), '10-24T22:00', '10-25T22:00'],
  ])('numbered columns: %s', async (_, file, first, last) => {
    const { readings, errors } = await read(file, { ...BERLIN, metric: 'a' });
    const times = readings.map(({ time }) => time);
    expect([short(times[0]), short(times.at(-1)), new Set(times).size, errors]).toEqual([
      first,
      last,
      readings.at(-1).value,
      [],
    ]);
  });

  test.each([
    ['time,a / @10:00,1', '(--tz)'],
    ['Datum;a / 13.01.2026;23.456', 'decimal=comma'],
    ['Datum\ta / 13.01.2026\t23.456', 'decimal=comma'],
    ['time,a / 1703141040,1 / 1703141041,2', 'timeDigits=YYMMDDhhmm'],
    ['time,a / 2010010107,1 / 2010020107,2 / 2010030107,3', 'timeDigits=YYYYMMDDhh'],
    ['Datum,a / 13.01.2026,998 / 14.01.2026,1.004', 'decimal=comma'],
    [
      daily('2026-10-25', 25, (n) => (n < 3 ? `H${n}` : n < 5 ? `H3${'AB'[n - 3]}` : `H${n - 1}`)),
      'do not count through',
    ],
    ['time,a / 13/01/10 10:00,1', 'dateOrder=ymd'],
    [daily('2026-01-13', 24), '(--metric)'],
  ])('%s is asked about', async (file, option) => {
    expect((await asItIs(file)).refused).toContain(option);
  });

  test.each([
    ['c2e5f1', 'windows-1251', 'Вес'],
    ['542028b0d129', 'windows-1251', 'T (°С)'],
    ['b5e7', 'gbk', '电'],
    ['53706f74f8656261', 'windows-1250', 'Spotřeba'],
    ['cec2b6c8', 'gbk', '温度'],
    ['5a75bf79636965', 'windows-1250', 'Zużycie'],
  ])('a heading in another code page is asked about: %s', async (hex, encoding, metric) => {
    const file = Buffer.concat([Buffer.from('time,'), Buffer.from(hex, 'hex'), Buffer.from('\n2026-01-13T10:00Z,1\n')]);
    expect((await readFile(file)).refused).toContain('(--encoding)');
    expect((await readFile(file, { encoding })).readings).toMatchObject([{ metric }]);
  });
});
