import { expect, test } from 'vitest';
import { answerTime } from '../../src/ingest/status/gateway-clocks.ts';
import { Clock } from '../../src/platform/clock.ts';

const DAY = 86_400_000;

/** All in days from the system's time. `told` is the time that a gateway carries from an earlier answer. */
function answer({
  database = 0,
  proven = -7,
  isNew = false,
  confirmed = false,
  otherTimes = [],
  agreeing = 0,
  steppedFrom,
  gateway,
  told,
  wasRight = false,
}) {
  const [clock, now] = [new Clock(), Date.now()];
  if (steppedFrom)
    clock.update({
      system: now + steppedFrom * DAY,
      database: now + steppedFrom * DAY,
      proven: now + proven * DAY,
      otherTimes: [],
      agreeing,
    });
  clock.update(
    {
      system: now,
      database: now + database * DAY,
      proven: now + proven * DAY,
      otherTimes: otherTimes.map((days) => now + days * DAY),
      agreeing,
    },
    isNew,
  );
  if (confirmed) clock.confirm();
  const time = now + gateway * DAY;
  const status = {
    echo: time,
    time,
    clockSkewMs: told === undefined ? undefined : (gateway - told) * DAY,
  };
  const given = answerTime(clock, status, wasRight);
  return given.now === undefined ? 'nothing' : Math.round((given.now - now) / DAY) + 0;
}

test.each([
  ['a gateway without a clock battery is corrected', { gateway: -4000 }, 0],
  ['so is one that was right before, and now lies before the proven time', { gateway: -4000, wasRight: true }, 0],
  ['so is a new one that is ahead', { gateway: 400 }, 0],
  ['so is any at a new installation', { gateway: 400, wasRight: true, isNew: true }, 0],
  ['so is any once another has borne the backend out', { gateway: 3, wasRight: true, confirmed: true }, 0],
  ['one whose system clock steps keeps the time it was told', { gateway: 90, told: 0 }, 0],
  ['one that was told a wrong time is corrected when its own clock agrees', { gateway: 0, told: -3 }, 0],
  [
    'while system and database differ, one without a clock is told nothing',
    { database: 3, gateway: -4000, isNew: true, confirmed: true },
    'nothing',
  ],
  ['a gateway that agrees with the database is told that time', { database: 3, gateway: 3 }, 3],
  ["one that agrees with the system keeps it, against the database's", { database: 90, gateway: 0 }, 0],
  ['a database that went back is not followed', { database: -30, gateway: 0 }, 0],
  ['a backend behind its proven time lets a gateway keep its own', { proven: 2.9, gateway: 3 }, 3],
  ['and tells one without a clock nothing', { proven: 2.9, gateway: -4000 }, 'nothing'],
  ['even if a gateway on its own machine agrees', { proven: 2.9, gateway: -4000, confirmed: true }, 'nothing'],
  ['a gateway that ran through the restart keeps its time', { gateway: -90, told: -90, proven: -91 }, -90],
  ['also if it has no clock of its own', { gateway: -4000, told: 3 }, 3],
  ['one that was right before waits while it is one word against another', { gateway: 3, wasRight: true }, 'nothing'],
  ['also if it is behind, but after the proven time', { gateway: -90, proven: -91, wasRight: true }, 'nothing'],
  ['a backend in 1970 shifts nobody', { proven: 20_000, gateway: 20_000, told: 20_000 }, 20_000],
  [
    "a gateway on the backend's machine does not overrule one that ran on",
    { gateway: -90, told: -90, confirmed: true },
    -90,
  ],
  ['a gateway that starts keeps the time that others keep', { gateway: 3, otherTimes: [3, 3], confirmed: true }, 3],
  [
    'one without a clock waits while as many dissent as consent',
    { gateway: -4000, otherTimes: [3], agreeing: 1, confirmed: true },
    'nothing',
  ],
  ['but not for one among many', { gateway: -4000, otherTimes: [3], agreeing: 2, confirmed: true }, 0],
  [
    'a step back to the proven time is believed at once',
    { gateway: -4000, told: 90, steppedFrom: 90, proven: -0.1 },
    0,
  ],
  ['a step away from it is not', { gateway: -4000, told: -90, steppedFrom: -90, proven: -90 }, -90],
])('%s', (_, story, days) => {
  expect(answer(story)).toBe(days);
});

test('however far the clock is behind, a reading at the proven time is no future one', () => {
  const [clock, now] = [new Clock(), Date.now()];
  clock.update({ system: now, database: now, proven: now + 4000 * DAY, otherTimes: [], agreeing: 0 });
  expect(clock.horizon()).toBeGreaterThan(now + 4001 * DAY);
});

test("gateways that agree with the system's clock outvote the database's", () => {
  const [clock, now] = [new Clock(), Date.now()];
  const follows = (otherTimes, agreeing) => {
    clock.update({ system: now, database: now + DAY, proven: 0, otherTimes, agreeing });
    return Math.round((clock.now() - now) / DAY) + 0;
  };
  expect([follows([], 0), follows([now], 1), follows([now, now], 1), follows([], 2)]).toEqual([1, 1, 0, 0]);
});
