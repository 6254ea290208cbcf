// All the readings of some stretches of time, in order, wherever they lie.
import { fetchInTurn, type Transaction } from '../platform/database.ts';
import { msSql, timeSql } from '../platform/time-range.ts';
import { float8Array } from './binary.ts';
import { CONTENT, type Content, overlapsSql, unpack } from './blocks/table.ts';
import { type Columns, concat, inOrder, placeOf, slice, within } from './columns.ts';
import { RUN, readRun } from './row-runs.ts';

export const PIECES_PER_FETCH = 64;
const ROWS_PER_RUN = 200;

/** [from, to) of one series. */
export interface Span {
  series: number;
  from: number;
  to: number;
}

/** A block, or with version 0 a run of rows. Of twins, the one in the piece with the lower `rank` comes first. */
export interface Piece extends Content {
  key: number;
  start: number;
  rank: number;
}

/** Settled blocks are older than loose ones, and rows are taken to be the youngest. */
export const RANK = 'b.id + CASE WHEN b.loose THEN 1e15 ELSE 0 END::float8';
export const ROW_RANK = 2e15;

const PIECES = `
  WITH span AS (
    SELECT key - 1 AS key, series, ${timeSql('since')} AS since, ${timeSql('until')} AS until
    FROM unnest($1::int[], $2::float8[], $3::float8[]) WITH ORDINALITY s (series, since, until, key))
  SELECT key, ${msSql('b.first_time')} AS start, ${RANK} AS rank, ${CONTENT}
  FROM span, LATERAL (
    SELECT * FROM block b WHERE b.series_id = span.series AND ${overlapsSql('since', 'until')} AND b.count > 0 OFFSET 0) b
  UNION ALL SELECT key, run.* FROM span, LATERAL (
    SELECT ${msSql('min(r.time)')}, ${ROW_RANK} + run, 0, 0, ${RUN} FROM (
      SELECT *, ctid, row_number() OVER (ORDER BY time, ord, ctid) / ${ROWS_PER_RUN} AS run FROM reading
      WHERE series_id = span.series AND time >= since AND time < until) r GROUP BY run) run
  ORDER BY key, start`;

/** Merges pieces that come by `key` and then by `start`. It gives a key's readings in parts, and never cuts a millisecond. */
export async function* mergePieces(
  fetches: AsyncIterable<Piece[]>,
  read: (piece: Piece) => Columns = unpack,
): AsyncGenerator<[key: number, columns: Columns]> {
  let open: { rank: number; columns: Columns }[] = [];
  let key = 0;
  function* giveBefore(time: number): Generator<[number, Columns]> {
    const parts: Columns[] = [];
    for (const piece of open.sort((a, b) => a.rank - b.rank)) {
      const end = placeOf(piece.columns.times, time);
      if (end === 0) continue;
      parts.push(slice(piece.columns, 0, end));
      piece.columns = slice(piece.columns, end);
    }
    open = open.filter(({ columns }) => columns.times.length > 0);
    if (parts.length > 0) yield [key, inOrder(concat(parts))];
  }
  for await (const pieces of fetches) {
    for (const piece of pieces) {
      if (piece.key !== key) yield* giveBefore(Number.POSITIVE_INFINITY);
      key = piece.key;
      open.push({ rank: piece.rank, columns: read(piece) });
    }
    yield* giveBefore(pieces.at(-1)?.start ?? 0);
  }
  yield* giveBefore(Number.POSITIVE_INFINITY);
}

/** Gives each part with the place of its span. It sees one instant of the database, whatever is packed meanwhile. */
export function scanReadings(tx: Transaction, spans: Span[]): AsyncGenerator<[span: number, columns: Columns]> {
  const bounds = (['from', 'to'] as const).map((end) => float8Array(spans.map((span) => span[end])));
  const fetches = fetchInTurn<Piece>(tx, PIECES, [spans.map(({ series }) => series), ...bounds], PIECES_PER_FETCH);
  return mergePieces(fetches, (piece) => {
    const { from, to } = spans[piece.key] as Span;
    return piece.version === 0 ? readRun(piece) : within(unpack(piece), from, to);
  });
}
