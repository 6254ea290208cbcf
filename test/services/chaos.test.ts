import { expect, test } from 'vitest';
import { runChaos } from '../chaos/run.ts';

const SLOW = { timeout: 400_000 };

test.each([
  ['embedded', 'older backup restored'],
  ['services', 'lagging replica promoted'],
])('a short run of faults loses and doubles nothing (%s, with: %s)', SLOW, async (setup, rollback) => {
  const faults = Array(5).with(2, rollback);
  const { problems, readings, commands, alarms, ...control } = await runChaos({ setup, seed: 3, faults });
  expect(problems).toEqual([]);
  expect(readings).toBeGreaterThan(1000);
  expect(alarms).toBeGreaterThan(10);
  expect(commands.succeeded).toBeGreaterThan(3);
  expect(Math.min(control.firmwareCommands, control.scheduleRuns, control.ruleCommands)).toBeGreaterThan(0);
});
