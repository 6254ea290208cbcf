import { expect, test } from 'vitest';
import { firstTimes } from '../../src/schedules/cron.ts';
import { rangeAt } from '../../src/schedules/report.ts';

const times = (cron, tz, after, count) =>
  firstTimes({ cron, tz }, Date.parse(after), count).map((time) => new Date(time).toISOString().slice(8, 16));

test.each([
  // 02:30 is skipped, and so is made up for when the clocks jump.
  ['30 2 * * *', 'Europe/Berlin', '2027-03-27T00:00Z', ['27T01:30', '28T01:00', '29T00:30']],
  ['30 2 * * *', 'Europe/Berlin', '2027-10-30T00:00Z', ['30T00:30', '31T00:30', '01T01:30']],
  ['0,30 2,3 * * *', 'Europe/Berlin', '2027-03-28T00:00Z', ['28T01:00', '28T01:30', '29T00:00']],
  ['30 2,14 * * *', 'Europe/Berlin', '2027-03-28T00:00Z', ['28T01:00', '28T12:30']],
  ['30 2,14 * * *', 'Europe/Berlin', '2027-10-31T00:00Z', ['31T00:30', '31T13:30']],
  ['0 */2 * * sun', 'Europe/Berlin', '2027-03-28T00:00Z', ['28T01:00', '28T02:00']],
  ['0 */2 * * sun', 'Europe/Berlin', '2027-10-30T23:30Z', ['31T00:00', '31T03:00']],
  ['0 */30 2 * * *', 'Europe/Berlin', '2027-03-28T00:00Z', ['28T01:00', '29T00:00']],
  ['0 */30 2 * * *', 'Europe/Berlin', '2027-10-30T23:30Z', ['31T00:00', '31T00:30', '01T01:00']],
  ['0 * * * *', 'Europe/Berlin', '2027-10-30T23:30Z', ['31T00:00', '31T01:00', '31T02:00']],
  ['30 0-23 * * *', 'Europe/Berlin', '2027-10-31T00:00Z', ['31T00:30', '31T01:30', '31T02:30']],
  ['@daily', 'America/Havana', '2027-11-06T12:00Z', ['07T04:00', '08T05:00']],
  ['30 1 * * *', 'America/New_York', '2027-11-06T12:00Z', ['07T05:30', '08T06:30']],
  ['0 0 * * *', 'America/Santiago', '2027-09-04T10:00Z', ['05T04:00', '06T03:00']],
  ['15 2 * * *', 'Australia/Lord_Howe', '2027-10-02T10:00Z', ['02T15:30', '03T15:15']],
])('"%s" in %s fires once in the night after %s, wherever a worker takes it up', (cron, tz, after, expected) => {
  expect(times(cron, tz, after, expected.length)).toEqual(expected);
  const all = firstTimes({ cron, tz }, Date.parse(after), expected.length);
  for (let time = Date.parse(after); time < all.at(-1); time += 30 * 60_000 - 1)
    expect(firstTimes({ cron, tz }, time, 1)).toEqual([all.find((next) => next > time)]);
});

test.each(['2030-01-01T00:00:00', '* * * *', '0 0 0 1 1 * 2030', '61 * * * *', '@reboot'])(
  '"%s" is refused',
  (cron) => {
    expect(() => times(cron, 'UTC', '2027-01-01', 1)).toThrow(/^cron: /);
  },
);

test('a report covers the last whole period before its time', () => {
  const range = (report) =>
    Object.values(rangeAt({ bucket: '1d', ...report }, 'Europe/Berlin', Date.parse('2027-04-01T04:00Z'))).map((time) =>
      new Date(time).toISOString().slice(5, 13),
    );
  expect([range({}), range({ period: '1mo' }), range({ from: '-2h' })]).toEqual([
    ['03-30T22', '03-31T22'],
    ['02-28T23', '03-31T22'],
    ['04-01T02', '04-01T04'],
  ]);
});
