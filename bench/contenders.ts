import { existsSync, mkdirSync, writeFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { finished } from 'node:stream/promises';
import { from as copyFrom } from 'pg-copy-streams';
import { within } from '../src/platform/timing.ts';
import { connect, serve } from '../test/support/backend.ts';
import { scratch } from '../test/support/cleanup.ts';
import { Child, freePort, run } from '../test/support/processes.ts';
import { range, until } from '../test/support/wait.ts';
import { mustEqual, note, timed } from './measuring.ts';

export interface Contender {
  /** Whether it acknowledges gateways' records. */
  acks: boolean;
  table: string;
  /** The readings committed so far; cheap enough to ask while it works. */
  committed(): Promise<number> | number;
}

const LIMIT_MS = 600_000;
/** The heads stay, so that the series need not be made again. */
export const EMPTY_STORE = 'UPDATE head SET compacted = chunks, uncompacted_bytes = 0; TRUNCATE chunk, block, total';

/** Readings a second, from the first publish to the last commit. The stored rows are then counted and summed. */
export async function rateOf(db, { table, committed }: Contender, load) {
  const contents = async () =>
    (await db.transaction((tx) => tx.query(`SELECT count(*), coalesce(sum(value), 0) AS sum FROM ${table}`), LIMIT_MS))
      .rows[0];
  const [before, committedBefore] = [await contents(), await committed()];
  await db.query('CHECKPOINT');
  const ms = await timed(async () => {
    await within(LIMIT_MS, 'the contender', load.send());
    await until(async () => (await committed()) >= committedBefore + load.readings, LIMIT_MS);
  });
  const after = await contents();
  mustEqual('rows stored', after.count - before.count, load.readings);
  if (load.sum !== undefined) mustEqual('sum of the values stored', after.sum - before.sum, load.sum);
  return Math.round((load.readings / ms) * 1000);
}

/** `backend` is the process that stores. It counts readings after their commit. */
export function wireloomOn({ api }): Contender {
  async function committed() {
    const response = await fetch(`${api.url}/metrics`, { headers: { authorization: `Bearer ${api.key}` } });
    return Number(/^wireloom_readings_stored_total (\d+)/m.exec(await response.text())[1]);
  }
  return { acks: true, table: 'reporting.readings', committed };
}

/** Ingest and worker, each in a process of its own, as docker-compose.yml runs them. */
export async function startWireloom(env) {
  const [ingest, worker] = await Promise.all(['ingest', 'worker'].map((role) => serve(env, ['--role', role])));
  async function stop() {
    await Promise.all([ingest.child.stop(), worker.child.stop()]);
    // Else the broker would go on queueing for it while the others are measured.
    await (await connect(env.MQTT_URL, { clientId: 'wireloom:ingest:devices' })).endAsync();
  }
  return { ...wireloomOn(worker), ingest, worker, stop };
}

/** The narrowest table that answers the same questions: no device or metric names in its rows, and one index. */
export const PLAIN_TABLE = `DROP TABLE IF EXISTS plain;
  CREATE TABLE plain (time timestamptz NOT NULL, value float8, series int NOT NULL); CREATE INDEX ON plain (series, time)`;

const NODE_RED = join(process.env.XDG_CACHE_HOME ?? join(homedir(), '.cache'), 'wireloom-bench');

const PREPARE = `const own = { pool: new pg.Pool({ connectionString: env.get('DATABASE_URL') }), series: new Map(), committed: 0, running: 0, rows: [[], [], []] };
  own.insert = (text, values, count) => {
    own.running++;
    return own.pool.query(text, values).then(() => {
      own.committed += count;
      if (--own.running === 0 || own.committed % 100000 < count) node.warn('committed ' + own.committed);
    }, (error) => node.error(error));
  };
  context.set('own', own);`;
const READ = `const own = context.get('own');
  const { time, values, records = Object.entries(values).map(([metric, value]) => [time, '', metric, value]) } = msg.payload;
  for (const [at, device, metric, value] of records) {
    const key = msg.topic + device + metric;
    if (!own.series.has(key)) own.series.set(key, own.series.size);
    own.rows[0].push(at); own.rows[1].push(value); own.rows[2].push(own.series.get(key));
  }`;
const FLUSH = `const { rows } = own; own.rows = [[], [], []];
  if (rows[0].length) own.insert('INSERT INTO plain SELECT to_timestamp(t / 1000), v, s FROM unnest($1::float8[], $2::float8[], $3::int[]) r (t, v, s)', rows, rows[0].length);`;

export async function installNodeRed() {
  if (existsSync(join(NODE_RED, 'node_modules/.package-lock.json'))) return;
  note(`installing Node-RED in ${NODE_RED}`);
  mkdirSync(NODE_RED, { recursive: true });
  await run(['npm', 'install', '--prefix', NODE_RED, '--no-audit', 'node-red@4', 'pg@8']);
}

/** MQTT in, then a function node on `pg`. */
export async function startNodeRed(env, batched: boolean) {
  const [folder, broker] = [scratch(), new URL(env.MQTT_URL)];
  const input = (id, topic) => ({
    id,
    z: 'tab',
    type: 'mqtt in',
    topic,
    qos: '1',
    datatype: 'json',
    broker: 'broker',
    inputs: 0,
    wires: [['store']],
  });
  const flows = [
    { id: 'tab', type: 'tab' },
    {
      id: 'broker',
      type: 'mqtt-broker',
      broker: broker.hostname,
      port: broker.port,
      protocolVersion: '4',
      cleansession: true,
      keepalive: '600',
    },
    input('devices', 'wireloom/v1/devices/+/telemetry'),
    input('gateways', 'wireloom/v1/gateways/+/records'),
    {
      id: 'store',
      z: 'tab',
      type: 'function',
      outputs: 0,
      initialize: `const pg = global.get('pg'); ${PREPARE} ${batched ? `setInterval(() => { ${FLUSH} }, 20);` : ''}`,
      func: READ + (batched ? '' : FLUSH),
      wires: [],
    },
  ];
  const settings = {
    uiHost: '127.0.0.1',
    uiPort: await freePort(),
    httpAdminRoot: false,
    flowFile: 'flows.json',
    credentialSecret: false,
    telemetry: { enabled: false },
  };
  writeFileSync(
    join(folder, 'flows_cred.json'),
    JSON.stringify({ broker: { user: broker.username, password: broker.password } }),
  );
  writeFileSync(join(folder, 'flows.json'), JSON.stringify(flows));
  writeFileSync(
    join(folder, 'settings.js'),
    `module.exports = { ...${JSON.stringify(settings)}, functionGlobalContext: { pg: require(${JSON.stringify(join(NODE_RED, 'node_modules/pg'))}) } };`,
  );
  const child = new Child([process.execPath, join(NODE_RED, 'node_modules/node-red/red.js'), '--userDir', folder], {
    env: { DATABASE_URL: env.DATABASE_URL },
  });
  const [, version] = await child.says(/Node-RED version: v(\S+)[\s\S]*Connected to broker/);
  const committed = () => Number([...child.stdout.slice(-2000).matchAll(/committed (\d+)\n/g)].at(-1)?.[1] ?? 0);
  return { acks: false, table: 'plain', committed, version, stop: () => child.stop() };
}

/** The floor: one connection, rows that are encoded already, in the order in which gateways send them. */
export function copyFloor(db, readings: number) {
  const [series, rowBytes] = [990, 34];
  const rows = Buffer.alloc(readings * rowBytes);
  for (const n of range(readings)) {
    const at = n * rowBytes;
    rows.writeInt16BE(3, at);
    for (const [offset, size] of [
      [2, 8],
      [14, 8],
      [26, 4],
    ])
      rows.writeInt32BE(size, at + offset);
    rows.writeBigInt64BE(BigInt(850e12 + Math.floor(n / series) * 1e5), at + 6);
    rows.writeDoubleBE(1, at + 18);
    rows.writeInt32BE((Math.floor(n / 501) % 10) * 99 + (n % 99), at + 30);
  }
  let done = 0;
  const send = () =>
    db
      .transaction(async (tx) => {
        const copy = tx.query(copyFrom('COPY plain FROM STDIN (FORMAT binary)'));
        copy.write(Buffer.from('PGCOPY\n\xff\r\n\0\0\0\0\0\0\0\0\0', 'latin1'));
        for (let start = 0; start < rows.length; start += 1 << 20) copy.write(rows.subarray(start, start + (1 << 20)));
        await finished(copy.end(Buffer.from([255, 255])));
      }, LIMIT_MS)
      .then(() => {
        done += readings;
      });
  return [
    { acks: false, table: 'plain', committed: () => done },
    { readings, sum: readings, send },
  ] as const;
}
