import type pg from 'pg';
import { groupBy } from '../contract/group-by.ts';
import { clock } from '../platform/clock.ts';
import { type Database, fetchInTurn } from '../platform/database.ts';
import { LOCKS } from '../platform/locks.ts';
import { connect, disconnect, liftTimeouts } from '../platform/postgres/session.ts';
import { msSql } from '../platform/time-range.ts';
import { packBlocks } from './blocks/block.ts';
import { CONTENT, copyBlocks } from './blocks/table.ts';
import { type Columns, concat, inOrder, pick, placeOf, type SeriesColumns, without } from './columns.ts';
import { compare, storedAt, twinsOfRows } from './compare-history.ts';
import { AHEAD_ORD, ORD_RANGE, type Reading } from './reading.ts';
import { OrdSet, RESHAPED_ORD } from './reshaped.ts';
import { mergePieces, PIECES_PER_FETCH, type Piece } from './scan.ts';
import { type Packing, storeReadings } from './write-readings.ts';

const READINGS_PER_COMMIT = 50_000;
/** A text counts as one more reading for so many characters. */
const TEXT_PER_READING = 256;

/** How often something was found, and where first. */
export interface Finding {
  count: number;
  first?: Pick<Reading, 'series' | 'time'>;
}

export interface Comparison {
  /** Readings that were not there yet. */
  fresh: number;
  /** Readings that the file has had before: those that were left out, and those that count. */
  dropped: Finding;
  repeats: Finding;
  /** Times at which a series has more than one value, the stored ones included. */
  rivals: Finding;
}

function note(finding: Finding, { series, times }: SeriesColumns, places: number[]): void {
  finding.count += places.length;
  if (places[0] !== undefined) finding.first ??= { series, time: times[places[0]] as number };
}

function markAhead(columns: Columns): Columns {
  columns.ords.fill(AHEAD_ORD, placeOf(columns.times, clock.present()));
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
  /** Those that have a former shape, and those that are stored in it. */
  readonly #reshaped = new OrdSet();
  #dropped: OrdSet | undefined;

  private constructor(db: Database, client: pg.Client) {
    [this.#db, this.#client] = [db, client];
  }

  static async with<Result>(db: Database, work: (staged: StagedHistory) => Promise<Result>): Promise<Result> {
    const client = await connect(db.address);
    try {
      await client.query(liftTimeouts('closed'));
      await client.query(`
        CREATE TEMPORARY TABLE staged (LIKE block INCLUDING STORAGE); ALTER TABLE staged DROP id;
        CREATE TEMPORARY TABLE former (LIKE staged INCLUDING STORAGE)`);
      return await work(new StagedHistory(db, client));
    } finally {
      // Closing the connection frees the locks, the tables and the cursors.
      disconnect(client);
    }
  }

  /** A former shape is how an earlier import may have stored the reading with the same `ord`, under a real series. */
  async stage(readings: SeriesColumns[], formers: SeriesColumns[]): Promise<void> {
    for (const { ords } of formers) for (const ord of ords) this.#reshaped.add(ord);
    for (const [table, all] of Object.entries({ staged: readings, former: formers })) {
      const blocks = all.flatMap((columns) => packBlocks(columns.series, inOrder(columns), 'quick'));
      await copyBlocks(this.#client, table, blocks);
    }
  }

  /** Waits for other imports to the same device, or to all the devices of its gateway. */
  async lock({ gateway, device }: { gateway: string | null; device?: string }): Promise<void> {
    const take = (how: string, name: string): Promise<unknown> =>
      this.#client.query(`SELECT ${how}($1, hashtext($2))`, [LOCKS.deviceImport, name]);
    if (gateway) await take(device ? 'pg_advisory_lock_shared' : 'pg_advisory_lock', gateway);
    if (device) await take('pg_advisory_lock', device);
  }

  /** Takes out the readings that are stored in their former shape, and gives their number. */
  async dropFormer(): Promise<number> {
    const found = new OrdSet();
    let [count, first, last] = [0, ORD_RANGE, 0];
    for await (const parts of this.#inParts('former')) {
      for (const [index, stored] of (await storedAt(this.#db, parts, RESHAPED_ORD)).entries()) {
        const part = parts[index] as SeriesColumns;
        for (const ord of pick(part, compare(part, stored).known).ords) {
          found.add(ord);
          [count, first, last] = [count + 1, Math.min(first, ord), Math.max(last, ord)];
        }
      }
    }
    // A few former shapes may be there by chance. An import has left most of those between the first and the last.
    let between = 0;
    for (let ord = first; ord <= last; ord++) if (this.#reshaped.has(ord)) between++;
    if (count === 0 || 2 * count < between) return 0;
    this.#dropped = found;
    return count;
  }

  /** The numbers of the series that have readings here. */
  async numbers(): Promise<Set<number>> {
    const numbers = new Set<number>();
    for await (const parts of this.#inParts('staged')) for (const { series } of parts) numbers.add(series);
    return numbers;
  }

  /**
   * Stores those readings that are not there yet, of the series whose numbers `ids` knows. It commits as it goes, and
   * tells `onStored` how many so far; after an interruption, the same readings add the rest.
   */
  async add(
    ids: Map<number, number>,
    { dryRun, dropRepeats, packing }: { dryRun?: boolean; dropRepeats?: boolean; packing: Packing },
    onStored: (readings: number) => void,
  ): Promise<Comparison> {
    const found: Comparison = { fresh: 0, dropped: { count: 0 }, repeats: { count: 0 }, rivals: { count: 0 } };
    for await (const parts of this.#inParts('staged', ids)) {
      const stored = await storedAt(this.#db, parts, Infinity);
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
        const fresh = markAhead(without(part, known.concat(dropped)));
        found.fresh += fresh.times.length;
        // In a block, a correction would come before the row that it corrects.
        const places =
          fresh.times.length > 0 && packing === 'blocks' ? twinsOfRows(fresh, stored[index] as Columns) : [];
        if (places.length > 0) twins.push({ ...pick(fresh, places), series: part.series });
        if (places.length < fresh.times.length) others.push({ ...without(fresh, places), series: part.series });
      }
      if (dryRun) continue;
      if (others.length > 0) await storeReadings(this.#db, others, packing);
      if (twins.length > 0) await storeReadings(this.#db, twins, 'rows');
      onStored(found.fresh);
    }
    return found;
  }

  /** By series and time, as much as suits a transaction at once. With `ids`, under those instead of their numbers. */
  async *#inParts(table: 'staged' | 'former', ids?: Map<number, number>): AsyncGenerator<SeriesColumns[]> {
    const pieces = fetchInTurn<Piece>(
      this.#client,
      `SELECT ${ids ? 'id' : 'series_id'} AS key, ${msSql('first_time')} AS start, 0 AS rank, ${CONTENT} FROM ${table} b
       ${ids ? 'JOIN unnest($1::int[], $2::int[]) place (series_id, id) USING (series_id)' : ''} ORDER BY key, start`,
      ids ? [[...ids.keys()], [...ids.values()]] : [],
      PIECES_PER_FETCH,
      'WITH HOLD',
    );
    let [parts, weight] = [[] as SeriesColumns[], 0];
    const joined = (): SeriesColumns[] =>
      [...groupBy(parts, ({ series }) => series)].map(([series, own]) => ({ ...concat(own), series }));
    for await (const [series, all] of mergePieces(pieces)) {
      const dropped = this.#dropped;
      const columns = without(all, dropped ? all.ords.flatMap((ord, place) => (dropped.has(ord) ? place : [])) : []);
      if (columns.times.length > 0) parts.push({ ...columns, series });
      weight += weightOf(columns);
      if (weight < READINGS_PER_COMMIT) continue;
      yield joined();
      [parts, weight] = [[], 0];
    }
    if (parts.length > 0) yield joined();
  }
}
