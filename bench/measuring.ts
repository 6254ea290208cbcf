import { readFileSync } from 'node:fs';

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

/** All of Wireloom's tables, with their indexes, long values and maps. Not the WAL, and not the queue. */
export async function tableBytes(db): Promise<number> {
  const { rows } = await db.query(
    `SELECT sum(pg_total_relation_size(oid))::float8 AS bytes FROM pg_class
     WHERE relkind = 'r' AND relnamespace::regnamespace::text IN ('public', 'partitions')`,
  );
  return rows[0].bytes;
}
