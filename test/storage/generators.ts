// Seeded readings of every kind that a block codes differently.
import { range } from '../support/wait.ts';

export const oneOf = (random, list) => list[Math.floor(random() * list.length)];
export const upTo = (random, limit) => Math.floor(random() * limit);

export const AWKWARD = [
  ...[-0, 0, 1e-300, 5e-324, -5e-324, 0.1 + 0.2, 1 / 3, 1e290, -1e290, 1e22, 1e23, 1e-22, 1e-23, Math.fround(0.1)],
  ...[2 ** 50, 2 ** 50 - 1, 1 - 2 ** 50, 2 ** 53, 2 ** 31, 123456789.12345679],
  ...['', 'NULL', 'NaN', '0', ' on ', '{"a",\\}', "'\n\t", 'größer 😀'],
];

/** Each gives the source of one series' values. */
export const VALUE_KINDS = {
  constant: () => () => 230,
  walk(random) {
    let hundredths = upTo(random, 1e5) - 5e4;
    return () => {
      hundredths += upTo(random, 21) - 10;
      return hundredths / 100;
    };
  },
  spiky: (random) => () => (random() < 0.03 ? -9999 : upTo(random, 16) * 5),
  single: (random) => () => Math.fround(upTo(random, 40_000) / 1000),
  noise: (random) => () => (random() - 0.5) * 10 ** (upTo(random, 40) - 20),
  levels: (random) => () => (upTo(random, 6) * 0.327927) / 7,
  states: (random) => () => oneOf(random, ['on', 'off', 'standby']),
  awkward: (random) => () => oneOf(random, AWKWARD),
  huge: (random) => () => oneOf(random, [2 ** 50 - 1, 1 - 2 ** 50, upTo(random, 2 ** 49)]),
  mixed: (random) => () => (random() < 0.05 ? oneOf(random, AWKWARD) : upTo(random, 500) / 10),
};

/** Each gives the milliseconds to the next reading. */
const STEPS = [
  () => 1000,
  (random) => 992 + upTo(random, 17),
  (random) => (random() < 0.02 ? 3_600_000 : 5000),
  (random) => upTo(random, 3),
  (random) => 60_000 + upTo(random, 9),
  (random) => upTo(random, 4) * 1_800_000,
];

/** In order. Some have their time and their ord in common. */
export function someReadings(random, count, start, kinds = Object.values(VALUE_KINDS)) {
  const [nextValue, step] = [oneOf(random, kinds)(random), oneOf(random, STEPS)];
  const nextOrd = oneOf(random, [(n) => n, (n) => 7 * n + 2 ** 30, () => upTo(random, 2 ** 31), () => upTo(random, 2)]);
  let time = start;
  const readings = range(count).map((n) => {
    time += n && step(random);
    return { time, ord: nextOrd(n), value: nextValue() };
  });
  return readings.sort((a, b) => a.time - b.time || a.ord - b.ord);
}

export const columnsOf = (readings) => ({
  times: readings.map(({ time }) => time),
  ords: readings.map(({ ord }) => ord),
  values: readings.map(({ value }) => value),
});
