import { type Database, rows } from '../platform/database.ts';
import { LOCKS } from '../platform/locks.ts';
import { connect, disconnect, liftTimeouts } from '../platform/postgres/session.ts';
import { copyReadings } from './copy-readings.ts';
import type { Reading } from './reading.ts';
import { writeReadings } from './write-readings.ts';

const READINGS_PER_COMMIT = 20_000;
const TEXT_PER_COMMIT = 16 * 1024 * 1024;

/** Equal readings are counted, not merged: if the file has three and the table two, one is new. */
const DECLARE_FRESH = `
  DECLARE fresh CURSOR WITH HOLD FOR
  SELECT series_id AS series, round(date_part('epoch', time) * 1000) AS time, ord, value, text FROM (
    SELECT *, sum(weight) OVER (PARTITION BY series_id, time, value, text ORDER BY weight, ord ROWS UNBOUNDED PRECEDING) AS surplus
    FROM (SELECT *, 1 AS weight FROM staged
      UNION ALL SELECT r.*, -1 FROM reading r WHERE (series_id, time) IN (SELECT series_id, time FROM staged)
        AND series_id IN (SELECT series_id FROM staged)) both_sides
  ) counted WHERE weight = 1 AND surplus > 0`;

/**
 * Stores those of a device's prepared readings that are not there yet. It commits as it goes, and tells `onStored`
 * how many so far; after an interruption, the same call adds the rest.
 */
export async function addHistory(
  db: Database,
  device: string,
  chunks: AsyncIterable<Reading[]>,
  onStored: (readings: number) => void,
): Promise<void> {
  const client = await connect(db.address);
  try {
    await client.query(liftTimeouts('closed'));
    await client.query('SELECT pg_advisory_lock($1, hashtext($2))', [LOCKS.deviceImport, device]);
    await client.query('CREATE TEMPORARY TABLE staged (LIKE reading)');
    let longestText = 1;
    for await (const chunk of chunks) {
      for (const { value } of chunk) if (typeof value === 'string') longestText = Math.max(longestText, value.length);
      await copyReadings(client, 'staged', chunk);
    }
    const size = Math.min(READINGS_PER_COMMIT, Math.ceil(TEXT_PER_COMMIT / longestText));
    await client.query(`ANALYZE staged; ${DECLARE_FRESH}`);
    for (let stored = 0; ; ) {
      const fresh = await rows<Reading & { text: string | null }>(client, `FETCH ${size} FROM fresh`);
      if (fresh.length === 0) return;
      for (const reading of fresh) reading.value = reading.text ?? reading.value;
      await db.transaction((tx) => writeReadings(tx, fresh));
      stored += fresh.length;
      onStored(stored);
    }
  } finally {
    // Closing the connection frees the lock, the table and the cursor.
    disconnect(client);
  }
}
