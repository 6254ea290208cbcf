import { expect, test } from 'vitest';
import { SlowClocks } from '../../src/alarms/evaluate/slow-clocks.ts';

const NONE = undefined;

// In seconds: when the evaluator gets to each reading, how old that is then, and the lag that it finds.
test.each([
  ['a slow clock is known from its second reading', [0, 60], [180, 180], [NONE, 180]],
  ['readings in one go show nothing', [0, 1, 3], [180, 180, 180], [NONE, NONE, NONE]],
  ['a busy backend does not hide it', [0, 4, 9], [187, 180, 184], [NONE, 180, 184]],
  ['a reading that was held up changes nothing', [0, 5, 99, 100], [180, 180, 240, 180], [NONE, 180, 180, 180]],
  ['a long delay in the backend ends with it', [0, 5, 10], [900, 900, 180], [NONE, 900, 180]],
  ['a drift is followed', [0, 1e5, 2e5, 3e5], [180, 188, 196, 204], [NONE, 188, 188, 204]],
  ['a clock that is set back gets its new lag', [0, 5, 10, 15], [180, 180, 900, 900], [NONE, 180, 180, 900]],
  ['one that is set right is forgotten', [0, 5, 10, 15], [180, 180, 1, 900], [NONE, 180, NONE, NONE]],
  ['history catches up', [0, 5, 10], [900, 600, 300], [NONE, NONE, NONE]],
  ['also in small steps', [0, 1, 2, 3, 4, 5], [900, 895, 890, 885, 880, 875], Array(6).fill(NONE)],
  ['history may also come newest first', [0, 5, 10], [300, 600, 900], [NONE, NONE, NONE]],
])('%s', (_, times, ages, lags) => {
  const clocks = new SlowClocks();
  const found = times.map((now, n) => clocks.lagOf({ series: 1, to: (now - ages[n]) * 1000 }, now * 1000));
  expect(found.map((ms) => ms && ms / 1000)).toEqual(lags);
});
