import { beforeAll, describe, expect, test, vi } from 'vitest';
import { Backlogs } from '../../src/alarms/evaluate/backlogs.ts';
import { loadSources } from '../../src/alarms/evaluate/sources.ts';
import { addRule, iso, MINUTE, WARM, watchedDevice } from '../support/alarms.ts';
import { serve } from '../support/backend.ts';
import { plainGateway } from '../support/plain-gateway.ts';

let backend;
beforeAll(async () => {
  backend = await serve({ WIRELOOM_TEST_WAITS: 'lateData=12s' });
});

/** It says of itself what an agent does that keeps its readings for up to a minute, or as told. */
async function slowGateway(readings = MINUTE) {
  const gateway = await plainGateway(backend);
  const pace = { quiet: 5 * MINUTE, readings, counters: MINUTE };
  async function tell(state) {
    const spool = { records: 0, bytes: 0, oldest: null, maxBytes: 1e6, ...state };
    await gateway.publish('status', { v: 1, online: true, stream: 's', pace, spool });
    await backend.api.until(`/gateways/${gateway.id}`, (shown) => shown.spool?.records === spool.records);
  }
  await tell({});
  return { ...gateway, tell };
}

/** A duration that begins now, at a device with no gateway, has run out. */
async function timersHaveRun() {
  const { post, hook } = await watchedDevice(backend, { ...WARM, for: '2s' });
  await post([Date.now(), 9]);
  await hook.told(1);
}

/** The second rule has no duration, so its alarm shows that the live readings have been evaluated. */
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

  test('behind a backlog, a duration runs out once the gateway is heard to be past keeping a reading that clears', async () => {
    const { id, device, send, tell } = await slowGateway();
    await tell({ records: 1, oldest: Date.now() - 60 * MINUTE, behind: true });
    const [[kept, witness], [overdue]] = await Promise.all([rulesOn(device), rulesOn(`${id}.other`)]);
    const start = Date.now();
    await send(0, [
      [start - MINUTE - 3000, 'other', 't', 9],
      [start, 'd', 't', 9],
    ]);
    await witness.hook.told(1);
    await tell({ records: 1, oldest: start - 60 * MINUTE, behind: true });
    await timersHaveRun();
    expect(await overdue.hook.told(1)).toEqual([['alarm.raised', iso(start - MINUTE - 3000), null]]);
    expect(await kept.alarms()).toEqual([]);
  });

  test.for([
    ['behind a backlog', 0, { behind: true }],
    ['where records are stuck', 1, {}],
    ['where none is overtaken', 0, {}],
  ])('%s, the wait is not cut short if readings are kept for half an hour', async ([, seq, state]) => {
    const { device, send, tell } = await slowGateway(30 * MINUTE);
    const start = Date.now() - 20 * MINUTE;
    await tell({ records: 1, oldest: start + 1000, ...state });
    const [rule, witness] = await rulesOn(device);
    await send(seq, [[start, 'd', 't', 9]]);
    await witness.hook.told(1);
    await timersHaveRun();
    expect(await rule.alarms()).toEqual([]);
    await tell({});
    expect(await rule.hook.told(1)).toEqual([['alarm.raised', iso(start), null]]);
  });

  test('behind a backlog, a duration runs out though no rule has waited for the gateway meanwhile', async ({
    expect,
  }) => {
    const { device, send, tell } = await slowGateway(0);
    await tell({ records: 1, oldest: Date.now() - 60 * MINUTE, behind: true });
    const [rule, witness] = await Promise.all(
      ['16s', undefined].map((span) => addRule(backend, { device, ...WARM, for: span })),
    );
    const start = Date.now();
    await send(0, [[start, 'd', 't', 9]]);
    await witness.hook.told(1);
    await expect.poll(() => tell({ records: 1, behind: true }).then(rule.alarms), { interval: 1000 }).toHaveLength(1);
    expect(await rule.hook.told(1)).toEqual([['alarm.raised', iso(start), null]]);
  });

  test.for([{}, { behind: true }])(
    'where records are stuck, with %j, it runs out only once the spool holds none from before its end',
    async (state) => {
      const { device, send, tell } = await slowGateway();
      const [rule, witness] = await rulesOn(device);
      const start = Date.now() - MINUTE - 3000;
      await tell({ records: 2, oldest: start - 1000, ...state });
      await send(1, [[start, 'd', 't', 9]]);
      await witness.hook.told(1);
      await timersHaveRun();
      expect(await rule.alarms()).toEqual([]);
      await tell({});
      expect(await rule.hook.told(1)).toEqual([['alarm.raised', iso(start), null]]);
    },
  );
});

describe("a hole in an agent's records", () => {
  /** `look` gives the hold so long after the hole was first seen, with these changes to the gateway. */
  async function holeSeen() {
    const [{ id, send }, db, asked] = [await slowGateway(), backend.database(), []];
    await send(1, [[Date.now(), 'd', 't', 4]]);
    const [source, seen, tick] = [(await loadSources(db, [id])).get(id), Date.now(), performance.now()];
    const backlogs = new Backlogs(30_000, (gateway) => asked.push(gateway));
    async function look(ms, changes = {}) {
      const ticks = vi.spyOn(performance, 'now').mockReturnValue(tick + ms);
      const sources = new Map([[id, { ...source, ...changes }]]);
      return (await backlogs.find(db, sources, seen + ms).finally(() => ticks.mockRestore())).get(id);
    }
    await look(0);
    const keeping = (ms) => ({ statusAt: seen + 35_000, spool: { ...source.spool, records: 1, oldest: seen + ms } });
    return { id, seen, asked, look, keeping, send };
  }

  test('is given up when the agent, which is asked, has no record that old', async () => {
    const { id, seen, asked, look, keeping } = await holeSeen();
    const hold = { since: seen, overdue: true, stalled: true };
    expect([await look(20_000), asked]).toEqual([hold, []]);
    expect([await look(31_000), await look(32_000), asked]).toEqual([hold, hold, [id]]);
    expect(await look(40_000, keeping(-1000))).toEqual(hold);
    expect(await look(41_000, { ...keeping(34_000), online: false })).toEqual(hold);
    expect(await look(42_000, keeping(34_000))).toBeUndefined();
    expect(await look(43_000, { online: false })).toBeUndefined();
  });

  test('keeps the start of its hold though it changes while the evaluator is held up', async () => {
    const { seen, look, send } = await holeSeen();
    await send(3, [[Date.now(), 'd', 't', 4]]);
    expect(await look(2 * MINUTE)).toEqual({ since: seen, overdue: true, stalled: false });
  });

  test('is given up after 15 minutes without an answer, or after 30 s where nobody can be asked', async () => {
    expect(await (await holeSeen()).look(14 * MINUTE)).toBeDefined();
    expect(await (await holeSeen()).look(16 * MINUTE)).toBeUndefined();
    expect(await (await holeSeen()).look(31_000, { answersRequests: false })).toBeUndefined();
  });
});
