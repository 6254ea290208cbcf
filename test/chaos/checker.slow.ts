import { expect, test } from 'vitest';
import { runChaos } from './run.ts';

test.each([
  ['deduplication', 'worker killed', 'readings doubled'],
  ['acknowledgement', 'redis emptied behind a dead worker', 'readings lost'],
  ['resending', 'older backup restored', 'counter: \\d+ readings lost'],
  ['resending', 'lagging replica promoted', 'counter: \\d+ readings lost'],
  ['schedule', 'lagging replica promoted', 'the schedule (ran 2 times|calls \\S+ missed)'],
  ['firmware', 'worker killed', 'firmware got a command twice', 'the relay was switched more often'],
  ['clock', "backend's clock stepped", 'readings shifted'],
])('the checker fails when the %s is broken, after: %s', { timeout: 400_000 }, async (sabotage, fault, ...findings) => {
  const { problems } = await runChaos({ setup: 'services', seed: 1, faults: [fault], sabotage });
  for (const finding of findings) expect(problems).toContainEqual(expect.stringMatching(finding));
});
