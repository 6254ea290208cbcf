import { beforeAll, describe, expect, test, vi } from 'vitest';
import { Backlogs } from '../../src/alarms/judging/backlogs.ts';
import { loadSources } from '../../src/alarms/judging/sources.ts';
import { addRule, iso, MINUTE, WARM, watchedDevice } from '../support/alarms.ts';
import { serve } from '../support/backend.ts';
import { plainGateway } from '../support/plain-gateway.ts';

let backend;
beforeAll(async () => {
  backend = await serve();
});

/** It says of itself what an agent does that keeps its readings for up to a minute. */
async function thriftyGateway() {
  const gateway = await plainGateway(backend);
  const pace = { quiet: 5 * MINUTE, readings: MINUTE, counters: MINUTE };
  const spool = { records: 0, bytes: 0, oldest: null, maxBytes: 1e6 };
  await gateway.publish('status', { v: 1, online: true, stream: 's', pace, spool });
  await backend.api.until(`/gateways/${gateway.id}`, ({ online }) => online);
  return gateway;
}

/** The second rule has no duration, so its alarm shows that the live readings have been judged. */
const rulesOn = (device) =>
  Promise.all(['2s', undefined].map((span) => addRule(backend, { device, ...WARM, for: span })));

describe.concurrent('live readings ahead of records that are missing', () => {
  test.for([
    [2, []],
    [9, ['alarm.past']],
  ])('an excursion that is over waits for them, and with a %i there it is told as %j', async ([missing, told]) => {
    const { device, send } = await plainGateway(backend);
    const [rule, witness] = await rulesOn(device);
    const start = Date.now() - 3000;
    await send(2, [[start + 3000, 'd', 't', 2]]);
    await send(0, [[start, 'd', 't', 9]]);
    await witness.hook.told(1);
    expect(await rule.alarms()).toEqual([]);
    await send(1, [[start + 1000, 'd', 't', missing]]);
    await rule.settled();
    expect(await rule.hook.told()).toEqual(told.map((type) => [type, iso(start), iso(start + 3000)]));
  });

  test('one that waited is told though the records say nothing of it', async () => {
    const { device, send } = await plainGateway(backend);
    const [rule, witness] = await rulesOn(device);
    const start = Date.now() - 3000;
    await send(1, [
      [start, 'd', 't', 9],
      [start + 3000, 'd', 't', 2],
    ]);
    await witness.hook.told(1);
    await send(0, [[start - MINUTE, 'd', 'other', 1]]);
    expect(await rule.hook.told(1)).toEqual([['alarm.past', iso(start), iso(start + 3000)]]);
  });

  test('a duration does not run out while the gateway may still keep the reading that clears', async () => {
    const { device, send } = await thriftyGateway();
    const [rule, witness] = await rulesOn(device);
    const start = Date.now();
    await send(1, [[start, 'd', 't', 9]]);
    await witness.hook.told(1);
    const later = await watchedDevice(backend, { ...WARM, for: '2s' });
    await later.post([Date.now(), 9]).then(() => later.hook.told(1));
    expect(await rule.alarms()).toEqual([]);
  });

  test('a duration does run out once the gateway has been heard for longer than that', async () => {
    const { device, send } = await thriftyGateway();
    const [rule] = await rulesOn(device);
    const start = Date.now() - MINUTE - 3000;
    await send(1, [[start, 'd', 't', 9]]);
    expect(await rule.hook.told(1)).toEqual([['alarm.raised', iso(start), null]]);
  });
});

test('missing records are given up once their agent shows that it has none so old, or after 15 minutes', async () => {
  const [{ id, send }, db] = [await thriftyGateway(), backend.database()];
  await send(1, [[Date.now(), 'd', 't', 4]]);
  const [source, seen] = [(await loadSources(db, [id])).get(id), Date.now()];
  async function isHeldAfter(ms, changes) {
    const backlogs = new Backlogs();
    await backlogs.holdsOn(db, new Map([[id, source]]), seen);
    const ticks = vi.spyOn(performance, 'now').mockReturnValue(performance.now() + ms);
    const holdOf = await backlogs
      .holdsOn(db, new Map([[id, { ...source, ...changes }]]), seen + ms)
      .finally(() => ticks.mockRestore());
    return holdOf(id) !== undefined;
  }
  const since = (oldest) => ({ statusAt: seen + 35_000, spool: { ...source.spool, records: 1, oldest } });
  expect(await isHeldAfter(40_000, {})).toBe(true);
  expect(await isHeldAfter(40_000, since(seen - 1000))).toBe(true);
  expect(await isHeldAfter(40_000, { statusAt: seen + 35_000, online: false })).toBe(true);
  expect(await isHeldAfter(40_000, since(seen + 34_000))).toBe(false);
  expect(await isHeldAfter(40_000, { paced: false })).toBe(false);
  expect(await isHeldAfter(16 * MINUTE, {})).toBe(false);
});
