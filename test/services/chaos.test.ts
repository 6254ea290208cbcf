import { expect, test } from 'vitest';
import { runChaos } from '../chaos/run.ts';

const SLOW = { timeout: 400_000 };

test.each(['embedded', 'services'])('a short run of faults loses and doubles nothing (%s)', SLOW, async (setup) => {
  const { problems, readings, commands, alarms } = await runChaos({ setup, seed: 3, faults: 6 });
  expect(problems).toEqual([]);
  expect(readings).toBeGreaterThan(1000);
  expect(alarms).toBeGreaterThan(10);
  expect(commands.succeeded).toBeGreaterThan(3);
});
