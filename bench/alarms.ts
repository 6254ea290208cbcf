import { setTimeout as sleep } from 'node:timers/promises';
import { addWebhook, judged } from '../test/support/alarms.ts';
import { addGateway, directDevice, onTcp, openDatabase, serve } from '../test/support/backend.ts';
import { cleanUp } from '../test/support/cleanup.ts';
import { countingLink, RawDevice, valueFrames } from '../test/support/raw-device.ts';
import { startServices } from '../test/support/services.ts';
import { range, until } from '../test/support/wait.ts';
import { EMPTY_STORE, rateOf, startWireloom } from './contenders.ts';
import { connectFleet, connectPublishers, METRICS, registerFleet } from './loads.ts';
import { latencies, median, mustEqual, note, rounded, timed } from './measuring.ts';

const RULES = 1000;
const ROUNDS = 7;
const READINGS = { fleet: 450_000, backlog: 2_000_000 };
/** The loads' values go from 0 to 1000, and one in 4,001 is the highest. */
const LIMITS = { none: undefined, quiet: 2000, raising: 999.9 };
const WATCHED = {
  fleet: (n) => ({ device: `device-${n}`, metric: METRICS[0] }),
  backlog: (n) => ({
    device: `gateway-${n % 10}.d${Math.floor(n / 10) % 33}`,
    metric: METRICS[Math.floor(n / 330) % 3],
  }),
};
const STEADY_PER_SECOND = 5000;
const CROSSINGS = 400;
const CROSSING_EVERY_MS = 110;

async function addRules(api, load, above, notify = []) {
  for (const n of range(RULES)) await api.post('/alarm-rules', { id: `rule-${n}`, ...WATCHED[load](n), above, notify });
}

/** The sets of rules take turns, each round in another order. */
async function cost() {
  const { env } = await startServices();
  const backend = await serve(env, ['--role', 'api']);
  const [db, publishers, hook] = [
    openDatabase(env.DATABASE_URL),
    await connectPublishers(backend),
    await addWebhook(backend),
  ];
  const wireloom = await startWireloom(db, env);
  const figures = {};
  for (const [load, readings] of Object.entries(READINGS)) {
    const runs = { none: [], quiet: [], raising: [] };
    for (const round of range(ROUNDS)) {
      for (const name of range(3).map((n) => Object.keys(LIMITS)[(n + round) % 3])) {
        await db.query('DELETE FROM alarm_rule; DELETE FROM alarm');
        await db.query(EMPTY_STORE);
        if (LIMITS[name]) await addRules(backend.api, load, LIMITS[name], [hook.id]);
        await rateOf(db, wireloom, publishers[load](readings / 10));
        await judged(backend);
        let lateMs;
        const next = publishers[load](readings);
        const send = async () => {
          await next.send();
          lateMs = timed(() => judged(backend));
        };
        const rate = await rateOf(db, wireloom, { ...next, send });
        await judged(backend);
        const [{ alarms }] = (await db.query('SELECT count(*) AS alarms FROM alarm')).rows;
        mustEqual('whether there are alarms', alarms > 0, name === 'raising');
        runs[name].push({ rate, alarms, judgedAfterMs: Math.round(await lateMs) });
        note(`${load}, ${name}: ${JSON.stringify(runs[name].at(-1))}`);
        await until(async () => (await backend.api.get(`/targets/${hook.id}`)).pending === 0);
      }
    }
    const middle = (name, key) => median(runs[name].map((run) => run[key]));
    const share = (name) => rounded(median(runs[name].map(({ rate }, round) => rate / runs.none[round].rate)));
    figures[load] = {
      perSecond: Object.fromEntries(Object.keys(runs).map((name) => [name, middle(name, 'rate')])),
      quiet: share('quiet'),
      raising: share('raising'),
      alarms: middle('raising', 'alarms'),
      judgedAfterMs: middle('raising', 'judgedAfterMs'),
    };
  }
  return figures;
}

/** From a byte at an agent, and from a direct device's publish, to the request at the webhook. */
async function latency(env) {
  const backend = await serve(env, env.DATABASE_URL ? ['--role', 'api'] : []);
  const { api } = backend;
  if (env.DATABASE_URL) await startWireloom(openDatabase(env.DATABASE_URL), env);
  const fleet = await connectFleet(backend.brokerUrl, await registerFleet(api));
  await addRules(api, 'fleet', LIMITS.quiet);
  const [hook, boards] = [await addWebhook(backend), range(5).map(() => new RawDevice())];
  const links = [];
  for (const [n, board] of boards.entries()) links.push(countingLink({ tcp: await onTcp(board) }, `d${n}`));
  const gateway = await addGateway(backend, links);
  gateway.spawn();
  await api.until(
    `/gateways/${gateway.id}`,
    (shown) => shown.links.filter(({ state }) => state === 'open').length === 5,
  );
  const senders = boards.map((board, n) => ({
    device: `${gateway.id}.d${n}`,
    say: (value) => board.say(valueFrames([value])),
  }));
  for (const _ of range(5)) {
    const { id, publish } = await directDevice(backend);
    senders.push({ device: id, say: (moisture) => publish('telemetry', { values: { moisture } }) });
  }
  for (const [n, { device }] of senders.entries())
    await api.post('/alarm-rules', { id: `probe-${n}`, device, metric: 'moisture', above: 8, notify: [hook.id] });

  const background = fleet((STEADY_PER_SECOND * CROSSINGS * CROSSING_EVERY_MS) / 1000, {
    burst: 1,
    perSecond: STEADY_PER_SECOND,
  }).send();
  const sentAt = new Map(senders.map(({ device }) => [device, []]));
  for (const n of range(CROSSINGS)) {
    const { device, say } = senders[n % senders.length];
    say(sentAt.get(device).push(performance.now()) % 2 ? 9 : 1);
    await sleep(CROSSING_EVERY_MS);
  }
  await background;
  await judged(backend);
  await until(async () => (await api.get(`/targets/${hook.id}`)).pending === 0);
  // An excursion that is told as past counts for both its readings.
  const delays = hook.requests.flatMap(({ at, body: { type, data } }) =>
    sentAt
      .get(data.device)
      .splice(0, type === 'alarm.past' ? 2 : 1)
      .map((time) => at - time),
  );
  mustEqual('crossings told', delays.length, CROSSINGS);
  return latencies(delays);
}

export async function alarmLatency() {
  const services = await latency((await startServices()).env);
  await cleanUp();
  return { readingToWebhook: { services, embedded: await latency({}) } };
}

export async function alarmCost() {
  const { fleet, backlog } = await cost();
  return { rules: { fleet, backlog }, ratios: { fleetWithRules: fleet.quiet, backlogWithRules: backlog.quiet } };
}
