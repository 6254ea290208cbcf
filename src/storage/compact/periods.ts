// Postgres cannot pass a view's time filter on to the blocks. But where a view is made of one branch for each period,
// with constant bounds, it leaves out the branches that a filter rules out. Every block belongs to just one branch,
// whenever it was written, so the periods bear only on speed.

import { DAY_MS, HOUR_MS } from '../../base/duration.ts';
import { iso } from '../../base/time.ts';
import { type Database, rows } from '../../platform/database.ts';
import { lock } from '../../platform/locks.ts';
import { msSql } from '../../platform/time-range.ts';
import { monthOf, quarterOf } from '../calendar.ts';

const MAX_PERIODS = 48;
const SAMPLED_PAGES = 1000;
const COLUMNS = { reading: 'p.time, value, text', quarter: 'p.time, count, min, max, sum, first, last' };

/** A block belongs to the period in which it ends, and may begin before that; so those of each length have their own. */
interface Length {
  shortest: number;
  longest: number;
  /** The last place before a time at which a period may begin. */
  cutAt(time: number): number;
  /** No block that ends at or after the cut begins before this. */
  reach(cut: number): number;
}

const upTo = (shortest: number, longest: number): Length => ({
  shortest,
  longest,
  cutAt: (time) => time - (time % (longest / 2)),
  reach: (cut) => quarterOf(cut - longest),
});

const LENGTHS: Length[] = [
  upTo(0, 2 * HOUR_MS),
  upTo(2 * HOUR_MS, DAY_MS),
  upTo(DAY_MS, 6 * DAY_MS),
  { shortest: 6 * DAY_MS, longest: 36_500 * DAY_MS, cutAt: (time) => monthOf(time).from, reach: (cut) => cut },
];

const SAMPLE = `
  SELECT ${msSql('last_time')} AS end, ${msSql('last_time')} - ${msSql('first_time')} AS length FROM block
  TABLESAMPLE SYSTEM (least(100, 100.0 * ${SAMPLED_PAGES} * 8192
    / (1 + pg_relation_size('partitions.block_merged') + pg_relation_size('partitions.block_small'))))
  ORDER BY last_time DESC`;

/** Where periods begin, for blocks with these ends; both from the newest. The newer, the smaller a period's share. */
function cutsFor(ends: number[], { cutAt }: Length): number[] {
  const share = (period: number): number => Math.floor(ends.length * (period / MAX_PERIODS) ** 2);
  const some = Array.from({ length: MAX_PERIODS }, (_, period) => ends[share(period)]);
  return [...new Set(some.flatMap((end) => (end === undefined ? [] : cutAt(end))))];
}

const constant = (time: number): string =>
  `'${Number.isFinite(time) ? iso(time) : time < 0 ? '-infinity' : 'infinity'}'::timestamptz`;

function branches(kind: keyof typeof COLUMNS, length: Length, cuts: number[]): string[] {
  return [...cuts, Number.NEGATIVE_INFINITY].map((since, place) => {
    const until = constant(cuts[place - 1] ?? Number.POSITIVE_INFINITY);
    return `SELECT f.*, ${constant(length.reach(since))} AS since, ${until} AS until FROM partitions.${kind}s_in(
      device, series, ${constant(since)}, ${until}, 'infinity', '${length.shortest / HOUR_MS} h', '${length.longest / HOUR_MS} h') f`;
  });
}

/** Fits the periods to the blocks that there are. It blocks no reader. */
export function fitPeriods(db: Database): Promise<void> {
  return db.transaction(async (tx) => {
    await lock(tx, 'partitions');
    const blocks = await rows<{ end: number; length: number }>(tx, SAMPLE);
    for (const kind of ['reading', 'quarter'] as const) {
      const all = LENGTHS.flatMap((own) => {
        const ends = blocks
          .filter(({ length }) => length >= own.shortest && length < own.longest)
          .map(({ end }) => end);
        return branches(kind, own, cutsFor(ends, own));
      });
      await tx.query(`
        CREATE OR REPLACE FUNCTION partitions.packed_${kind}s(device text, series int) RETURNS SETOF partitions.packed_${kind}
        LANGUAGE sql STABLE BEGIN ATOMIC
          SELECT ${COLUMNS[kind]} FROM (${all.join(' UNION ALL ')}) p WHERE p.time >= since AND p.time < until;
        END`);
    }
  });
}
