import { expect, test } from 'vitest';
import { BackOff } from '../../edge/links/back-off.ts';
import { range } from '../support/wait.ts';

const LONG_GONE = { misses: 20, took: 500, silentFor: Number.POSITIVE_INFINITY };

function linkWith(live, dead) {
  const backOff = new BackOff();
  for (const _ of range(live)) backOff.answered({});
  for (const _ of range(dead)) backOff.missed({}, LONG_GONE);
  return backOff;
}

test.each([
  ['the only silent device', 5, 0, LONG_GONE, 10_000],
  ['one of 33 silent devices', 167, 32, LONG_GONE, 160_000],
  ['one of a link that is all silent', 0, 32, LONG_GONE, 10_000],
  ['a device that has missed one poll', 5, 0, { misses: 1, took: 1000, silentFor: 2000 }, 250],
  ['the same, beside many silent ones', 167, 32, { misses: 1, took: 1000, silentFor: 2000 }, 2000],
])('the rest of %s', (_, live, dead, miss, rest) => expect(linkWith(live, dead).missed({}, miss)).toBeCloseTo(rest));
