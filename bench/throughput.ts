import { openDatabase, serve } from '../test/support/backend.ts';
import { CLI, run as runProgram } from '../test/support/processes.ts';
import { startServices } from '../test/support/services.ts';
import { range } from '../test/support/wait.ts';
import {
  copyFloor,
  EMPTY_STORE,
  installNodeRed,
  PLAIN_TABLE,
  rateOf,
  startNodeRed,
  startWireloom,
  wireloomOn,
} from './contenders.ts';
import { backlogAsLines, connectPublishers } from './loads.ts';
import { median, note, peakMegabytes, rounded, tableBytes } from './measuring.ts';
import { startVictoria } from './victoria.ts';

const ROUNDS = 3;
const READINGS = { direct: 300_000, backlog: 1_000_000 };
const WARM_UP = 0.2;
const OVERLOAD_SECONDS = 15;
const EMPTY = `${EMPTY_STORE}; ${PLAIN_TABLE}`;

async function setUp() {
  const { env } = await startServices();
  const backend = await serve(env, ['--role', 'api']);
  return { env, backend, db: openDatabase(env.DATABASE_URL), publishers: await connectPublishers(backend) };
}

/** Both loads, each after a warm-up and into emptied tables. `share` shortens them for a slow contender, or leaves one out. */
async function measure(name, db, contender, publishers, rates, share = {}, wire = 1) {
  for (const [load, count] of Object.entries(READINGS)) {
    const readings = count * (share[load] ?? 1);
    if (readings === 0) continue;
    await db.query(EMPTY);
    await rateOf(db, contender, publishers[load](readings * WARM_UP, { acks: contender.acks, wire }));
    record(rates, load, name, await rateOf(db, contender, publishers[load](readings, { acks: contender.acks, wire })));
  }
}

function record(rates, load, name, rate) {
  rates[load][name] = [...(rates[load][name] ?? []), rate];
  note(`${load}, ${name}: ${rate} readings a second`);
}

/** The contenders take turns, so that a slow minute of the machine hits them all. */
export async function throughput() {
  await installNodeRed();
  const { env, db, publishers } = await setUp();
  const runs = { direct: {}, backlog: {} };
  let nodeRed;
  for (const _ of range(ROUNDS)) {
    const wireloom = await startWireloom(env);
    await measure('wireloom', db, wireloom, publishers, runs);
    await measure('wireloomWire2', db, wireloom, publishers, runs, { direct: 0 }, 2);
    await wireloom.stop();
    for (const [name, batched, share] of [
      ['nodeRedBatched', true],
      ['nodeRedPerMessage', false, { direct: 0.2 }],
    ]) {
      nodeRed = await startNodeRed(env, batched);
      await measure(name, db, nodeRed, publishers, runs, share);
      await nodeRed.stop();
    }
    await db.query(EMPTY);
    record(runs, 'backlog', 'copy', await rateOf(db, ...copyFloor(db, READINGS.backlog)));
    const victoria = await startVictoria();
    await victoria.rateOf(backlogAsLines(READINGS.backlog * WARM_UP));
    record(runs, 'backlog', 'victoriaMetrics', await victoria.rateOf(backlogAsLines(READINGS.backlog)));
    await victoria.stop();
  }
  const ratio = (load, other, own = 'wireloom') => rounded(median(runs[load][own]) / median(runs[load][other]));
  return {
    nodeRedVersion: nodeRed.version,
    readingsPerSecond: runs,
    ratios: {
      directVsNodeRedBatched: ratio('direct', 'nodeRedBatched'),
      backlogVsNodeRedBatched: ratio('backlog', 'nodeRedBatched'),
      backlogVsCopy: ratio('backlog', 'copy'),
      backlogVsVictoriaMetrics: ratio('backlog', 'victoriaMetrics'),
      backlogWire2VsNodeRedBatched: ratio('backlog', 'nodeRedBatched', 'wireloomWire2'),
      backlogWire2VsCopy: ratio('backlog', 'copy', 'wireloomWire2'),
    },
  };
}

export async function embedded() {
  const backend = await serve();
  const [db, publishers, runs] = [backend.database(), await connectPublishers(backend), { direct: {}, backlog: {} }];
  for (const _ of range(ROUNDS))
    await measure('embedded', db, wireloomOn(backend), publishers, runs, { direct: 0.5, backlog: 0.5 });
  return {
    embedded: {
      direct: runs.direct.embedded,
      backlog: runs.backlog.embedded,
      peakMegabytes: peakMegabytes(backend.child),
    },
  };
}

/** The backlog rate on a store of about one million readings and on one of ten, and the disk that they take, packed. */
export async function growth() {
  const { env, db, publishers } = await setUp();
  const wireloom = await startWireloom(env);
  const run = (readings) => rateOf(db, wireloom, publishers.backlog(readings));
  let emptiedAt = 0;
  const stored = async () => (await wireloom.committed()) - emptiedAt;
  const fillTo = async (readings) => {
    while ((await stored()) < readings) await publishers.backlog(500_000).send();
  };
  const rates = { smaller: [], larger: [] };
  for (const _ of range(ROUNDS)) {
    await db.query(EMPTY);
    emptiedAt = await wireloom.committed();
    await fillTo(1e6);
    rates.smaller.push(await run(500_000));
  }
  await fillTo(1e7);
  for (const _ of range(ROUNDS)) rates.larger.push(await run(500_000));
  await runProgram([process.execPath, CLI, 'pack'], { env });
  return {
    growth: rates,
    diskBytesPerReading: rounded((await tableBytes(db)) / (await stored()), 1),
    ratios: { tenTimesTheRows: rounded(median(rates.larger) / median(rates.smaller)) },
  };
}

/** Direct devices send twice what was just stored at full speed; then gateways send without a window. */
export async function overload() {
  const { env, backend, db, publishers } = await setUp();
  const wireloom = await startWireloom(env);
  await rateOf(db, wireloom, publishers.direct(READINGS.direct * WARM_UP));
  const perSecond = 2 * (await rateOf(db, wireloom, publishers.direct(READINGS.direct)));
  await rateOf(db, wireloom, publishers.direct(perSecond * OVERLOAD_SECONDS, { perSecond }));
  await rateOf(db, wireloom, publishers.backlog(3e6, { window: Number.POSITIVE_INFINITY }));
  const peaks = Object.entries({ api: backend, ingest: wireloom.ingest, worker: wireloom.worker }).map(
    ([role, { child }]) => [role, peakMegabytes(child)],
  );
  return { overload: { offeredPerSecond: perSecond, peakMegabytes: Object.fromEntries(peaks) } };
}
