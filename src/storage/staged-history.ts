import type pg from 'pg';
import { type Database, rows } from '../platform/database.ts';
import { LOCKS } from '../platform/locks.ts';
import { connect, disconnect, liftTimeouts } from '../platform/postgres/session.ts';
import { copyReadings, type Row } from './copy-readings.ts';
import { Partitions } from './partitions.ts';
import type { Reading } from './reading.ts';
import { writeReadings } from './write-readings.ts';

const READINGS_PER_COMMIT = 20_000;
const TEXT_PER_COMMIT = 16 * 1024 * 1024;
/** A reading that has a former shape gets an `ord` from here on, so that it is never taken for another's former shape. */
export const RESHAPED_ORD = 2 ** 30;

/** Equal readings are counted, not merged: where a file has three and the table two, one has a surplus. */
const counted = (staged: string, stored = 'true'): string => `
  SELECT *, sum(weight) OVER equal AS surplus, sum(greatest(weight, 0)) OVER equal AS copy,
    (value, text) IS DISTINCT FROM (first_value(value) OVER instant, first_value(text) OVER instant) AS rival
  FROM (SELECT *, 1 AS weight FROM ${staged}
    UNION ALL SELECT time, series_id, ord, value, text, -1 FROM reading
    WHERE (series_id, time) IN (SELECT series_id, time FROM ${staged}) AND series_id IN (SELECT series_id FROM ${staged})
      AND ${stored}) both_sides
  WINDOW equal AS (PARTITION BY series_id, time, value, text ORDER BY weight, ord ROWS UNBOUNDED PRECEDING),
    instant AS (PARTITION BY series_id, time ORDER BY value, text, weight, ord ROWS UNBOUNDED PRECEDING)`;

/** A few former shapes may be there by chance. An import has left most of those between the first and the last. */
const DROP_FORMER = `
  WITH found AS (SELECT ord FROM (${counted('former', `ord < ${RESHAPED_ORD}`)}) c WHERE weight = 1 AND surplus <= 0)
  DELETE FROM staged WHERE ord IN (SELECT ord FROM found) AND (SELECT 2 * count(*) FROM found) >=
    (SELECT count(*) FROM former WHERE ord BETWEEN (SELECT min(ord) FROM found) AND (SELECT max(ord) FROM found))`;

const DECLARE_NOTABLE = `
  DECLARE notable CURSOR WITH HOLD FOR
  WITH placed AS NOT MATERIALIZED (
    SELECT time, id AS series_id, ord, value, text FROM staged JOIN place ON number = series_id)
  SELECT series_id AS series, round(date_part('epoch', time) * 1000) AS time, ord, value, text, rival,
    weight = 1 AND surplus > 0 AS fresh, weight = 1 AND copy > 1 AS repeat
  FROM (${counted('placed')}) c WHERE weight = 1 AND (surplus > 0 OR copy > 1) OR rival`;

type Notable = Reading & { text: string | null; fresh: boolean; repeat: boolean; rival: boolean };

/** How often something was found, and where first. */
export interface Finding {
  count: number;
  first?: Pick<Reading, 'series' | 'time'>;
}

export interface Comparison {
  /** Readings that were not there yet. */
  fresh: number;
  /** Readings that the file has had before. */
  repeats: Finding;
  /** Times at which a series has more than one value, the stored ones included. */
  rivals: Finding;
}

function count(finding: Finding, { series, time }: Reading): void {
  finding.count++;
  finding.first ??= { series, time };
}

/**
 * The readings of a file, on their way into the tables. Until `add`, their `series` are numbers of the file's own, so
 * that a file which is refused at its end leaves nothing behind.
 */
export class StagedHistory {
  readonly #db: Database;
  readonly #client: pg.Client;
  readonly #partitions: Partitions;
  #longestText = 1;
  #hasFormers = false;

  private constructor(db: Database, client: pg.Client) {
    [this.#db, this.#client, this.#partitions] = [db, client, new Partitions(db)];
  }

  static async with<Result>(db: Database, work: (staged: StagedHistory) => Promise<Result>): Promise<Result> {
    const client = await connect(db.address);
    try {
      await client.query(liftTimeouts('closed'));
      await client.query(`
        CREATE TEMPORARY TABLE staged (time timestamptz, series_id int, ord int, value float8, text text);
        CREATE TEMPORARY TABLE former (LIKE staged); CREATE TEMPORARY TABLE place (number int, id int)`);
      return await work(new StagedHistory(db, client));
    } finally {
      // Closing the connection frees the locks, the tables and the cursor.
      disconnect(client);
    }
  }

  /** A former shape is how an earlier import may have stored the reading with the same `ord`, under a real series. */
  async stage(readings: Row[], formers: Row[]): Promise<void> {
    for (const { value } of readings)
      if (typeof value === 'string') this.#longestText = Math.max(this.#longestText, value.length);
    await copyReadings(this.#client, 'staged', readings);
    if (formers.length > 0) await copyReadings(this.#client, 'former', formers);
    this.#hasFormers ||= formers.length > 0;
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
    if (!this.#hasFormers) return 0;
    await this.#client.query('ANALYZE former');
    return (await this.#client.query(DROP_FORMER)).rowCount ?? 0;
  }

  /** The numbers of the series that have readings here. */
  async numbers(): Promise<Set<number>> {
    const found = await rows<{ number: number }>(this.#client, 'SELECT DISTINCT series_id AS number FROM staged');
    return new Set(found.map(({ number }) => number));
  }

  /**
   * Stores those readings that are not there yet, of the series whose numbers `ids` knows. It commits as it goes, and
   * tells `onStored` how many so far; after an interruption, the same readings add the rest.
   */
  async add(
    ids: Map<number, number>,
    { dryRun, dropRepeats }: { dryRun?: boolean; dropRepeats?: boolean },
    onStored: (readings: number) => void,
  ): Promise<Comparison> {
    const client = this.#client;
    await client.query('INSERT INTO place SELECT * FROM unnest($1::int[], $2::int[])', [
      [...ids.keys()],
      [...ids.values()],
    ]);
    await client.query(`ANALYZE staged, place; ${DECLARE_NOTABLE}`);
    const size = Math.min(READINGS_PER_COMMIT, Math.ceil(TEXT_PER_COMMIT / this.#longestText));
    const found: Comparison = { fresh: 0, repeats: { count: 0 }, rivals: { count: 0 } };
    let lastRival: Notable | undefined;
    const fetch = (): Promise<Notable[]> => rows<Notable>(client, `FETCH ${size} FROM notable`);
    for (let notable = await fetch(); notable.length > 0; ) {
      for (const reading of notable) {
        reading.value = reading.text ?? reading.value;
        if (reading.repeat) count(found.repeats, reading);
        if (!reading.rival || (reading.time === lastRival?.time && reading.series === lastRival.series)) continue;
        count(found.rivals, reading);
        lastRival = reading;
      }
      const fresh = notable.filter(({ fresh, repeat }) => fresh && !(repeat && dropRepeats));
      found.fresh += fresh.length;
      [notable] = await Promise.all([fetch(), dryRun || this.#write(fresh)]);
      if (!dryRun) onStored(found.fresh);
    }
    return found;
  }

  async #write(readings: Reading[]): Promise<void> {
    if (readings.length === 0) return;
    await this.#partitions.ensure(readings);
    await this.#db.transaction((tx) => writeReadings(tx, readings));
  }
}
