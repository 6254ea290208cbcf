import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { Meter } from '../../src/history/meter/increase.ts';
import { planMeter } from '../../src/history/meter/plan.ts';
import { Rollups } from '../../src/storage/rollup.ts';
import { columnsOf } from '../storage/generators.ts';
import { holds } from '../support/property.ts';
import { range, seeded } from '../support/wait.ts';
import { DAY, generateMeter, HOUR, KINDS, MINUTE, START } from './meters.ts';

function bucketsOf(readings, edges, runsAtOnce?) {
  const meter = new Meter({ starts: edges.slice(0, -1), from: edges[0], to: edges.at(-1) }, false, [], runsAtOnce);
  for (const [time, value] of readings) meter.see(time, value);
  meter.end(false);
  return meter.usage.map(({ increase, flags }) => ({ increase, flags }));
}
const hourly = (values) => values.map((value, n) => [START + n * HOUR, value]);
const counting = (from, count, step = 0.5) => range(count).map((n) => from + n * step);
const filled = (value, count) => Array(count).fill(value);
const cuts = fc.uniqueArray(fc.integer({ min: 0, max: 1000 }), { minLength: 2, maxLength: 12 });
const edgesOf = (shares, end) =>
  shares.toSorted((a, b) => a - b).map((n) => START + Math.floor((n / 1000) * (end - START)));

describe.each(Object.keys(KINDS))('a generated meter, %s', (kind) => {
  test('gives its true use between any edges', () =>
    holds(
      fc.property(fc.integer({ min: 1, max: 1e6 }), cuts, (seed, shares) => {
        const { readings, use, end } = generateMeter(kind, seed);
        const edges = edgesOf(shares, end);
        for (const [place, { increase, flags }] of bucketsOf(readings, edges).entries()) {
          expect(increase ?? 0).toBeCloseTo(use(edges[place], edges[place + 1]), kind === 'wavering' ? 2 : 5);
          if (/sound|net|wavering/.test(kind)) expect(flags.filter((flag) => flag !== 'estimated')).toEqual([]);
        }
      }),
      100,
    ));
});

const anyValues = fc.array(fc.oneof(fc.constant(0), fc.nat(5), fc.nat(100_000)), { minLength: 350, maxLength: 500 });

test('any readings give the same in pieces, and from as much of them as is said to be enough', () =>
  holds(
    fc.property(anyValues, fc.nat(50), fc.nat(50), (changes, skipped, cut) => {
      let count = 0;
      const readings = changes.map((change, n) => {
        count += change % 6;
        return [START + n * HOUR, n % 7 ? count : change];
      });
      const edges = [START + 150 * HOUR, START + 160.5 * HOUR, START + 170 * HOUR];
      const whole = bucketsOf(readings, edges);
      const rounded = (buckets) => buckets.map(({ increase, flags }) => [increase.toFixed(6), flags]);
      expect(rounded(bucketsOf(readings, edges, 90))).toEqual(rounded(whole));
      const part = new Meter({ starts: edges.slice(0, -1), from: edges[0], to: edges[2] }, true);
      for (const [time, value] of readings.slice(skipped, 350 - cut)) part.see(time, value);
      fc.pre(part.end(true));
      expect(part.usage).toMatchObject(whole);
    }),
    60,
  ));

test.each([
  ['a passing zero', [...counting(5000, 9), 0, ...counting(5005, 9)], 9, ['outlier']],
  ['zeros for a month', [...counting(5000, 9), ...filled(0, 720), ...counting(5364.5, 9)], 368.5, ['outlier']],
  ['zeros while it stands', [815, 0, 815, 815, 0, 0, 815], 0, ['outlier']],
  ['spikes while it stands', [815, 65535, 815, 815, 815, 65535, 815, 815], 0, ['outlier']],
  ['a spike and then a zero', [50, 50.5, 51, 65535, 0, 52.5, 53], 3, ['outlier']],
  ['a spike on a counter at zero', [0, 0, 41230.8, 0, 0, 0.2, 0.4], 0.4, ['outlier']],
  ['a small spike', [10, 10.5, 11, 13, 12, 12.5], 2.5, ['outlier']],
  ['a slip of the pen', [1000, 1100, 1200, 1030, 1400, 1500], 500, ['outlier']],
  ['zeros on a young meter', [200, 210, 221, 230, 240, 250, 0, 0, 0, 290, 300, 310], 110, ['outlier']],
  ['a fall of about one step', [3700, 4200, 4680, 5180, 4700, 5210, 5700], 2480, ['restart']],
  ['a new meter at 9000, read seldom', [4800, 4900, 5050, 5180, 9000, 9130, 9260], 4460, ['jump']],
  ['a new meter at 9000 that stands', [5180, 5180, 5180, 9000, 9000], 3820, ['jump']],
  ['a scale that grows tenfold', [100, 110, 120, 130, 1400, 1500, 1600, 1700], 1600, ['jump']],
  ['a net meter that exports twice', [100, 100.3, 100.6, 100.9, 101.2, 99.2, 97, 97.3, 97.6], -2.4, []],
  [
    'a nightly reset before a burst',
    [[3, 82], [100, 107, 110, 117], [4], [5, 91, 93]].flatMap((day) => [
      0,
      ...day,
      ...filled(day.at(-1), 23 - day.length),
    ]),
    296,
    ['restart'],
  ],
  [
    'a night of counting from zero',
    [...counting(5000, 9), ...counting(0, 8), ...counting(5008.5, 9)],
    12.5,
    ['outlier'],
  ],
  ['a zero, and then an older count', [...counting(5000, 30), 0, ...counting(5000, 9)], 18.5, ['outlier', 'restart']],
  ['a new meter at 12', [...counting(5170, 21), ...counting(12, 21)], 20, ['restart']],
  ['a new meter at 4700', [...counting(5170, 21), ...counting(4700, 21)], 20, ['restart']],
  ['a new meter at 0.3', [...counting(5170, 21), ...counting(0.3, 21)], 20.3, ['restart']],
  ['a new meter at 9000', [...counting(5170, 21), ...counting(9000, 21)], 3840, ['jump']],
  ['a scale that is corrected', [...counting(5170, 21), ...counting(518.05, 21, 0.05)], 11, ['restart']],
  ['a register that rolls over', [...counting(65530, 12), ...counting(0.25, 3)], 6.75, ['restart']],
  ['a net meter that passes zero', [...counting(3, 12, -1), ...counting(-7, 12, 1)], 1, []],
  ['a net counter that is reset below zero', [...counting(0, 40, -1), 0, 0.5, 1, 1.5], -37.5, ['restart']],
  ['a shower that is most of a day', [0, 0.2, 0.4, 20, 20.2, 20.2, 0, 0, 0.2, 0.4, 0.6], 20.8, ['restart']],
  ['the only rain of a week', [0, 0, 5, 5, 5, 5, 0, 0], 5, ['restart']],
])('%s', (_, values, increase, flags) => {
  expect(bucketsOf(hourly(values), [START, START + 99 * DAY])).toEqual([{ increase, flags }]);
});

test('only an edge in a long step is estimated', () => {
  const minutes = [...range(100), ...range(100).map((n) => 200 + n)];
  const readings = minutes.map((minute) => [START + minute * MINUTE, 1000 + minute]);
  expect(
    bucketsOf(
      readings,
      [0, 50.5, 150, 250, 299].map((minute) => START + minute * MINUTE),
    ),
  ).toEqual([
    { increase: 50.5, flags: [] },
    { increase: 99.5, flags: ['estimated'] },
    { increase: 100, flags: ['estimated'] },
    { increase: 49, flags: [] },
  ]);
});

/** Days of a meter that is read each half minute, whose load changes now and then, with a few faults. */
function denseMeter(seed) {
  const random = seeded(seed);
  const readings = [];
  let [time, count, load, wrong] = [START, 5000, 1, undefined];
  for (const n of range(30_000)) {
    const luck = random() * 30_000;
    if (luck < 1) count *= random();
    else if (luck < 2) count += 10 ** (5 * random());
    else if (luck < 3)
      wrong = { until: n + 4000 * random() ** 4, shown: random() < 0.5 ? () => 0 : (value) => value * 10 };
    else if (luck < 5) time += HOUR * 10 * random();
    else if (luck < 30) load = random() < 0.2 ? 0 : 10 ** (2 * random() - 1);
    time += 30_000 + Math.floor(random() * 50);
    count += load * (0.5 + random());
    readings.push([time, Number((wrong?.until > n ? wrong.shown(count) : count).toFixed(2))]);
  }
  return readings;
}

test('a meter that skips its smooth quarters gives what all its readings give', () => {
  let skipped = 0;
  for (const seed of range(40)) {
    const readings = denseMeter(seed + 1);
    const edges = range(7 * 24).map((hour) => START + 2 * DAY + hour * HOUR);
    const window = { starts: edges.slice(0, -1), from: edges[0] + (seed % 2) * 1000, to: edges.at(-1) };
    const whole = new Meter(window, false);
    for (const [time, value] of readings) whole.see(time, value);
    whole.end(false);

    // In pieces, as blocks cut them.
    const [rollups, size] = [new Rollups(), seed % 3 ? 30_000 : 1000];
    const near = { from: START + 12 * HOUR, to: START + 10.25 * DAY };
    const known = readings.filter(([time]) => time >= near.from && time < near.to);
    for (let start = 0; start < known.length; start += size)
      rollups.addReadings(
        columnsOf(known.slice(start, start + size).map(([time, value]) => ({ time, ord: 0, value }))),
      );
    const { plan, more } = planMeter(rollups.all, near, window, { before: true, after: true });
    const meter = new Meter(window, more.before);
    for (const item of plan) {
      if (item.count) meter.skip(item);
      else for (const [time, value] of known) if (time >= item.from && time < item.to) meter.see(time, value);
    }
    if (!meter.end(more.after)) continue;
    skipped += plan.filter(({ count }) => count).length;
    const shown = (one) =>
      one.usage.map(({ increase, start, end, flags }) => [
        ...[increase, start, end].map((figure) => figure?.toFixed(5)),
        flags,
      ]);
    expect({ seed, buckets: shown(meter) }).toEqual({ seed, buckets: shown(whole) });
  }
  expect(skipped).toBeGreaterThan(5000);
});
