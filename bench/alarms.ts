import { setTimeout as sleep } from 'node:timers/promises';
import { addWebhook, evaluated } from '../test/support/alarms.ts';
import { addGateway, directDevice, onTcp, openDatabase, serve } from '../test/support/backend.ts';
import { cleanUp } from '../test/support/cleanup.ts';
import { countingLink, RawDevice, valueFrames } from '../test/support/raw-device.ts';
import { startServices } from '../test/support/services.ts';
import { range, until } from '../test/support/wait.ts';
import { EMPTY_STORE, rateOf, startWireloom } from './contenders.ts';
import { connectDevices, connectPublishers, METRICS, registerDevices } from './loads.ts';
import { latencies, median, mustEqual, note, shareOf, timed } from './measuring.ts';

const RULES = 1000;
const ROUNDS = 18;
const READINGS = { direct: 150_000, backlog: 1_000_000 };
/** The loads' values go from 0 to 1000, and one in 4,001 is the highest. */
const LIMITS = { none: undefined, quiet: 2000, raising: 999.9 };
const WATCHED = {
  direct: (n) => ({ device: `device-${n}`, metric: METRICS[0] }),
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

/** Adds each set of rules, and keeps it in a table of its own. The result puts one in force at once. */
async function ruleSets({ api }, db, load, hook) {
  for (const [name, above] of Object.entries(LIMITS)) {
    await db.query(`DELETE FROM alarm_rule; DROP TABLE IF EXISTS rules_${name}`);
    if (above) await addRules(api, load, above, [hook.id]);
    await db.query(`CREATE TABLE rules_${name} AS TABLE alarm_rule`);
  }
  return (name) =>
    db.query(`LOCK rules_version; DELETE FROM alarm_rule; DELETE FROM alarm; INSERT INTO alarm_rule TABLE rules_${name};
      UPDATE rules_version SET version = version + 1`);
}

/** The machine's speed varies by more than the rules cost, so the sets take many short turns, in changing order. */
async function cost() {
  const { env } = await startServices();
  const backend = await serve(env, ['--role', 'api']);
  const db = openDatabase(env.DATABASE_URL);
  const [publishers, hook] = [await connectPublishers(backend), await addWebhook(backend)];
  const wireloom = await startWireloom(env);
  async function run(load) {
    const [next, before] = [publishers[load](READINGS[load]), await wireloom.committed()];
    let evaluating;
    const committed = async () => {
      const count = await wireloom.committed();
      if (count >= before + next.readings) evaluating ??= timed(() => evaluated(backend));
      return count;
    };
    await db.query(EMPTY_STORE);
    const rate = await rateOf(db, { ...wireloom, committed }, next);
    const evaluatedAfterMs = Math.round(await evaluating);
    await until(async () => (await backend.api.get(`/targets/${hook.id}`)).pending === 0);
    return { rate, evaluatedAfterMs, ...(await db.query('SELECT count(*) AS alarms FROM alarm')).rows[0] };
  }
  const figures = {};
  for (const load of Object.keys(READINGS)) {
    const [use, runs] = [await ruleSets(backend, db, load, hook), { none: [], quiet: [], raising: [] }];
    for (const _ of range(2)) await run(load);
    for (const round of range(ROUNDS)) {
      for (const name of range(3).map((n) => Object.keys(LIMITS)[(n + round) % 3])) {
        await use(name);
        const figure = await run(load);
        mustEqual('whether there are alarms', figure.alarms > 0, name === 'raising');
        note(`${load}, ${name}: ${JSON.stringify(figure)}`);
        runs[name].push(figure);
      }
    }
    const middle = (name, key) => median(runs[name].map((figure) => figure[key]));
    figures[load] = {
      perSecondWithout: middle('none', 'rate'),
      quiet: shareOf(runs.quiet, runs.none),
      raising: shareOf(runs.raising, runs.none),
      alarms: middle('raising', 'alarms'),
      evaluatedAfterMs: middle('raising', 'evaluatedAfterMs'),
    };
  }
  return figures;
}

/** From a byte at an agent, and from a direct device's publish, to the request at the webhook. */
async function latency(env) {
  const backend = await serve(env, env.DATABASE_URL ? ['--role', 'api'] : []);
  const { api } = backend;
  if (env.DATABASE_URL) await startWireloom(env);
  const fleet = await connectDevices(backend.brokerUrl, await registerDevices(api));
  await addRules(api, 'direct', LIMITS.quiet);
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
  await evaluated(backend);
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
  const { direct, backlog } = await cost();
  return {
    rules: { direct, backlog },
    ratios: { directWithRules: direct.quiet.share, backlogWithRules: backlog.quiet.share },
  };
}
