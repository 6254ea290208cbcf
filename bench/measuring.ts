import { readdirSync, readFileSync } from 'node:fs';

export const note = (line: string) => console.error(line);

export function percentile(values: number[], share: number) {
  return values.toSorted((a, b) => a - b)[Math.min(values.length - 1, Math.floor(share * values.length))];
}

export const median = (values: number[]) => percentile(values, 0.5);

export const rounded = (value: number, decimals = 2) => Number(value.toFixed(decimals));

export const latencies = (ms: number[]) => ({
  p50Ms: rounded(median(ms), 1),
  p99Ms: rounded(percentile(ms, 0.99), 1),
  samples: ms.length,
});

export async function timed(work: () => unknown) {
  const start = performance.now();
  await work();
  return performance.now() - start;
}

/** The most memory that a process has ever held, in MB. */
export const peakMegabytes = (child) =>
  Math.round(
    (Number(/VmHWM:\s+(\d+)/.exec(readFileSync(`/proc/${child.process.pid}/status`, 'utf8'))?.[1]) * 1024) / 1e6,
  );

export function mustEqual(what: string, found: unknown, wanted: unknown) {
  if (found !== wanted) throw new Error(`${what}: found ${found}, not ${wanted}`);
}

/** All of Wireloom's tables, with their indexes, long values and maps. Not the WAL, the queue, and the log of the last minutes. */
export async function tableBytes(db): Promise<number> {
  const { rows } = await db.query(
    `SELECT sum(pg_total_relation_size(oid))::float8 AS bytes FROM pg_class
     WHERE relkind = 'r' AND relpersistence = 'p' AND relnamespace::regnamespace::text IN ('public', 'partitions')`,
  );
  return rows[0].bytes;
}

/** The processor seconds of all that this process has started, by the names of the programs. */
export function processorSeconds(): Record<string, number> {
  const all = readdirSync('/proc').flatMap((pid) => {
    if (!/^\d+$/.test(pid)) return [];
    try {
      const [, name, rest] = /\((.*)\) (.*)/.exec(readFileSync(`/proc/${pid}/stat`, 'utf8'));
      const fields = rest.split(' ').map(Number);
      return { pid: Number(pid), name, parent: fields[1], ticks: fields.slice(11, 15).reduce((a, b) => a + b) };
    } catch {
      return [];
    }
  });
  const seconds = {};
  const add = (parent) => {
    for (const { pid, name, ticks } of all.filter((one) => one.parent === parent)) {
      seconds[name] = (seconds[name] ?? 0) + ticks / 100;
      add(pid);
    }
  };
  add(process.pid);
  return seconds;
}

/** The processor seconds that they take for `work`, and in `all`. */
export async function spentOn(work: () => unknown): Promise<Record<string, number>> {
  const before = processorSeconds();
  await work();
  const spent = Object.entries(processorSeconds()).map(([name, seconds]) => [name, seconds - (before[name] ?? 0)]);
  return {
    ...Object.fromEntries(spent.filter(([, seconds]) => seconds > 0)),
    all: spent.reduce((a, [, b]) => a + b, 0),
  };
}

export async function medianMs(runs: number, work: () => unknown) {
  const times = [];
  for (let run = 0; run <= runs; run++) times.push(await timed(work));
  return rounded(median(times.slice(1)), 1);
}

/** The geometric mean of the ratios within each round, and its standard error. */
export function shareOf(runs, others, key = 'rate') {
  const logs = runs.map((run, round) => Math.log(run[key] / others[round][key]));
  const mean = logs.reduce((a, b) => a + b) / logs.length;
  const variance = logs.reduce((sum, log) => sum + (log - mean) ** 2, 0) / (logs.length - 1);
  return { share: rounded(Math.exp(mean)), error: rounded(Math.sqrt(variance / logs.length)) };
}
