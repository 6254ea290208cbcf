// Which readings of a file are stored already. Equal readings are counted, not merged: where a file has three and the
// tables two, one is fresh.
import type { Database } from '../platform/database.ts';
import { type Columns, concat, pickWhere, placeOf, type SeriesColumns } from '../storage/columns.ts';
import { scanReadings } from '../storage/read/scan.ts';
import { spanOf } from '../storage/read/spans.ts';
import type { Value } from '../storage/reading.ts';

const SCAN_LIMIT_MS = 600_000;

/** Places in the file's columns. */
export interface Matches {
  /** Those that are stored already. */
  known: number[];
  /** Those that the file has had before. */
  repeats: number[];
  /** Those of them that come after rows of other times, as where joined files overlap. */
  overlaps: number[];
  /** One for each time at which there is more than one value, the stored ones included. */
  rivals: number[];
}

const atTimesOf = ({ times }: Columns, others: Columns): Columns =>
  pickWhere(others, (place) => times[placeOf(times, others.times[place] as number)] === others.times[place]);

/** For each part, what is stored at its times. */
export async function storedAt(db: Database, parts: SeriesColumns[]): Promise<Columns[]> {
  const found = parts.map((): Columns[] => []);
  await db.snapshot(async (tx) => {
    for await (const [span, stored] of scanReadings(tx, parts.map(spanOf)))
      found[span]?.push(atTimesOf(parts[span] as Columns, stored));
  }, SCAN_LIMIT_MS);
  return found.map(concat);
}

/** The places of the stored readings that the file does not have. */
export function notIn(file: Columns, stored: Columns): number[] {
  const known = new Set(compare(stored, atTimesOf(stored, file)).known);
  return [...stored.times.keys()].filter((place) => !known.has(place));
}

/** Both must be in order, and `stored` have only times of the file. */
export function compare({ times, ords, values }: Columns, stored: Columns): Matches {
  const matches: Matches = { known: [], repeats: [], overlaps: [], rivals: [] };
  let next = 0;
  for (let start = 0, end = 1; start < times.length; start = end++) {
    const time = times[start];
    while (end < times.length && times[end] === time) end++;
    const from = next;
    while (next < stored.times.length && stored.times[next] === time) next++;
    if (end - start === 1 && next - from <= 1) {
      if (next > from) matches[stored.values[from] === values[start] ? 'known' : 'rivals'].push(start);
      continue;
    }
    const [left, seen] = [new Map<Value, number>(), new Map<Value, number>()];
    for (const value of stored.values.slice(from, next)) left.set(value, (left.get(value) ?? 0) + 1);
    for (let place = start; place < end; place++) {
      const value = values[place] as Value;
      const copies = left.get(value) ?? 0;
      if (copies > 0) matches.known.push(place);
      const [first, ord] = [seen.get(value), ords[place] as number];
      if (first === undefined) seen.set(value, ord);
      else {
        matches.repeats.push(place);
        const isBetween = (other = -1): boolean => first < other && other < ord;
        if (isBetween(ords[start - 1]) || isBetween(ords[end])) matches.overlaps.push(place);
      }
      left.set(value, copies - 1);
    }
    if (left.size > 1) matches.rivals.push(start);
  }
  return matches;
}
