// The log says which chunks each commit has written, and which devices have changed otherwise. It is read from a position.

import { prepared, type Sql } from '../platform/database.ts';
import { listed } from '../platform/postgres/binary.ts';
import { EPOCH } from '../platform/postgres/epoch.ts';
import { forEachReading } from './format/chunk.ts';
import { THEIR_HEADS } from './keys.ts';
import { isCounter, type Reading } from './reading.ts';
import { type SeriesName, seriesById } from './series.ts';

export interface ChunkKey {
  device: string;
  head: number;
  number: number;
}

const CHUNK_KEYS = listed({ device: 'text', head: 'int4', number: 'float8' });

/** A reader that is further behind begins anew. That bounds what it reads at once. */
const LONGEST_LAG_MS = 30_000;
const KEPT = '3 min';

/** Ids and numbers are not in the order of commits. But what a snapshot could not see has been committed after it. */
const READ = `
  SELECT pg_current_snapshot()::text AS snapshot, ${EPOCH} AS epoch, (
    SELECT json_agg(json_build_array(devices, heads IS NULL, CASE WHEN $2 AND NOT imported THEN heads END, CASE WHEN $2 THEN numbers END) ORDER BY written_at)
    FROM partitions.chunk_log WHERE xid >= pg_snapshot_xmin($1) AND NOT pg_visible_in_snapshot(xid, $1)) AS entries`;

type Entry = [devices: string[], changed: boolean, heads: number[] | null, numbers: number[] | null];

/** Gives the partition that takes the chunks. */
export async function writeLogEntry(tx: Sql, chunks: ChunkKey[], imported: boolean): Promise<number> {
  const [{ part }] = (await prepared(
    tx,
    `INSERT INTO partitions.chunk_log (devices, heads, numbers, imported) VALUES ($1, $2, $3, $4)
     RETURNING (SELECT part FROM partitions.chunk_current)`,
    ...CHUNK_KEYS.of(chunks),
    imported,
  )) as [{ part: number }];
  return part;
}

/** For changes that bear on whether a device is online, or on which rules cover it. */
export async function logChanges(sql: Sql, devices: string[]): Promise<void> {
  if (devices.length > 0) await sql.query('INSERT INTO partitions.chunk_log (devices) VALUES ($1)', [devices]);
}

export const trimLog = (sql: Sql): Promise<unknown> =>
  sql.query(
    `DELETE FROM partitions.chunk_log WHERE written_at NOT BETWEEN now() - interval '${KEPT}' AND now() + interval '${KEPT}'`,
  );

/** Each call gives what has been committed since the one before, or undefined if it cannot tell, as at first. */
export class LogReader {
  #position: { snapshot: string; epoch: string; at: number } | undefined;

  async devices(sql: Sql): Promise<{ devices: string[]; changed: boolean }[] | undefined> {
    return (await this.#read(sql, false))?.map(([devices, changed]) => ({ devices, changed }));
  }

  /** Not those of imports. A head's come in their order. */
  async chunks(sql: Sql): Promise<ChunkKey[] | undefined> {
    return (await this.#read(sql, true))?.flatMap(
      ([devices, , heads, numbers]) =>
        heads?.map((head, n) => ({ device: devices[n] as string, head, number: numbers?.[n] as number })) ?? [],
    );
  }

  async #read(sql: Sql, withChunks: boolean): Promise<Entry[] | undefined> {
    const at = performance.now();
    const before = this.#position && at - this.#position.at < LONGEST_LAG_MS ? this.#position : undefined;
    const [{ snapshot, epoch, entries }] = (await prepared(sql, READ, before?.snapshot, withChunks)) as [
      { snapshot: string; epoch: string; entries: Entry[] | null },
    ];
    this.#position = { snapshot, epoch, at };
    return before?.epoch === epoch ? (entries ?? []) : undefined;
  }
}

const AT_ONCE = { chunks: 500, bytes: 64 * 1024 };
/** The first few, and at least one, of those whose device is still there. */
const CHUNKS = `SELECT key, bytes FROM (
  SELECT *, coalesce(sum(octet_length(bytes)) OVER (ORDER BY key ROWS UNBOUNDED PRECEDING EXCLUDE CURRENT ROW), 0) AS before FROM (
    SELECT key, (SELECT bytes FROM chunk c WHERE c.device_id = h.device_id AND c.head_id = h.id AND c.number = w.number::int8)
    FROM ${CHUNK_KEYS.sql} ${THEIR_HEADS} OFFSET 0) c) c
  WHERE before < ${AT_ONCE.bytes} ORDER BY key`;

type Logged = Pick<Reading, 'device' | 'metric' | 'time' | 'value'>;

/** The wanted readings of some chunks, a few at a time. It throws if a chunk is gone. */
export async function* readLogged(
  sql: Sql,
  chunks: ChunkKey[],
  wants: (name: SeriesName) => boolean,
): AsyncGenerator<Logged[]> {
  for (let start = 0; start < chunks.length; ) {
    const found = await prepared<{ key: number; bytes: Buffer | null }>(
      sql,
      CHUNKS,
      ...CHUNK_KEYS.of(chunks.slice(start, start + AT_ONCE.chunks)),
    );
    start += 1 + (found.at(-1)?.key ?? AT_ONCE.chunks - 1);
    if (found.some(({ bytes }) => !bytes)) throw new Error('a chunk of the log is gone');
    const bytes = Buffer.concat(found.map(({ bytes }) => bytes as Buffer));
    const ids = new Set<number>();
    forEachReading(bytes, (series) => ids.add(series));
    const all = (await seriesById(sql, [...ids])).filter((one) => !isCounter(one.metric) && wants(one));
    const [names, readings] = [new Map(all.map((one) => [one.series, one])), [] as Logged[]];
    forEachReading(bytes, (series, time, _, value) => {
      const name = names.get(series);
      if (name) readings.push({ device: name.device, metric: name.metric, time, value });
    });
    yield readings;
  }
}
