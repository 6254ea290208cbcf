import { expect, test } from 'vitest';
import { runChaos } from './run.ts';

test.each([
  ['deduplication', 'worker killed', 'readings doubled'],
  ['acknowledgement', 'redis emptied behind a dead worker', 'readings lost'],
  ['resending', 'older backup restored', 'counter: \\d+ readings lost'],
  ['resending', 'lagging replica promoted', 'counter: \\d+ readings lost'],
  ['schedule', 'lagging replica promoted', 'the schedule (ran 2 times|calls \\S+ missed)'],
  ['clock', "backend's clock stepped", 'readings shifted'],
])('the checker fails when the %s is broken, after: %s', { timeout: 400_000 }, async (sabotage, fault, finding) => {
  const { problems } = await runChaos({ setup: 'services', seed: 1, faults: [fault], sabotage });
  expect(problems).toContainEqual(expect.stringMatching(finding));
});
