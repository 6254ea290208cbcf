import fc from 'fast-check';
import { expect } from 'vitest';

/** Checks a property on the same cases each time. */
export const holds = async (property, numRuns = 300) =>
  expect(await fc.check(property, { seed: 11, numRuns })).toMatchObject({
    failed: false,
    counterexample: null,
    errorInstance: null,
  });
