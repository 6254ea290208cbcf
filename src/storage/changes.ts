// Where watched series have changed. Unlike the log, these notes outlast a crash and a backup, until their one reader takes them.
import { groupBy } from '../base/group-by.ts';
import { jsonb, prepared, rows, type Sql } from '../platform/database.ts';
import { lockDevices } from './locks.ts';
import type { SeriesKey } from './reading.ts';

/** Readings from one time to another, both included, were added or removed. */
export interface Change {
  series: number;
  first: number;
  last: number;
}

const NOTES_AT_ONCE = 5000;

export const ANY_CHANGES = 'EXISTS (SELECT FROM series_change)';

/** They are `live` unless they come from an import or a correction. */
export async function noteChanges(tx: Sql, changes: Change[], live: boolean): Promise<void> {
  const spans = changes.flatMap(({ series, first, last }) => [series, first, last]);
  if (spans.length > 0) await prepared(tx, 'INSERT INTO series_change (live, spans) VALUES ($1, $2)', live, spans);
}

/** The oldest ones. They are gone once the transaction commits. */
export async function takeChanges(tx: Sql): Promise<(Change & { live: boolean })[]> {
  const notes = await rows<{ live: boolean; spans: number[] }>(
    tx,
    `DELETE FROM series_change WHERE id IN (SELECT id FROM series_change ORDER BY id LIMIT ${NOTES_AT_ONCE})
     RETURNING live, to_json(spans) AS spans`,
  );
  return notes.flatMap(({ live, spans }) =>
    Array.from({ length: spans.length / 3 }, (_, n) => {
      const [series, first, last] = spans.slice(3 * n, 3 * n + 3) as [number, number, number];
      return { series, first, last, live };
    }),
  );
}

/** Of these series, the `watched` ones get notes from now on, and the others none. A writer that is under way ends first. */
export async function watchSeries(tx: Sql, all: SeriesKey[], watched: Set<number>): Promise<void> {
  const heads = [...groupBy(all, ({ head }) => head)].map(([head, own]) => ({
    head,
    device: own[0]?.device,
    series: own.map(({ series }) => series),
  }));
  await lockDevices(tx, 'heads', all);
  await tx.query(
    `UPDATE head h SET watched = nullif(ARRAY(
       SELECT unnest(h.watched) EXCEPT SELECT unnest(w.series) UNION SELECT id FROM unnest(w.series) id WHERE id = ANY ($2)), '{}')
     FROM jsonb_to_recordset($1) AS w (device text, head int, series int[]) WHERE h.device_id = w.device AND h.id = w.head`,
    [jsonb(heads), [...watched]],
  );
}
