import { iso } from '../base/time.ts';
import { type Found, firstRows, type Sql } from '../platform/database.ts';
import { msSql } from '../platform/time-range.ts';
import type { Candidate, Search } from './page-search.ts';
import { ROW_RANK } from './scan.ts';

/** Up to this many rows may be read beyond the page, to spare a query. */
const CHEAP_EXCESS = 20_000;

export async function firstInRows(sql: Sql, search: Search): Promise<Found<Candidate>> {
  const { ids, order, start, wanted, from, to } = search;
  const beyond = `AND (r.time, r.ord, r.series_id) ${order === 'asc' ? '>=' : '<='} ($5::timestamptz, $6, $7)`;
  const read = async (from: number, to: number, each: number): Promise<Found<Candidate>> => {
    const found = await firstRows<Omit<Candidate, 'rank' | 'place'> & { text: string | null }>(
      sql,
      `SELECT ${msSql('r.time')} AS time, r.ord, s.id AS series, r.value, r.text
       FROM unnest($1::int[]) s (id) CROSS JOIN LATERAL (
         SELECT r.time, r.ord, r.ctid, r.value, r.text FROM reading r
         WHERE r.series_id = s.id AND r.time >= $2 AND r.time < $3 ${start ? beyond : ''}
         ORDER BY r.time ${order}, r.ord ${order}, r.ctid ${order} LIMIT $4) r
       ORDER BY r.time ${order}, r.ord ${order}, s.id ${order}, r.ctid ${order}`,
      [ids, iso(from), iso(to), each, ...(start ? [iso(start.time), start.ord, start.series] : [])],
      wanted,
      'octet_length(r.text)',
    );
    const candidates = found.rows.map(({ time, ord, series, value, text }, place) => ({
      time,
      ord,
      series,
      value: text ?? value,
      rank: ROW_RANK,
      place: order === 'asc' ? place : -place,
    }));
    return { ...found, rows: candidates };
  };

  // With many metrics, a few rows of each first show how far a full page can reach at most.
  if (ids.length * wanted > wanted + CHEAP_EXCESS) {
    const sample = await read(from, to, Math.ceil((2 * wanted) / ids.length));
    const reach = sample.more ? sample.rows.at(-1)?.time : undefined;
    if (reach !== undefined)
      return { ...(await (order === 'asc' ? read(from, reach + 1, wanted) : read(reach, to, wanted))), more: true };
  }
  return read(from, to, wanted + 1);
}
