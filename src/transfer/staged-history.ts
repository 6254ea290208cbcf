import type pg from 'pg';
import { groupBy } from '../base/group-by.ts';
import type { Clock } from '../platform/clock.ts';
import { type Database, fetchInTurn } from '../platform/database.ts';
import { lock } from '../platform/locks.ts';
import { connect, disconnect, liftTimeouts } from '../platform/postgres/session.ts';
import { msSql } from '../platform/time-range.ts';
import { type Columns, concat, inOrder, placeOf, without } from '../storage/columns.ts';
import { fitPeriods } from '../storage/compact/periods.ts';
import { packBlocks } from '../storage/format/block.ts';
import { CONTENT, copyBlocks, rowsOf, temporaryBlocksSql } from '../storage/format/block-rows.ts';
import { BLOCKS_PER_FETCH, mergeInOrder, type RankedBlock } from '../storage/read/scan.ts';
import { AHEAD_ORD, type Reading, type Series } from '../storage/reading.ts';
import { storeHistory } from '../storage/write/history.ts';
import { compare, storedAt } from './compare-history.ts';

type Part = Series & Columns;

const READINGS_PER_COMMIT = 50_000;
/** A text counts as one more reading for so many characters. */
const TEXT_PER_READING = 256;

/** How often something was found, and where first. */
export interface Occurrences {
  count: number;
  first?: Pick<Reading, 'metric' | 'time'>;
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

function note(occurrences: Occurrences, { metric, times }: Part, places: number[]): void {
  occurrences.count += places.length;
  if (places[0] !== undefined) occurrences.first ??= { metric, time: times[places[0]] as number };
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

  /** Waits for other imports to the same device, or to all the devices of its gateway. */
  async lock({ gateway, device }: { gateway: string | null; device?: string }): Promise<void> {
    if (gateway) await lock(this.#client, 'deviceImport', { keys: [gateway], shared: Boolean(device), session: true });
    if (device) await lock(this.#client, 'deviceImport', { keys: [device], session: true });
  }

  /**
   * Stores those readings that are not there yet, of the series whose numbers `all` knows. It commits as it goes, and
   * tells `onStored` how many so far; after an interruption, the same readings add the rest.
   */
  async add(
    all: Map<number, Series>,
    { dryRun, dropRepeats, clock }: { dryRun?: boolean; dropRepeats?: boolean; clock: Clock },
    onStored: (readings: number) => void,
  ): Promise<Comparison> {
    const found: Comparison = { fresh: 0, dropped: { count: 0 }, repeats: { count: 0 }, rivals: { count: 0 } };
    for await (const parts of this.#inParts(all)) {
      const stored = await storedAt(this.#db, parts);
      const added: Part[] = [];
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
        if (fresh.times.length > 0) added.push({ ...part, ...fresh });
      }
      if (dryRun) continue;
      if (added.length > 0) await storeHistory(this.#db, added, clock.present());
      onStored(found.fresh);
    }
    if (!dryRun && found.fresh >= READINGS_PER_COMMIT) await fitPeriods(this.#db);
    return found;
  }

  /** By series and time, as much as suits a transaction at once. */
  async *#inParts(all: Map<number, Series>): AsyncGenerator<Part[]> {
    const blocks = fetchInTurn<RankedBlock>(
      this.#client,
      `SELECT series_id AS key, ${msSql('first_time')} AS start, 0 AS rank, ${CONTENT} FROM staged b
       WHERE series_id = ANY ($1) ORDER BY key, start`,
      [[...all.keys()]],
      BLOCKS_PER_FETCH,
      'WITH HOLD',
    );
    let [parts, weight] = [[] as [key: number, columns: Columns][], 0];
    const joined = (): Part[] =>
      [...groupBy(parts, ([key]) => key)].map(([key, own]) => ({
        ...(all.get(key) as Series),
        ...concat(own.map(([, columns]) => columns)),
      }));
    for await (const part of mergeInOrder(blocks)) {
      parts.push(part);
      weight += weightOf(part[1]);
      if (weight < READINGS_PER_COMMIT) continue;
      yield joined();
      [parts, weight] = [[], 0];
    }
    if (parts.length > 0) yield joined();
  }
}
