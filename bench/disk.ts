import { createHash } from 'node:crypto';
import { readdirSync, readFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { groupBy } from '../src/base/group-by.ts';
import { connect, serve } from '../test/support/backend.ts';
import { cleanUp } from '../test/support/cleanup.ts';
import { CLI, run } from '../test/support/processes.ts';
import { range, seeded, until } from '../test/support/wait.ts';
import { wireloomOn } from './contenders.ts';
import { mustEqual, note, rounded, tableBytes, timed } from './measuring.ts';
import { drifting } from './sensor.ts';
import { startVictoria } from './victoria.ts';

const STEPS = { '1 s': 1000, '1 min': 60_000, '1 h': 3_600_000 };
const [SERIES, READINGS_EACH, JITTER_MS, PER_MESSAGE] = [20, 25_000, 8, 5000];

/** One gateway's series, which take turns as their jitter has it. */
const fromGateway = (stepMs) => async (backend) => {
  const [random, sensors] = [seeded(stepMs), range(SERIES).map((n) => drifting(n + 1))];
  const start = Date.now() - READINGS_EACH * stepMs;
  const records = range(SERIES * READINGS_EACH)
    .map((n) => {
      const [series, step] = [n % SERIES, Math.floor(n / SERIES)];
      const time = start + step * stepMs + Math.floor(random() * (JITTER_MS + 1));
      return [time, `d${series}`, 'value', sensors[series]()];
    })
    .sort(([a], [b]) => a - b);
  const { id, password } = await backend.api.post('/gateways', { id: 'site' });
  const client = await connect(backend.brokerUrl, { username: id, password });
  for (let seq = 0; seq < records.length; seq += PER_MESSAGE) {
    const message = { v: 1, stream: 'disk', seq, records: records.slice(seq, seq + PER_MESSAGE) };
    await client.publishAsync(`wireloom/v1/gateways/${id}/records`, JSON.stringify(message));
    await until(async () => (await wireloomOn(backend).committed()) === seq + PER_MESSAGE);
  }
};

/** Each file is a device. */
const fromFolder = (folder) => async (backend) => {
  const files = readdirSync(folder).filter((name) => /\.csv$/i.test(name));
  for (const [n, name] of files.sort().entries()) {
    const { id } = await backend.api.post('/devices', { id: `file-${n}` });
    const body = readFileSync(join(folder, name));
    const { status, body: answer } = await backend.api.request('POST', `/devices/${id}/import?tz=UTC`, body);
    if (status !== 200) throw new Error(`${name} was refused: ${answer.detail}`);
  }
};

async function contents(db) {
  const { rows } = await db.transaction(
    (tx) =>
      tx.query(`SELECT device || ' ' || metric AS series, round(date_part('epoch', time) * 1000) AS time, value, text
        FROM reporting.readings ORDER BY 1, 2, 3, 4`),
    3_600_000,
  );
  const hash = createHash('sha256');
  for (const row of rows) hash.update(JSON.stringify([row, Object.is(row.value, -0)]));
  return { rows, digest: hash.digest('hex') };
}

async function measure(fill) {
  const backend = await serve();
  const db = backend.database();
  const empty = await tableBytes(db);
  await fill(backend);
  const [{ rows, digest }, asWritten] = [await contents(db), await tableBytes(db)];
  const ms = await timed(() => run([process.execPath, CLI, 'pack'], { env: backend.env }));
  const packed = await tableBytes(db);
  mustEqual('the packed readings', (await contents(db)).digest, digest);
  const numbers = groupBy(
    rows.filter(({ text }) => text === null),
    ({ series }) => series,
  );
  const victoria = await (await startVictoria()).sizeOf(
    [...numbers.values()].map((own) => ({ times: own.map(({ time }) => time), values: own.map(({ value }) => value) })),
  );
  return {
    readings: rows.length,
    emptyBytes: empty,
    asWritten: rounded((asWritten - empty) / rows.length, 1),
    packed: rounded((packed - empty) / rows.length),
    packedPerSecond: Math.round((rows.length / ms) * 1000),
    victoriaMetrics: rounded(victoria.bytes / victoria.count),
    victoriaMetricsChanged: rounded(victoria.changed / victoria.count, 4),
  };
}

/** Bytes a reading before and after packing, for made-up series and for each folder of CSV files. */
export async function disk({ csv = [] }) {
  const sets = [
    ...Object.entries(STEPS).map(([name, stepMs]) => [name, fromGateway(stepMs)]),
    ...csv.map((folder) => [basename(folder), fromFolder(folder)]),
  ];
  const figures = {};
  for (const [name, fill] of sets) {
    figures[name] = await measure(fill).finally(cleanUp);
    note(`${name}: ${JSON.stringify(figures[name])}`);
  }
  return { disk: figures };
}
