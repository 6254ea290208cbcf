import { cpSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { PACKAGE_ROOT } from '../../src/platform/package.ts';
import { serve } from '../support/backend.ts';
import { scratch } from '../support/cleanup.ts';
import { CLI } from '../support/processes.ts';
import { startProxy } from '../support/proxy.ts';
import { startServices } from '../support/services.ts';

/** Begins a fault, and gives what mends it. */
export type Fault = () => Promise<() => unknown>;

export const killing =
  (victim: { kill(): unknown }, start: () => unknown): Fault =>
  async () => {
    await victim.kill();
    return start;
  };

export function lineFaults(name: string, proxy): Record<string, Fault> {
  const fault = (begin) => async () => {
    begin();
    return proxy.heal;
  };
  return {
    [`${name} cut`]: fault(proxy.refuse),
    [`${name} stalled`]: fault(proxy.stall),
    [`${name} half open`]: fault(proxy.halfOpen),
  };
}

/** Faults put into a copy of the build, to show that the checker notices them. */
const SABOTAGE = {
  deduplication: ['src/ingest/claim.js', 'fresh = excluded.stored - stream.stored', 'fresh = excluded.stored'],
  // Acknowledges on receipt, before anything is stored.
  acknowledgement: [
    'src/ingest/ingest.js',
    "intake.add('records', id, payload).catch(() => { });",
    `{ $& const { v, stream, seq, records } = JSON.parse(payload);
       broker.publish(name.replace(/records$/, 'acks'), JSON.stringify({ v, stream, ranges: [[seq, seq + records.length - 1]] })); }`,
  ],
};

export function cliWith(sabotage?: string) {
  if (!sabotage) return CLI;
  const [folder, [path, sound, broken]] = [scratch(), SABOTAGE[sabotage]];
  cpSync(join(PACKAGE_ROOT, 'dist'), join(folder, 'dist'), { recursive: true });
  for (const name of ['node_modules', 'prisma', 'package.json'])
    symlinkSync(join(PACKAGE_ROOT, name), join(folder, name));
  const code = readFileSync(join(folder, 'dist', path), 'utf8');
  if (!code.includes(sound)) throw new Error(`${path} no longer has the code to break`);
  writeFileSync(join(folder, 'dist', path), code.replace(sound, broken));
  return CLI.replace(PACKAGE_ROOT, folder);
}

async function embedded(cli: string) {
  const backend = await serve({}, [], cli);
  const killPostgres = () => process.kill(backend.cluster().server().pid, 'SIGKILL');
  const faults = {
    'backend killed': killing(backend.child, backend.restart),
    // The backend brings it back.
    'postgres killed': killing({ kill: killPostgres }, () => backend.api.until('/gateways')),
  };
  return { backend, faults, processes: [backend] };
}

async function services(cli: string) {
  const { postgres, redis, mosquitto, env } = await startServices();
  const lines = {
    database: await startProxy(postgres.url),
    queue: await startProxy(redis.url),
    broker: await startProxy(mosquitto.url),
  };
  const through = { ...env, DATABASE_URL: lines.database.url, REDIS_URL: lines.queue.url, MQTT_URL: lines.broker.url };
  const processes = await Promise.all(['api', 'ingest', 'worker'].map((role) => serve(through, ['--role', role], cli)));
  const [backend, ingest, worker] = processes;
  const emptyRedis = async () => {
    await redis.kill();
    rmSync(join(redis.folder, 'appendonlydir'), { recursive: true });
    await redis.start();
  };
  const faults = {
    'api killed': killing(backend.child, backend.restart),
    'ingest killed': killing(ingest.child, ingest.restart),
    'worker killed': killing(worker.child, worker.restart),
    'broker killed': killing(mosquitto, mosquitto.start),
    'postgres killed': killing(postgres, postgres.start),
    'redis emptied': killing(redis, emptyRedis),
    'redis emptied behind a dead worker': killing(worker.child, () => emptyRedis().then(worker.restart)),
    ...Object.assign({}, ...Object.entries(lines).map(([name, proxy]) => lineFaults(`${name} connection`, proxy))),
  };
  return { backend: { ...backend, databaseUrl: () => postgres.url }, faults, processes };
}

export const SETUPS = { embedded, services };
