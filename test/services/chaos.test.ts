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

test.each([
  ['deduplication', 'worker killed', 'readings doubled'],
  ['acknowledgement', 'redis emptied behind a dead worker', 'readings lost'],
  ['clock', "backend's clock stepped", 'readings shifted'],
])('the checker fails when the %s is broken', SLOW, async (sabotage, fault, finding) => {
  const { problems } = await runChaos({ setup: 'services', seed: 1, faults: [fault], sabotage });
  expect(problems).toContainEqual(expect.stringContaining(finding));
});
