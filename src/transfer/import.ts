import { z } from 'zod';
import { Catalog, MAX_METRICS_PER_DEVICE } from '../devices/catalog.ts';
import { copyReadings, ORD_RANGE, type Reading } from '../history/copy-readings.ts';
import { Partitions } from '../history/partitions.ts';
import { writeReadings } from '../history/write-readings.ts';
import { type Database, rows, type Transaction } from '../platform/database.ts';
import { LOCKS } from '../platform/locks.ts';
import { type FileReading, type ImportOptions, readHistory } from './read-history.ts';

export const importOutcomeSchema = z.object({
  stored: z.int(),
  duplicates: z.int().describe('Readings that were there already'),
  rejected: z.int(),
  errors: z.array(z.object({ line: z.int(), reason: z.string() })).describe('The first 1000'),
  warnings: z.array(z.string()),
});
export type ImportOutcome = z.output<typeof importOutcomeSchema>;
export type Progress = (step: 'read' | 'stored', readings: number) => void;

const CHUNK = 20_000;
const ERRORS_SHOWN = 1000;

/** Equal readings are counted, not merged: if the file has three and the table two, one is new. */
const DECLARE_FRESH = `
  DECLARE fresh CURSOR WITH HOLD FOR
  SELECT series_id AS series, round(date_part('epoch', time) * 1000) AS time, ord, value, text FROM (
    SELECT *, sum(weight) OVER (PARTITION BY series_id, time, value, text ORDER BY weight, ord ROWS UNBOUNDED PRECEDING) AS surplus
    FROM (SELECT *, 1 AS weight FROM staged
      UNION ALL SELECT r.*, -1 FROM reading r WHERE (series_id, time) IN (SELECT series_id, time FROM staged)
        AND series_id IN (SELECT series_id FROM staged)) both_sides
  ) counted WHERE weight = 1 AND surplus > 0`;

/** Imports a CSV file. It commits as it goes; after an interruption, importing again adds the rest. */
export async function importFile(
  db: Database,
  device: string,
  path: string,
  options: ImportOptions,
  progress: Progress = () => {},
): Promise<ImportOutcome> {
  const outcome: ImportOutcome = { stored: 0, duplicates: 0, rejected: 0, errors: [], warnings: [] };
  const badRow = (line: number, reason: string): void => {
    if (outcome.rejected++ < ERRORS_SHOWN) outcome.errors.push({ line, reason });
  };
  const readings = readHistory(path, options, { badRow, warning: (message) => outcome.warnings.push(message) });
  const client = await db.pool.connect();
  try {
    await client.query('SELECT pg_advisory_lock($1, hashtext($2))', [LOCKS.deviceImport, device]);
    const staged = await stage(db, client, device, readings, badRow, progress);
    await client.query(`ANALYZE staged; ${DECLARE_FRESH}`);
    for (;;) {
      const fresh = await rows<Reading & { text: string | null }>(client, `FETCH ${CHUNK} FROM fresh`);
      if (fresh.length === 0) return { ...outcome, duplicates: staged - outcome.stored };
      await db.transaction((tx) =>
        writeReadings(
          tx,
          fresh.map(({ text, ...reading }) => ({ ...reading, value: text ?? reading.value })),
        ),
      );
      outcome.stored += fresh.length;
      progress('stored', outcome.stored);
    }
  } finally {
    // Closing the connection frees the lock, the table and the cursor.
    client.release(true);
  }
}

/** Copies the file into a temporary table, and gives the number of readings. */
async function stage(
  db: Database,
  client: Transaction,
  device: string,
  readings: AsyncIterable<FileReading>,
  badRow: (line: number, reason: string) => void,
  progress: Progress,
): Promise<number> {
  const [catalog, partitions] = [new Catalog(db), new Partitions(db)];
  let chunk: (FileReading & Reading & { device: string })[] = [];
  let staged = 0;
  const flush = async (): Promise<void> => {
    await catalog.resolve(chunk);
    for (const { series, line } of chunk)
      if (!series) badRow(line, `the device already has ${MAX_METRICS_PER_DEVICE} metrics`);
    const known = chunk.filter(({ series }) => series > 0);
    await partitions.ensure(known);
    await copyReadings(client, 'staged', known);
    staged += known.length;
    chunk = [];
    progress('read', staged);
  };
  await client.query('CREATE TEMPORARY TABLE staged (LIKE reading)');
  for await (const { line, time, metric, value } of readings) {
    if (
      chunk.push({ line, time, metric, value, device, series: 0, ord: (staged + chunk.length) % ORD_RANGE }) === CHUNK
    )
      await flush();
  }
  await flush();
  return staged;
}
