import type { Transaction } from '../../platform/database.ts';
import { scanReadings } from '../../storage/read/scan.ts';
import { AHEAD_ORD, type SeriesKey, type Value } from '../../storage/reading.ts';

/** Asks for the nearest millisecond, going from `start` towards `end`, whose last reading passes the test. */
export interface Search extends SeriesKey {
  /** [start, end) forwards, and [end, start) backwards. */
  start: number;
  end: number;
  test(value: Value): boolean;
  /** It gives up once it has passed so many readings. */
  most: number;
}

/** The time that was found, and how far the search has come. */
export interface Nearest {
  found?: number;
  reached: number;
}

const FIRST_STEP_MS = 10_000;
const GROWTH = 16;

/** Looks in ever longer steps, with one query for each step of all searches. */
export async function findNearest(tx: Transaction, searches: Search[]): Promise<Nearest[]> {
  const all = searches.map((search) => ({ ...search, reached: search.start, found: undefined as number | undefined }));
  for (let step = FIRST_STEP_MS; ; step *= GROWTH) {
    const open = all.filter(({ found, reached, end, most }) => found === undefined && reached !== end && most > 0);
    if (open.length === 0) return all;
    const spans = open.map((search) => {
      const { reached, end } = search;
      search.reached = end > reached ? Math.min(end, reached + step) : Math.max(end, reached - step);
      return { ...search, from: Math.min(reached, search.reached), to: Math.max(reached, search.reached) };
    });
    for await (const [place, { times, ords, values }] of scanReadings(tx, spans)) {
      const search = open[place] as (typeof open)[number];
      const passes = (time: number, at: number): boolean =>
        times[at + 1] !== time && ords[at] !== AHEAD_ORD && search.test(values[at] as Value);
      search.most -= times.length;
      if (search.end > search.start) search.found ??= times.find(passes);
      else search.found = times.findLast(passes) ?? search.found;
    }
  }
}
