import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { SHORT_WAITS, serveEmbedded } from '../support/backend.ts';
import { startDebianPostgres } from '../support/debian-postgres.ts';
import { fakeClock } from '../support/fake-clock.ts';
import { Child } from '../support/processes.ts';
import { startProxy } from '../support/proxy.ts';
import { startServices } from '../support/services.ts';
import { smallDisk } from '../support/small-disk.ts';
import { type Fault, filling, killing, lineFaults, restarting, stepping } from './faults.ts';
import { promoting, replaceDatabase, replaceEmbedded, restoring } from './rollbacks.ts';

/** Until each process has seen its clock set, and has asked the database for its time. */
const CLOCKS_SEEN_MS = 4000;
/** So that compaction is at work under every fault. */
const COMPACTING = { WIRELOOM_TEST_WAITS: ['partition=1s', ...(SHORT_WAITS ? [SHORT_WAITS] : [])].join() };
const SHIFTS = ['+90d', '-3d', '+2h', '-400d', '-20m'];

/** A process that is asked to stop has to do so without an error. */
function processFaults(name: string, { child, restart }): Record<string, Fault> {
  const stop = async () => {
    if ((await child.stop()) !== 0) throw new Error(`${name} did not stop cleanly:\n${child.stderr.slice(-2000)}`);
  };
  return { [`${name} killed`]: killing(child, restart), [`${name} restarted`]: restarting({ stop }, restart) };
}

function clockFaults(clock, processes): Record<string, Fault> {
  const all = (action) => () => Promise.all(processes.map(action));
  const kill = killing(
    { kill: all(({ child }) => child.kill()) },
    all(({ restart }) => restart()),
  );
  return {
    "backend's clock stepped": stepping(clock, SHIFTS),
    'backend started with a wrong clock': stepping(clock, SHIFTS, kill),
  };
}

/** `wireloom pack` runs beside the backend's own packing, again and again, until it is killed. */
const secondPacker =
  (cli: string, { api, env }): Fault =>
  async () => {
    await api.until('/gateways');
    const child = new Child([process.execPath, cli, 'pack'], { env });
    const again = setInterval(() => child.running || child.start(), 20);
    return () => {
      clearInterval(again);
      return child.kill();
    };
  };

async function embedded(cli: string) {
  const [clock, disk] = [await fakeClock('+0'), await smallDisk()];
  const backend = await serveEmbedded({ ...clock.env, ...COMPACTING, WIRELOOM_DATA_DIR: disk.folder }, [], cli);
  // The backend brings it back.
  const isBack = () => backend.api.until('/gateways');
  const signalling = (signal) =>
    killing({ kill: () => isBack().then(() => process.kill(backend.cluster().server().pid, signal)) }, isBack);
  const faults = {
    ...processFaults('backend', backend),
    'postgres killed': signalling('SIGKILL'),
    'postgres restarted': signalling('SIGINT'),
    "database's disk full": filling(disk),
    'second packer killed': secondPacker(cli, backend),
    'older backup restored': restoring(cli, [backend], () => replaceEmbedded(backend)),
    ...clockFaults(clock, [backend]),
  };
  return { backend, faults, processes: [backend], forgetful: [] };
}

async function services(cli: string) {
  const [clock, disk] = [await fakeClock('+0'), await smallDisk()];
  const databaseClock = await fakeClock('+0');
  const ofPostgres = { ...disk, env: databaseClock.env };
  const { postgres, redis, mosquitto, env } = await startServices(await startDebianPostgres(ofPostgres));
  const bothClocks = { set: (shift) => [clock, databaseClock].map(({ set }) => set(shift)) };
  const lines = {
    database: await startProxy(postgres.url),
    queue: await startProxy(redis.url),
    broker: await startProxy(mosquitto.url),
  };
  const through = {
    ...env,
    ...clock.env,
    ...COMPACTING,
    WIRELOOM_SECRET_KEY: 'secret-key-of-the-tests',
    DATABASE_URL: lines.database.url,
    REDIS_URL: lines.queue.url,
    MQTT_URL: lines.broker.url,
  };
  const processes = await Promise.all(
    ['api', 'ingest', 'worker'].map((role) => serveEmbedded(through, ['--role', role], cli)),
  );
  const [backend, ingest, worker] = processes;
  const stepBoth = stepping(bothClocks, SHIFTS);
  const emptyRedis = async () => {
    await redis.kill();
    rmSync(join(redis.folder, 'appendonlydir'), { recursive: true });
    await redis.start();
  };
  /** By the manual, these may cost direct devices what was acknowledged over MQTT, or their readings the true time. */
  const forgetting = {
    "backend's and database's clocks stepped": async () => {
      const mend = await stepBoth();
      return () => Promise.resolve(mend()).then(() => sleep(CLOCKS_SEEN_MS));
    },
    'broker killed': killing(mosquitto, mosquitto.start),
    'redis emptied': killing(redis, emptyRedis),
    'redis emptied behind a dead worker': killing(worker.child, () => emptyRedis().then(worker.restart)),
  };
  const faults = {
    ...processFaults('api', backend),
    ...processFaults('ingest', ingest),
    ...processFaults('worker', worker),
    ...forgetting,
    'broker restarted': restarting(mosquitto, mosquitto.start),
    'broker restarted behind a stopped ingest': restarting(
      { stop: () => ingest.child.stop().then(mosquitto.stop).then(mosquitto.start) },
      ingest.restart,
    ),
    'postgres killed': killing(postgres, () => postgres.start()),
    'postgres restarted': restarting(postgres, () => postgres.start()),
    'redis killed': killing(redis, redis.start),
    'redis restarted': restarting(redis, redis.start),
    // Postgres may have given up by then.
    "database's disk full": () => disk.fill().then(() => () => disk.free().then(postgres.start)),
    'second packer killed': secondPacker(cli, backend),
    'older backup restored': restoring(cli, processes, () => replaceDatabase(postgres)),
    'lagging replica promoted': promoting(postgres, lines.database, ofPostgres),
    ...clockFaults(clock, processes),
    ...Object.assign({}, ...Object.entries(lines).map(([name, proxy]) => lineFaults(`${name} connection`, proxy))),
  };
  return {
    backend: { ...backend, databaseUrl: () => postgres.url },
    faults,
    processes,
    forgetful: Object.keys(forgetting),
  };
}

export const SETUPS = { embedded, services };
