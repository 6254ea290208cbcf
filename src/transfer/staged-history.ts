import type pg from 'pg';
import { lockHistory, type Owner, refuseExpired } from '../corrections/corrections.ts';
import type { Imported, ImportedPart } from '../corrections/imported.ts';
import { type Database, fetchInTurn } from '../platform/database.ts';
import { connect, disconnect, liftTimeouts } from '../platform/postgres/session.ts';
import { msSql } from '../platform/time-range.ts';
import { type Columns, inOrder, pick, placeOf, within, without } from '../storage/columns.ts';
import { fitPeriods } from '../storage/compact/periods.ts';
import { packBlocks } from '../storage/format/block.ts';
import { CONTENT, copyBlocks, rowsOf, temporaryBlocksSql } from '../storage/format/block-rows.ts';
import { BLOCKS_PER_FETCH, inSteps, mergeInOrder, type RankedBlock } from '../storage/read/scan.ts';
import { spanOf } from '../storage/read/spans.ts';
import { PLACES } from '../storage/read/stored-near.ts';
import { AHEAD_ORD, type Reading, type Series } from '../storage/reading.ts';
import { compare, notIn, storedAt } from './compare-history.ts';
import type { ImportOptions } from './import-options.ts';

type Part = Series & Columns;

const READINGS_PER_COMMIT = 50_000;

/** How often something was found, and where first. */
export interface Occurrences {
  count: number;
  first?: Pick<Reading, 'metric' | 'time'>;
}

export interface Comparison {
  /** Readings that were not there yet. */
  fresh: number;
  /** Stored ones that they overwrite. */
  replaced: number;
  /** Readings that the file has had before: those that were left out, and those that count. */
  dropped: Occurrences;
  repeats: Occurrences;
  /** Times at which a series has more than one value, the stored ones included. */
  rivals: Occurrences;
}

function note(occurrences: Occurrences, { metric, times }: Part, places: number[]): void {
  occurrences.count += places.length;
  if (places[0] !== undefined) occurrences.first ??= { metric, time: times[places[0]] as number };
}

/** Until it is stored, a reading's `ord` has its place in the file, and below that its place among the cells in a row that have its time. */
export const stagedOrd = (inFile: number, atTime: number): number => inFile * PLACES + Math.min(atTime, PLACES / 2);

/** Gives each the `ord` that it is stored with, which no other reading of its series and time has. */
function withOrds(fresh: Columns, stored: Columns, present: number): Columns {
  const { times } = fresh;
  let [ord, taken] = [0, [] as number[]];
  const ords = fresh.ords.map((staged, place) => {
    const time = times[place] as number;
    if (time >= present) return AHEAD_ORD;
    if (time !== times[place - 1]) {
      taken = stored.times.length > 0 ? within(stored, time, time + 1).ords : taken;
      ord = taken.findLast((other) => other < PLACES) ?? -1;
    }
    for (ord = Math.max(staged % PLACES, ord + 1); taken[placeOf(taken, ord)] === ord; ) ord++;
    return ord;
  });
  return { ...fresh, ords };
}

/** Counts what it finds into `found`. */
function sortOut(
  part: Part,
  stored: Columns,
  { dropRepeats, replace, clock }: ImportOptions,
  found: Comparison,
): ImportedPart {
  const outdated = replace ? notIn(part, stored) : [];
  const { known, repeats, overlaps, rivals } = compare(part, without(stored, outdated));
  const dropped = dropRepeats === undefined ? overlaps : dropRepeats ? repeats : [];
  const isDropped = new Set(dropped);
  note(found.dropped, part, dropped);
  note(
    found.repeats,
    part,
    repeats.filter((place) => !isDropped.has(place)),
  );
  note(found.rivals, part, rivals);
  const fresh = withOrds(without(part, known.concat(dropped)), stored, clock.present());
  found.fresh += fresh.times.length;
  found.replaced += outdated.length;
  return { series: part, fresh, found: pick(part, known), replaced: pick(stored, outdated) };
}

/**
 * The readings of a file, on their way into the tables. Until `add`, their series are numbers of the file's own, so
 * that a file which is refused at its end leaves nothing behind.
 */
export class StagedHistory {
  readonly #db: Database;
  readonly #client: pg.Client;

  private constructor(db: Database, client: pg.Client) {
    [this.#db, this.#client] = [db, client];
  }

  static async with<Result>(db: Database, work: (staged: StagedHistory) => Promise<Result>): Promise<Result> {
    const client = await connect(db.address);
    try {
      await client.query(liftTimeouts('closed'));
      await client.query(temporaryBlocksSql('staged'));
      return await work(new StagedHistory(db, client));
    } finally {
      // Closing the connection frees the locks, the tables and the cursors.
      disconnect(client);
    }
  }

  async stage(readings: Map<number, Columns>): Promise<void> {
    const blocks = [...readings].flatMap(([series, columns]) =>
      rowsOf({ device: '', series }, packBlocks(inOrder(columns), 'quick'), false),
    );
    await copyBlocks(this.#client, blocks, 'staged');
  }

  lock(owner: Owner): Promise<void> {
    return lockHistory(this.#client, owner);
  }

  /**
   * Stores those readings that are not there yet, of the series whose numbers `all` knows; without `imported`, it only
   * counts them. It commits as it goes, and tells `onStored` how many so far.
   */
  async add(
    all: Map<number, Series>,
    imported: Imported | undefined,
    options: ImportOptions,
    onStored: (readings: number) => void,
  ): Promise<Comparison> {
    const found: Comparison = {
      fresh: 0,
      replaced: 0,
      dropped: { count: 0 },
      repeats: { count: 0 },
      rivals: { count: 0 },
    };
    const blocks = fetchInTurn<RankedBlock>(
      this.#client,
      `SELECT series_id AS key, ${msSql('first_time')} AS start, 0 AS rank, ${CONTENT} FROM staged b
       WHERE series_id = ANY ($1) ORDER BY key, start`,
      [[...all.keys()]],
      BLOCKS_PER_FETCH,
      'WITH HOLD',
    );
    for await (const parts of inSteps(mergeInOrder(blocks), (key) => all.get(key) as Series, READINGS_PER_COMMIT)) {
      if (options.replace) await this.#db.snapshot((tx) => refuseExpired(tx, parts.map(spanOf)));
      const stored = await storedAt(this.#db, parts);
      const sorted = parts.map((part, index) => sortOut(part, stored[index] as Columns, options, found));
      if (!imported) continue;
      await imported.add(sorted, options.clock.present());
      onStored(found.fresh);
    }
    if (imported && found.fresh >= READINGS_PER_COMMIT) await fitPeriods(this.#db);
    return found;
  }
}
