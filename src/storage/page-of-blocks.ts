import { iso } from '../base/time.ts';
import { fetchInTurn, type Transaction } from '../platform/database.ts';
import { msSql } from '../platform/time-range.ts';
import { blocksSql, CONTENT, unpack } from './blocks/table.ts';
import { placeOf } from './columns.ts';
import { type Candidate, compareKeys, comparing, type Search } from './page-search.ts';
import type { Value } from './reading.ts';
import { PIECES_PER_FETCH, type Piece, RANK } from './scan.ts';

/** Hardly a block has fewer readings. */
const SMALL_BLOCK = 4;

/**
 * The blocks that can hold the first $4 readings of [$2, $3), the nearest first. `reach` is a time before which blocks
 * that lie wholly in the range are sure to have that many; it looks at $5 of each series.
 */
function nearestSql(order: Search['order']): string {
  const [near, far] = order === 'asc' ? ['first_time', 'last_time'] : ['last_time', 'first_time'];
  const [from, to] =
    order === 'asc'
      ? ['$2', `least($3, (SELECT time FROM reach) + interval '1 ms')`]
      : ['greatest($2, (SELECT time FROM reach))', '$3'];
  return `
    WITH reach AS (
      SELECT time FROM (
        SELECT ${far} AS time, sum(count) OVER (ORDER BY ${far} ${order}) AS count FROM unnest($1::int[]) s (id), LATERAL (
          SELECT first_time, last_time, count FROM block
          WHERE series_id = s.id AND last_time > $2 AND first_time > $2 AND last_time < $3::timestamptz - interval '1 ms'
            AND count > 0 ORDER BY last_time ${order} LIMIT $5) b) counted
      WHERE count >= $4 ORDER BY time ${order} LIMIT 1)
    SELECT s.id AS key, ${msSql(`b.${near}`)} AS start, ${RANK} AS rank, ${CONTENT} FROM ${blocksSql(from, to, '*', 'count > 0')}
    ORDER BY b.${near} ${order}`;
}

/** Nothing that comes after `last` is wanted. */
export async function firstInBlocks(tx: Transaction, search: Search, last?: Candidate): Promise<Candidate[]> {
  const { ids, order, from, to, start, wanted } = search;
  const [compare, step] = [comparing(order), order === 'asc' ? 1 : -1];
  const values = [ids, iso(from), iso(to), wanted, Math.ceil(wanted / SMALL_BLOCK / ids.length) + 1];
  let found: Candidate[] = [];
  let worst = last;
  for await (const pieces of fetchInTurn<Piece>(tx, nearestSql(order), values, PIECES_PER_FETCH)) {
    for (const piece of pieces) {
      if (worst && step * (piece.start - worst.time) > 0) return found;
      const { times, ords, values } = unpack(piece);
      const [low, high] = [placeOf(times, from), placeOf(times, to)];
      const room = found.length + wanted;
      for (let place = step > 0 ? low : high - 1; place >= low && place < high && found.length < room; place += step) {
        const [time, ord, value] = [times[place] as number, ords[place] as number, values[place] as Value];
        const candidate = { time, ord, series: piece.key, value, rank: piece.rank, place };
        if (worst && compare(candidate, worst) > 0) break;
        if (!start || step * compareKeys(candidate, start) >= 0) found.push(candidate);
      }
      if (found.length < (worst ? 2 : 1) * wanted) continue;
      found = found.sort(compare).slice(0, wanted);
      worst = found.at(-1);
    }
  }
  return found;
}
