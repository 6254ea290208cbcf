import fc from 'fast-check';
import { beforeAll, expect, test } from 'vitest';
import { timingOf } from '../../src/alarms/rules/during.ts';
import { addRule, at, iso, MINUTE, times, watchedDevice } from '../support/alarms.ts';
import { serve } from '../support/backend.ts';
import { plainGateway } from '../support/plain-gateway.ts';
import { holds } from '../support/property.ts';
import { until } from '../support/wait.ts';

let backend;
beforeAll(async () => {
  backend = await serve();
});

const clock = (time) => iso(time).slice(11, 16);
/** All day but from one time to another, which are rounded down to minutes. */
const except = (from, to) => ({ hours: [`${clock(to)}-${clock(from)}`], tz: 'UTC' });

test('the time for which a rule waits is the one that counting quarters by the wall clock gives', () => {
  const [QUARTER, DAYS] = [15 * MINUTE, ['mon', 'tue', 'wed', 'thu', 'fri', 'sat', 'sun']];
  const shown = new Intl.DateTimeFormat('en-GB', {
    timeZone: 'Europe/Berlin',
    weekday: 'short',
    hour: '2-digit',
    minute: '2-digit',
  });
  const walls = new Map();
  const wallAt = (time) => walls.get(time) ?? walls.set(time, shown.format(time).toLowerCase().split(/,? /)).get(time);
  const hour = fc.constantFrom('00:00', '01:30', '04:00', '12:00', '22:15');
  const cases = fc.record({
    days: fc.subarray(DAYS, { minLength: 1 }),
    ranges: fc.array(fc.tuple(hour, hour), { minLength: 1, maxLength: 3 }),
    start: fc
      .tuple(fc.constantFrom('2027-03-26', '2027-10-29'), fc.nat(300))
      .map(([day, n]) => Date.parse(day) + n * QUARTER),
    quarters: fc.integer({ min: 1, max: 4 }),
  });
  return holds(
    fc.property(cases, ({ days, ranges, start, quarters }) => {
      const isOpen = (time) => {
        const [day, now] = wallAt(time);
        const [today, yesterday] = [day, DAYS.at(DAYS.indexOf(day) - 1)].map((one) => days.includes(one));
        return ranges.some(([from, to]) =>
          from < to ? today && from <= now && now < to : now >= from ? today : yesterday && now < to,
        );
      };
      let [due, open] = [start, Number(isOpen(start))];
      while (open <= quarters) {
        due += QUARTER;
        open = isOpen(due) ? open + 1 : 0;
      }
      const hours = ranges.map((range) => range.join('-'));
      expect(timingOf({ days, hours, tz: 'Europe/Berlin' })(start, quarters * QUARTER)).toBe(due);
    }),
  );
});

test.concurrent('a defrost raises nothing, unless the freezer is still warm `for` so long after it', async () => {
  const minute = (n) => Math.floor(at(n) / MINUTE) * MINUTE;
  const body = { metric: 't', above: -15, for: '10m', during: except(minute(0), minute(30)) };
  const [cooling, failing] = [await watchedDevice(backend, body), await watchedDevice(backend, body)];
  await cooling.post([minute(1), 0], [minute(20), 5], [minute(39), -18]);
  await failing.post([minute(1), 0], [minute(41), -18]);
  expect([times(await cooling.settled()), times(await failing.settled())]).toEqual([
    [],
    [[iso(minute(1)), iso(minute(41))]],
  ]);
  const tried = await backend.api.post('/alarm-rules/try', { ...body, all: true });
  expect(tried.items.map(({ device }) => device)).toEqual([failing.device]);
});

test.concurrent('outside its hours, a value, a silence, an error and an absence raise nothing', async () => {
  const gateway = await plainGateway(backend);
  const conditions = [
    { metric: 'u', above: 8 },
    { silent: true, for: '1s' },
    { error: '*' },
    { offline: true, for: '1s' },
  ];
  const addAll = (during) =>
    Promise.all(conditions.map((condition) => addRule(backend, { gateway: gateway.id, ...condition, during })));
  const [from, to] = [Date.now() - 5 * MINUTE, Date.now() + 60 * MINUTE];
  const [closed, open] = [await addAll(except(from, to)), await addAll(except(to, from))];
  const error = { type: 'error', time: Date.now(), device: 'd', code: 1, name: 'E', description: '' };
  await gateway.send(0, [[Date.now(), 'd', 'u', 9], error]);
  await gateway.publish('status', { v: 1, online: true, stream: 's' });
  await backend.api.until(`/gateways/${gateway.id}`, ({ online }) => online);
  await gateway.publish('status', { v: 1, online: false, stream: 's' });
  for (const { alarms } of open) await until(async () => (await alarms())[0]);
  expect(await Promise.all(closed.map(({ alarms }) => alarms()))).toEqual([[], [], [], []]);
});

test('a rule that could never fire is refused', async () => {
  const add = (more) => addRule(backend, { all: true, metric: 'v', above: 1, ...more });
  await expect(add({ for: '2h', during: { hours: ['06:00-07:00'], tz: 'UTC' } })).rejects.toThrow('for: is longer');
  await expect(add({ during: { hours: ['06:00-07:00'] } })).rejects.toThrow('during.tz: must be a time zone');
});
