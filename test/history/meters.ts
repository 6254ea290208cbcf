// Meters whose true use is known.
import { range, seeded } from '../support/wait.ts';

export const [MINUTE, HOUR, DAY] = [60_000, 3_600_000, 86_400_000];
export const START = Date.UTC(2026, 2, 20);
const round = (value) => Math.round(value * 1000) / 1000;

/** Each takes what a sound meter has counted, and gives what this one shows. `lost` are steps whose use nobody can know. */
export const KINDS = {
  sound: (counted) => ({ shown: counted }),
  net: (counted) => ({ shown: counted }),
  wavering: (counted, { random }) => ({ shown: counted.map((value) => value - (random() < 0.2 ? 0.001 : 0)) }),
  outliers(counted, { random }) {
    const shown = [...counted];
    for (let at = 2 + Math.floor(random() * 20); at < shown.length - 8; at += 10 + Math.floor(random() * 40)) {
      const wrong = [() => 0, () => 6553.5e3, (value) => value + 4096, (value) => value - 4096][
        Math.floor(random() * 4)
      ];
      for (const place of range(1 + Math.floor(random() ** 3 * 5))) shown[at + place] = wrong(counted[at + place]);
    }
    return { shown };
  },
  'wrong scale for a while': (counted) => ({
    shown: counted.map((value, n) => (n % 100 > 40 && n % 100 < 47 ? value * 1000 : value)),
  }),
  'zero at night': (counted, { times }) => ({
    shown: counted.map((value, n) => (times[n] % DAY > 16 * HOUR && times[n] < times.at(-1) - DAY / 2 ? 0 : value)),
  }),
  restarts(counted, { random, times, rate }) {
    const lost = [];
    let offset = 0;
    const shown = counted.map((value, n) => {
      if (n % 70 === 35) {
        offset -= rate * (times[n] - times[n - 1]) * (8 + 20 * random()) + value - counted[n - 1];
        lost.push(n);
      }
      return value + offset;
    });
    return { shown, lost };
  },
  'nightly reset'(counted, { times }) {
    let zero = counted[0];
    const shown = counted.map((value, n) => {
      if (n > 0 && Math.floor(times[n] / DAY) > Math.floor(times[n - 1] / DAY)) zero = counted[n - 1];
      return value - zero;
    });
    return { shown };
  },
};

/** `use(from, to)` is what it has truly counted, as far as its sound readings show that. */
export function generateMeter(kind: keyof typeof KINDS, seed: number, count = 300) {
  const random = seeded(seed);
  const isDaily = /night/.test(kind);
  const intervals = isDaily ? [15 * MINUTE, HOUR, 4 * HOUR] : [10_000, 15 * MINUTE, HOUR, DAY, 7 * DAY];
  const every = intervals[Math.floor(random() * intervals.length)];
  const times = range(count).map((n) => START + Math.floor((n + (seed % 2) * random() * 0.3) * every));
  const rate = (0.1 + random() * 5) / every;
  const counted = [round(20_000 + random() * 20_000)];
  for (let n = 1; n < count; n++) {
    const direction = kind === 'net' && n % 24 > 15 ? -8 : Number(kind !== 'wavering' || n % 20 < 10);
    counted.push(round(counted[n - 1] + direction * rate * (times[n] - times[n - 1]) * (0.5 + random())));
  }
  const { shown, lost = [] } = KINDS[kind](counted, { random, times, rate });
  const isSound = (n) => !/outliers|zero|scale/.test(kind) || shown[n] === counted[n];
  const sound = range(count).filter(isSound);
  const use = (from, to) =>
    sound.slice(1).reduce((sum, n, place) => {
      const before = sound[place];
      const share = (Math.min(to, times[n]) - Math.max(from, times[before])) / (times[n] - times[before]);
      return sum + (lost.includes(n) ? 0 : Math.max(0, share) * (counted[n] - counted[before]));
    }, 0);
  return { readings: times.map((time, n) => [time, round(shown[n])]), use, every, end: times.at(-1) };
}
