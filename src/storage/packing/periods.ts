// Postgres cannot pass a view's time filter on to the blocks. But where a view is made of one branch for each period,
// with constant bounds, it leaves out the branches that a filter rules out. The periods always cover all time, so they
// bear only on speed.
import { iso } from '../../contract/instants.ts';
import { type Database, rows } from '../../platform/database.ts';
import { LOCKS } from '../../platform/locks.ts';
import { quarterOf } from '../summaries.ts';

const MAX_PERIODS = 96;
/** A block is unpacked once for each period that it reaches into, so periods should be the longer of the two. */
const BLOCKS_PER_PERIOD = 2;
const SAMPLED_PAGES = 1000;

const SAMPLE = `
  SELECT date_part('epoch', first_time) * 1000 AS first, date_part('epoch', last_time) * 1000 AS last FROM block
  TABLESAMPLE SYSTEM (least(100, 100.0 * ${SAMPLED_PAGES} * 8192
    / (1 + pg_relation_size('partitions.block_settled') + pg_relation_size('partitions.block_loose'))))
  ORDER BY last_time DESC`;

/** Where one period ends and the next begins, from the newest. The newer, the smaller a period's share of the blocks. */
function cutsFor(blocks: { first: number; last: number }[]): number[] {
  const cuts: number[] = [];
  let [start, lengths] = [0, 0];
  for (const [place, { first, last }] of blocks.entries()) {
    const end = cuts.at(-1) ?? blocks[0]?.last ?? 0;
    const isDue = place >= blocks.length * ((cuts.length + 1) / MAX_PERIODS) ** 2;
    if (isDue && place > start && end - last >= (BLOCKS_PER_PERIOD * lengths) / (place - start)) {
      if (quarterOf(last) < end) cuts.push(quarterOf(last));
      [start, lengths] = [place, 0];
    }
    lengths += last - first;
  }
  return cuts;
}

/** The same as the migration's functions, which have a single period. */
function definition(kind: 'readings' | 'quarters', bounds: string[]): string {
  const branches = bounds.slice(1).map((since, index) => {
    const [from, to] = [since, bounds[index]].map((time) => `'${time}'::timestamptz`);
    return `SELECT f.*, ${from} AS since, ${to} AS until FROM partitions.${kind}_between(series, ${from}, ${to}) f`;
  });
  return `
    CREATE OR REPLACE FUNCTION partitions.packed_${kind}(series int) RETURNS SETOF partitions.packed_${kind.slice(0, -1)}
    LANGUAGE sql STABLE PARALLEL SAFE BEGIN ATOMIC
      SELECT ${COLUMNS[kind]} FROM (${branches.join(' UNION ALL ')}) p WHERE p.time >= since AND p.time < until;
    END`;
}

const COLUMNS = { readings: 'p.time, value, text', quarters: 'p.time, count, min, max, sum, first, last' };

/** Fits the periods to the blocks that there are. It blocks no reader. */
export function fitPeriods(db: Database): Promise<void> {
  return db.transaction(async (tx) => {
    await tx.query('SELECT pg_advisory_xact_lock($1, 0)', [LOCKS.partitions]);
    const cuts = cutsFor(await rows<{ first: number; last: number }>(tx, SAMPLE));
    const bounds = ['infinity', ...cuts.map(iso), '-infinity'];
    for (const kind of ['readings', 'quarters'] as const) await tx.query(definition(kind, bounds));
  });
}
