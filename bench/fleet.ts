// A large fleet on the services of docker-compose.yml, by line protocol and through gateways.
import { setTimeout as sleep } from 'node:timers/promises';
import { connect, disconnect, liftTimeouts } from '../src/platform/postgres/session.ts';
import { openDatabase, serve } from '../test/support/backend.ts';
import { cleanUp, defer } from '../test/support/cleanup.ts';
import { startServices } from '../test/support/services.ts';
import { range, until } from '../test/support/wait.ts';
import { installNodeRed, PLAIN_TABLE, rateOf, startNodeRed, startWireloom } from './contenders.ts';
import { addHistory, HISTORY_MINUTES } from './fleet-history.ts';
import { Site, valueAt } from './fleet-load.ts';
import { connectGateways, register } from './loads.ts';
import { medianMs, mustEqual, note, peakMegabytes, rounded, spentOn, timed } from './measuring.ts';
import { startVictoria } from './victoria.ts';

/** From one checkpoint to the next, as Postgres is set up. */
const MINUTES = 15;
const DEVICES = { hub: 5000, gateway: 500 };
/** The messages that a gateway has under way. With more, two minutes of a device might share a commit. */
const WINDOW = 2;
const IDLE_SECONDS = 30;
const LIMIT_MS = 1_200_000;

async function start({ embedded }) {
  const { env } = embedded ? {} : await startServices();
  const backend = await (env ? serve(env, ['--role', 'api']) : serve());
  const wireloom = env && (await startWireloom(env));
  const db = openDatabase(backend.databaseUrl());
  const client = await connect(db.address);
  defer(() => disconnect(client));
  await client.query(liftTimeouts('closed'));
  const roles = wireloom ? { api: backend, ingest: wireloom.ingest, worker: wireloom.worker } : { embedded: backend };
  const memory = () =>
    Object.fromEntries(Object.entries(roles).map(([role, { child }]) => [role, peakMegabytes(child)]));
  return { env, backend, wireloom, db, client, memory };
}

/** The clock runs until all is acknowledged. The costs are counted until compaction and a checkpoint have followed. */
async function measure({ client }, readings: number, send) {
  const one = async (sql, ...values) => Object.values((await client.query(sql, values)).rows[0])[0];
  await client.query('CHECKPOINT');
  const position = await one('SELECT pg_current_wal_insert_lsn()');
  let ms;
  const seconds = await spentOn(async () => {
    ms = await timed(send);
    await until(
      () => sleep(500).then(() => one('SELECT NOT EXISTS (SELECT FROM head WHERE chunks - compacted >= 64)')),
      LIMIT_MS,
    );
    await client.query('CHECKPOINT');
  });
  const figures = {
    perSecond: Math.round((readings / ms) * 1000),
    microseconds: Object.fromEntries(
      Object.entries(seconds).map(([name, own]) => [name, rounded((own * 1e6) / readings)]),
    ),
    walBytes: Math.round((await one('SELECT (pg_current_wal_insert_lsn() - $1)::float8', position)) / readings),
  };
  note(JSON.stringify(figures));
  return figures;
}

/** The first minute makes the devices and series. After their history, one more fills the caches. */
async function prepare({ db, client }, site: Site, send) {
  const firstMinuteSeconds = rounded((await timed(send)) / 1000, 1);
  await addHistory(db, site);
  await client.query('VACUUM ANALYZE');
  await send();
  return firstMinuteSeconds;
}

/** Every reading of the last minutes, of a device of each sender. */
async function check({ api }, site: Site, logins, prefix: string) {
  const first = site.minute - MINUTES;
  for (const [n, { id }] of logins.entries()) {
    const device = (n * 271) % site.devices;
    const found = await api.all(`/devices/${id}.device-${device}/readings?from=${site.timeAt(device, first)}`);
    const wanted = range(MINUTES).flatMap((minute) =>
      site.metrics.map((name, metric) => [
        site.timeAt(device, first + minute),
        prefix + name,
        valueAt(device, metric, first + minute),
      ]),
    );
    const shown = found.map(({ time, metric, value }) => [Date.parse(time), metric, value]);
    mustEqual(`the readings of ${id}`, shown.sort().join(), wanted.sort().join());
  }
}

async function pages({ api }, hub: string) {
  const filters = [
    '',
    'online=true',
    'online=false',
    'search=nothing',
    'search=device-4999',
    'tag=none',
    `gateway=${hub}`,
    'driver=none',
    'metric=site.flow',
    'metric=none',
  ];
  const paths = [...filters.map((filter) => `/devices?${filter}`), '/metric-names', `/metric-names?gateway=${hub}`];
  const times = {};
  for (const path of paths) times[path] = await medianMs(5, () => api.get(path));
  return times;
}

/** Percent of a core with a live stream and a rule on all devices: while they are still expected, and once they are missed. */
async function idle({ api }) {
  const stream = await fetch(`${api.url}/api/v1/events`, { headers: { authorization: `Bearer ${api.key}` } });
  stream.body.pipeTo(new WritableStream()).catch(() => {});
  const percent = async () => {
    // Every device is looked at once.
    await sleep(45_000);
    return rounded((100 * (await spentOn(() => sleep(IDLE_SECONDS * 1000))).all) / IDLE_SECONDS, 1);
  };
  await api.post('/alarm-rules', { id: 'silent', all: true, silent: true, for: '1h' });
  const expected = await percent();
  await api.ok('PATCH', '/alarm-rules/silent', { for: '10s' });
  await api.until('/alarms?active=true&limit=1', ({ items }) => items.length > 0);
  return { expected, missed: await percent() };
}

async function byLineProtocol(devices: number, metrics: number, { embedded = false, more = false } = {}) {
  const running = await start({ embedded });
  const { api } = running.backend;
  const hubs = await register(api, 'gateway', devices / DEVICES.hub, 'influx');
  const site = new Site(DEVICES.hub, metrics, HISTORY_MINUTES + MINUTES + 1);
  const post = (bodies) =>
    Promise.all(
      hubs.map(async ({ password }) => {
        for (const body of bodies) {
          const headers = { authorization: `Token ${password}` };
          const { status } = await fetch(`${api.url}/write?precision=ms`, { method: 'POST', headers, body });
          mustEqual('the answer', status, 204);
        }
      }),
    );
  const firstMinuteSeconds = await prepare(running, site, () => post(site.bodies(1)));
  const [bodies, readings] = [site.bodies(MINUTES), devices * metrics * MINUTES];
  const figures = {
    ...(await measure(running, readings, () => post(bodies))),
    firstMinuteSeconds,
    peakMegabytes: running.memory(),
  };
  await check(running.backend, site, hubs, 'site.');
  if (more)
    Object.assign(figures, {
      pageMs: await pages(running.backend, hubs[0].id),
      idlePercent: await idle(running.backend),
    });
  await cleanUp();
  return figures;
}

/** It has had the series for as long as it is then timed. */
async function victoriaMetrics(devices: number) {
  const [victoria, site] = [await startVictoria(), new Site(DEVICES.hub, 10, 2 * MINUTES)];
  const rate = () => victoria.rateOfMany(devices / DEVICES.hub, site.bodies(MINUTES), devices * 10 * MINUTES);
  await rate();
  return rate().finally(cleanUp);
}

/** Node-RED holds no sender back, and would lose what neither it nor the broker has room for. So two loads are under way at most. */
function inTurn(loads, { committed }) {
  const { readings } = loads[0];
  async function send() {
    const before = committed();
    for (const [n, load] of loads.entries()) {
      await until(() => committed() >= before + (n - 1) * readings, LIMIT_MS);
      await load.send();
    }
  }
  return { readings: readings * loads.length, send };
}

/** Node-RED then gets as many minutes. Its table has only the minute before them, which is the faster for it. */
async function throughGateways(devices: number) {
  const running = await start({});
  const { backend, db, env, wireloom } = running;
  const logins = await register(backend.api, 'gateway', devices / DEVICES.gateway);
  const gateways = await connectGateways(backend.brokerUrl, logins);
  const site = new Site(DEVICES.gateway, 10, HISTORY_MINUTES + 3 * MINUTES + 4);
  const load = (minutes, { wire = 1, acks = true } = {}) => {
    const lists = site.lists(minutes, wire === 2);
    return gateways({ lists, readings: devices * 10 * minutes }, { window: WINDOW, wire, acks });
  };
  await prepare(running, site, () => load(1).send());
  const figures = {};
  for (const [name, wire] of Object.entries({ json: 1, binaryWithCounters: 2 })) {
    await load(1, { wire }).send();
    const { readings, send } = load(MINUTES, { wire });
    figures[name] = await measure(running, readings, send);
    await check(backend, site, logins, '');
  }
  figures.peakMegabytes = running.memory();
  await wireloom.stop();

  await db.query(PLAIN_TABLE);
  const nodeRed = await startNodeRed(env, true);
  for (const minutes of [1, MINUTES]) {
    const loads = range(minutes).map(() => load(1, { acks: false }));
    figures.nodeRedBatched = await rateOf(db, nodeRed, inTurn(loads, nodeRed));
  }
  await cleanUp();
  return figures;
}

export async function fleet({ devices = 100_000 }) {
  await installNodeRed();
  const lineProtocol = await byLineProtocol(Number(devices), 10, { more: true });
  const victoria = await victoriaMetrics(Number(devices));
  note(JSON.stringify({ lineProtocol, victoria }));
  const gateways = await throughGateways(Number(devices));
  return {
    fleet: { lineProtocol, victoriaMetrics: victoria, gateways },
    ratios: {
      fleetVsVictoriaMetrics: rounded(lineProtocol.perSecond / victoria),
      fleetGatewaysVsVictoriaMetrics: rounded(gateways.json.perSecond / victoria),
      fleetGatewaysVsNodeRedBatched: rounded(gateways.json.perSecond / gateways.nodeRedBatched),
    },
  };
}

/** By line protocol: a tenth of the devices, one metric a message, and the embedded backend. */
export async function otherFleets({ devices = 100_000 }) {
  return {
    otherFleets: {
      tenth: await byLineProtocol(devices / 10, 10),
      oneMetric: await byLineProtocol(Number(devices), 1),
      embedded: await byLineProtocol(Number(devices), 10, { embedded: true }),
    },
  };
}
