import { expect, test } from 'vitest';
import { SilentDevices } from '../../edge/links/silent-devices.ts';
import { range } from '../support/wait.ts';

const LONG_GONE = { now: 0, misses: 20, took: 500, silentFor: Number.POSITIVE_INFINITY };

function linkWith(live, dead) {
  const backOff = new SilentDevices();
  for (const _ of range(live)) backOff.answered({});
  for (const _ of range(dead)) backOff.missed({}, LONG_GONE);
  return backOff;
}

test.each([
  ['the only silent device', 5, 0, LONG_GONE, 10_000],
  ['one of 33 silent devices', 167, 32, LONG_GONE, 160_000],
  ['one of a link that is all silent', 0, 32, LONG_GONE, 10_000],
  ['a device that has missed one poll', 5, 0, { misses: 1, took: 1000, silentFor: 2000 }, 250],
  ['the same, beside many silent ones', 167, 32, { now: 60_000, misses: 1, took: 1000, silentFor: 2000 }, 250],
  ['the same, in an outage of many', 167, 32, { now: 0, misses: 1, took: 1000, silentFor: 2000 }, 8000],
])('the rest of %s', (_, live, dead, miss, rest) => expect(linkWith(live, dead).missed({}, miss)).toBeCloseTo(rest));

test('two devices that fall silent together are an outage, for a while', () => {
  const backOff = new SilentDevices();
  const fall = (now) => backOff.missed({}, { now, misses: 1, took: 1000, silentFor: 2000 }) && backOff.isOutage(now);
  expect([fall(0), fall(60_000), fall(61_000), backOff.isOutage(70_000)]).toEqual([false, false, true, false]);
});

test('a device that misses now and then is no outage', () => {
  const [backOff, device] = [new SilentDevices(), {}];
  for (const now of range(3)) {
    backOff.answered(device);
    backOff.missed(device, { now, misses: 1, took: 1000, silentFor: 2000 });
  }
  expect(backOff.isOutage(3)).toBe(false);
});
