// What a thousand calculations cost ingest. Each adds two metrics of two devices.
import { setTimeout as sleep } from 'node:timers/promises';
import { openDatabase, serve } from '../test/support/backend.ts';
import { cleanUp } from '../test/support/cleanup.ts';
import { startServices } from '../test/support/services.ts';
import { range, until } from '../test/support/wait.ts';
import { startWireloom, wireloomOn } from './contenders.ts';
import { Site } from './fleet-load.ts';
import { connectPublishers, METRICS, register } from './loads.ts';
import { median, mustEqual, note, shareOf, spentOn, timed } from './measuring.ts';

const CALCULATIONS = 1000;
const ROUNDS = 6;
const FLEET = { hubs: 4, devices: 5000, minutes: 10 };
const LIMIT_MS = 600_000;
const BUSY = 'SELECT FROM series_change UNION ALL SELECT FROM calculation WHERE backlog IS NOT NULL';

/** Each gives the inputs by their numbers, and the loads. In the last two, nearly every series is an input. */
const LOADS = {
  async fleet(backend) {
    const hubs = await register(backend.api, 'gateway', FLEET.hubs, 'influx');
    const site = new Site(FLEET.devices, 10, (2 * ROUNDS + 3) * FLEET.minutes);
    const post = async ({ password }, bodies) => {
      const headers = { authorization: `Token ${password}` };
      for (const body of bodies)
        await fetch(`${backend.api.url}/write?precision=ms`, { method: 'POST', headers, body });
    };
    return {
      storing: wireloomOn(backend),
      input: (n) => ({ device: `${hubs[n % FLEET.hubs].id}.device-${2 * n}`, metric: 'site.power' }),
      next() {
        const [bodies, readings] = [site.bodies(FLEET.minutes), FLEET.hubs * FLEET.devices * 10 * FLEET.minutes];
        return { readings, send: () => Promise.all(hubs.map((hub) => post(hub, bodies))) };
      },
    };
  },
  async direct(backend) {
    const { direct } = await connectPublishers(backend);
    return { input: (n) => ({ device: `device-${n % 1000}`, metric: METRICS[n % 3] }), next: () => direct(600_000) };
  },
  async backlog(backend) {
    const { backlog } = await connectPublishers(backend);
    const input = (n) => ({
      device: `gateway-${n % 10}.d${Math.floor(n / 10) % 33}`,
      metric: METRICS[Math.floor(n / 330) % 3],
    });
    return { input, next: () => backlog(5_000_000) };
  },
};

/** The last results of a calculation must be the sums of what its inputs held. */
async function check({ api }, { device, inputs }) {
  const last = async ({ device, metric }, to = 'now', limit = 1) =>
    (await api.get(`/devices/${device}/readings?metric=${metric}&order=desc&limit=${limit}&to=${to}`)).items;
  const results = await last({ device, metric: 'sum' }, 'now', 3);
  for (const { time, value } of results) {
    const [[a], [b]] = await Promise.all(Object.values(inputs).map((input) => last(input, Date.parse(time) + 1)));
    mustEqual(`${device} at ${time}`, value.toFixed(6), (a.value + b.value).toFixed(6));
  }
  const [[a], [b]] = await Promise.all(Object.values(inputs).map((input) => last(input)));
  mustEqual(`the latest time of ${device}`, results[0].time, [a.time, b.time].sort()[1]);
}

/** The machine's speed varies, so runs with and without them take turns. */
async function cost(name: keyof typeof LOADS) {
  const { env } = await startServices();
  const [backend, db] = [await serve(env, ['--role', 'api']), openDatabase(env.DATABASE_URL)];
  const wireloom = await startWireloom(env);
  const { storing = wireloom, input, next } = await LOADS[name](backend);
  const caughtUp = () =>
    until(() => sleep(100).then(async () => (await db.query(`${BUSY} LIMIT 1`)).rowCount === 0), LIMIT_MS);
  async function run() {
    const [{ readings, send }, before] = [next(), await storing.committed()];
    await db.query('CHECKPOINT');
    let [ms, behindMs] = [0, 0];
    const { all } = await spentOn(async () => {
      ms = await timed(() =>
        send().then(() => until(async () => (await storing.committed()) >= before + readings, LIMIT_MS)),
      );
      behindMs = await timed(caughtUp);
    });
    return { rate: (readings / ms) * 1000, seconds: all, behindMs };
  }
  await run();
  const all = range(CALCULATIONS).map((n) => ({
    device: `sum-${n}`,
    inputs: { a: input(2 * n), b: input(2 * n + 1) },
  }));
  for (const one of all) await backend.api.post('/calculations', { ...one, metric: 'sum', expression: 'a + b' });
  await caughtUp();
  await db.query('CREATE TABLE watched_heads AS SELECT id, watched FROM head WHERE watched IS NOT NULL');
  await run();

  const runs = { with: [], without: [] };
  for (const round of range(ROUNDS)) {
    for (const kind of round % 2 ? ['with', 'without'] : ['without', 'with']) {
      const watched = kind === 'with' ? 'w.watched' : 'NULL';
      await db.query(`UPDATE head h SET watched = ${watched} FROM watched_heads w WHERE w.id = h.id`);
      runs[kind].push(await run());
      note(`${name}, ${kind}: ${JSON.stringify(runs[kind].at(-1))}`);
      if (kind === 'with') await check(backend, all[(round * 97) % CALCULATIONS]);
    }
  }
  return {
    perSecondWithout: Math.round(median(runs.without.map(({ rate }) => rate))),
    rate: shareOf(runs.with, runs.without),
    processor: shareOf(runs.with, runs.without, 'seconds'),
    behindMs: Math.round(median(runs.with.map(({ behindMs }) => behindMs))),
  };
}

export async function calculationCost() {
  const calculations = {};
  for (const name of Object.keys(LOADS)) calculations[name] = await cost(name).finally(cleanUp);
  return { calculations };
}
