import type pg from 'pg';
import { groupBy } from '../base/group-by.ts';
import type { Clock } from '../platform/clock.ts';
import { type Database, fetchInTurn } from '../platform/database.ts';
import { lock } from '../platform/locks.ts';
import { connect, disconnect, liftTimeouts } from '../platform/postgres/session.ts';
import { msSql } from '../platform/time-range.ts';
import { packBlocks } from './blocks/block.ts';
import { CONTENT, copyBlocks } from './blocks/table.ts';
import { type Columns, concat, inOrder, pick, placeOf, type SeriesColumns, without } from './columns.ts';
import { compare, storedAt, twinsOfRows } from './compare-history.ts';
import { AHEAD_ORD, type Reading } from './reading.ts';
import { mergePieces, PIECES_PER_FETCH, type Piece } from './scan.ts';
import { type Packing, storeReadings } from './write-readings.ts';

const READINGS_PER_COMMIT = 50_000;
/** A text counts as one more reading for so many characters. */
const TEXT_PER_READING = 256;

/** How often something was found, and where first. */
export interface Occurrences {
  count: number;
  first?: Pick<Reading, 'series' | 'time'>;
}

export interface Comparison {
  /** Readings that were not there yet. */
  fresh: number;
  /** Readings that the file has had before: those that were left out, and those that count. */
  dropped: Occurrences;
  repeats: Occurrences;
  /** Times at which a series has more than one value, the stored ones included. */
  rivals: Occurrences;
}

function note(occurrences: Occurrences, { series, times }: SeriesColumns, places: number[]): void {
  occurrences.count += places.length;
  if (places[0] !== undefined) occurrences.first ??= { series, time: times[places[0]] as number };
}

function markAhead(columns: Columns, present: number): Columns {
  columns.ords.fill(AHEAD_ORD, placeOf(columns.times, present));
  return columns;
}

/** What holding them takes, in readings. */
function weightOf({ values }: Columns): number {
  let weight = values.length;
  for (const value of values) if (typeof value === 'string') weight += value.length / TEXT_PER_READING;
  return weight;
}

/**
 * The readings of a file, on their way into the tables. Until `add`, their `series` are numbers of the file's own, so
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
      await client.query('CREATE TEMPORARY TABLE staged (LIKE block INCLUDING STORAGE); ALTER TABLE staged DROP id');
      return await work(new StagedHistory(db, client));
    } finally {
      // Closing the connection frees the locks, the tables and the cursors.
      disconnect(client);
    }
  }

  async stage(readings: SeriesColumns[]): Promise<void> {
    const blocks = readings.flatMap((columns) => packBlocks(columns.series, inOrder(columns), 'quick'));
    await copyBlocks(this.#client, 'staged', blocks);
  }

  /** Waits for other imports to the same device, or to all the devices of its gateway. */
  async lock({ gateway, device }: { gateway: string | null; device?: string }): Promise<void> {
    if (gateway) await lock(this.#client, 'deviceImport', { keys: [gateway], shared: Boolean(device), session: true });
    if (device) await lock(this.#client, 'deviceImport', { keys: [device], session: true });
  }

  /**
   * Stores those readings that are not there yet, of the series whose numbers `ids` knows. It commits as it goes, and
   * tells `onStored` how many so far; after an interruption, the same readings add the rest.
   */
  async add(
    ids: Map<number, number>,
    {
      dryRun,
      dropRepeats,
      packing,
      clock,
    }: { dryRun?: boolean; dropRepeats?: boolean; packing: Packing; clock: Clock },
    onStored: (readings: number) => void,
  ): Promise<Comparison> {
    const found: Comparison = { fresh: 0, dropped: { count: 0 }, repeats: { count: 0 }, rivals: { count: 0 } };
    for await (const parts of this.#inParts(ids)) {
      const stored = await storedAt(this.#db, parts);
      const [others, twins] = [[], []] as [SeriesColumns[], SeriesColumns[]];
      for (const [index, part] of parts.entries()) {
        const { known, repeats, overlaps, rivals } = compare(part, stored[index] as Columns);
        const dropped = dropRepeats === undefined ? overlaps : dropRepeats ? repeats : [];
        const isDropped = new Set(dropped);
        note(found.dropped, part, dropped);
        note(
          found.repeats,
          part,
          repeats.filter((place) => !isDropped.has(place)),
        );
        note(found.rivals, part, rivals);
        const fresh = markAhead(without(part, known.concat(dropped)), clock.present());
        found.fresh += fresh.times.length;
        // In a block, a correction would come before the row that it corrects.
        const places =
          fresh.times.length > 0 && packing === 'blocks' ? twinsOfRows(fresh, stored[index] as Columns) : [];
        if (places.length > 0) twins.push({ ...pick(fresh, places), series: part.series });
        if (places.length < fresh.times.length) others.push({ ...without(fresh, places), series: part.series });
      }
      if (dryRun) continue;
      if (others.length > 0) await storeReadings(this.#db, others, packing, clock.present());
      if (twins.length > 0) await storeReadings(this.#db, twins, 'rows', clock.present());
      onStored(found.fresh);
    }
    return found;
  }

  /** By series and time, as much as suits a transaction at once. They come under their `ids`. */
  async *#inParts(ids: Map<number, number>): AsyncGenerator<SeriesColumns[]> {
    const pieces = fetchInTurn<Piece>(
      this.#client,
      `SELECT id AS key, ${msSql('first_time')} AS start, 0 AS rank, ${CONTENT} FROM staged b
       JOIN unnest($1::int[], $2::int[]) place (series_id, id) USING (series_id) ORDER BY key, start`,
      [[...ids.keys()], [...ids.values()]],
      PIECES_PER_FETCH,
      'WITH HOLD',
    );
    let [parts, weight] = [[] as SeriesColumns[], 0];
    const joined = (): SeriesColumns[] =>
      [...groupBy(parts, ({ series }) => series)].map(([series, own]) => ({ ...concat(own), series }));
    for await (const [series, columns] of mergePieces(pieces)) {
      if (columns.times.length > 0) parts.push({ ...columns, series });
      weight += weightOf(columns);
      if (weight < READINGS_PER_COMMIT) continue;
      yield joined();
      [parts, weight] = [[], 0];
    }
    if (parts.length > 0) yield joined();
  }
}
