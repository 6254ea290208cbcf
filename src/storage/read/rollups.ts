import { fetchPrepared, type Transaction } from '../../platform/database.ts';
import { readFloat8Array } from '../../platform/postgres/binary.ts';
import { QUARTER_MS } from '../calendar.ts';
import { within } from '../columns.ts';
import { ENCODING } from '../format/block.ts';
import { type ContentRow, contentOf, unpack } from '../format/block-rows.ts';
import { listedRollups, unpackRollups } from '../format/rollups.ts';
import { type Rollup, Rollups, UNKNOWN_TREND } from '../rollup.ts';
import { overlappingSql, readUncompacted, SPANS, type Span, spanValues } from './spans.ts';

const BLOCKS_PER_FETCH = 4000;

export type RollupsRow = ContentRow & { key: number; expired: boolean; quarters: Buffer | null; trends: Buffer | null };

/** The bits are needed only where the rollups are not listed, and the texts never. */
export const ROLLUPS = `b.expired, array_send(b.quarters) AS quarters, b.trends, b.encoding, b.count,
  CASE WHEN b.quarters IS NULL THEN b.bits END AS bits, CASE WHEN b.quarters IS NULL THEN array_send(b.numbers) END AS numbers,
  NULL AS texts`;

const BLOCKS = `SELECT s.key, b.* FROM ${SPANS}, LATERAL (
  SELECT b.rank, ${ROLLUPS} FROM ${overlappingSql()} AND first_number < s.until AND quarters IS DISTINCT FROM '{}' OFFSET 0) b
  ORDER BY key, rank`;

/** Adds those of a block in [from, to). */
export function addRollupsOf(rollups: Rollups, block: RollupsRow, from: number, to: number): void {
  const { quarters, trends, encoding, expired } = block;
  let found: Rollup[];
  if (quarters) found = listedRollups(readFloat8Array(quarters), trends);
  else if (encoding === ENCODING.rollups) found = unpackRollups(contentOf(block));
  else if (expired) found = new Rollups().addReadings(unpack(block)).all;
  else return void rollups.addReadings(within(unpack(block), from, to));
  for (const rollup of found)
    if (rollup.firstTime >= from && rollup.firstTime < to)
      rollups.add(expired ? Object.assign(rollup, UNKNOWN_TREND) : rollup);
}

/** For each span, which must be whole quarters of an hour, the rollups of those. `tx` must be a snapshot. */
export async function readRollups(tx: Transaction, spans: Span[]): Promise<Rollup[][]> {
  const all = spans.map(() => new Rollups());
  for await (const blocks of fetchPrepared<RollupsRow>(tx, BLOCKS, spanValues(spans), BLOCKS_PER_FETCH)) {
    for (const block of blocks) {
      const { from, to } = spans[block.key] as Span;
      addRollupsOf(all[block.key] as Rollups, block, from, to);
    }
  }
  return (await readUncompacted(tx, spans)).map((columns, place) => (all[place] as Rollups).addReadings(columns).all);
}

/** What is held at once. */
const ROLLUPS_AT_ONCE = 200_000;

/** So few series at a time that their rollups of the range can be held. */
export function* inPieces<One>(all: One[], { from, to }: Pick<Span, 'from' | 'to'>): Generator<One[]> {
  const size = Math.ceil((ROLLUPS_AT_ONCE * QUARTER_MS) / (to - from));
  for (let start = 0; start < all.length; start += size) yield all.slice(start, start + size);
}
