// The store of a fleet that has run for over a day. Sending that would take an hour, so one device's past is copied to all.

import { packBlocks } from '../src/storage/format/block.ts';
import { copyBlocks, rowsOf } from '../src/storage/format/block-rows.ts';
import { encodeChunk } from '../src/storage/format/chunk.ts';
import { range } from '../test/support/wait.ts';
import { type Site, valueAt } from './fleet-load.ts';

const [CHUNKS, SMALL_BLOCKS, FULL_BLOCK] = [64, 15, 1000];
export const HISTORY_MINUTES = FULL_BLOCK + (SMALL_BLOCKS + 1) * CHUNKS;

/** Heads are at every point on their way to the next compaction and to the next merge, as they come to be in time. */
const CHUNKS_OF = `(h.id / 128 % ${CHUNKS})`;
const SMALL_BLOCKS_OF = `(s.head_id / 8 % ${SMALL_BLOCKS + 1})`;

const COPY_BLOCKS = `
  INSERT INTO block (device_id, series_id, first_time, last_time, first_number, count, encoding, merged, expired, bits, numbers)
  SELECT s.device_id, s.id, first_time, last_time, first_number, count, encoding, merged, expired, bits, numbers
  FROM series s JOIN model b ON b.series_id = s.id % $2 WHERE b.device_id = $1::int::text AND $1 <= ${SMALL_BLOCKS_OF} ORDER BY s.id`;
/** A head's series have ids in a row, so only their base is another. */
const COPY_CHUNKS = `
  INSERT INTO chunk (device_id, head_id, number, part, first_time, last_time, bytes)
  SELECT h.device_id, h.id, 2 * ${CHUNKS} - $1, 0, $2, $2, overlay($3 PLACING int4send(first) FROM 7)
  FROM head h JOIN first_series f ON f.head_id = h.id WHERE $1 < ${CHUNKS_OF} ORDER BY h.id`;

/** It takes the place of all that is stored, and of the site's next minutes. */
export async function addHistory(db, site: Site) {
  const metrics = range(site.metrics.length);
  const columns = (metric, count) => {
    const minutes = range(count).map((n) => site.minute + n);
    const values = minutes.map((minute) => valueAt(0, metric, minute));
    return { times: minutes.map((minute) => site.timeAt(0, minute)), ords: minutes.map(() => 0), values };
  };
  const work = async (tx) => {
    await tx.query(`TRUNCATE chunk, block, total; SET LOCAL work_mem = '256MB';
      CREATE TEMPORARY TABLE model (LIKE block INCLUDING DEFAULTS) ON COMMIT DROP;
      CREATE TEMPORARY TABLE first_series ON COMMIT DROP AS SELECT head_id, min(id) AS first FROM series GROUP BY 1`);
    for (const step of range(SMALL_BLOCKS + 1)) {
      const count = step ? CHUNKS : FULL_BLOCK;
      const blocks = metrics.flatMap((series) =>
        rowsOf({ device: `${step}`, series }, packBlocks(columns(series, count), 'thorough'), step === 0),
      );
      await copyBlocks(tx, blocks, 'model');
      await tx.query(COPY_BLOCKS, [step, metrics.length]);
      site.minute += count;
    }
    for (const age of range(CHUNKS).reverse()) {
      const time = site.timeAt(0, site.minute);
      const lists = [metrics.map((n) => 2 ** 30 + n), metrics.map(() => time), metrics.map(() => 0)];
      const bytes = encodeChunk({ lists, values: metrics.map((n) => valueAt(0, n, site.minute)) });
      await tx.query(COPY_CHUNKS, [age, new Date(time), bytes]);
      site.minute++;
      if (age === 0)
        await tx.query(`UPDATE head h SET chunks = 2 * ${CHUNKS}, compacted = 2 * ${CHUNKS} - ${CHUNKS_OF},
          uncompacted_bytes = ${CHUNKS_OF} * ${bytes.length}`);
    }
    await tx.query(`INSERT INTO total (device_id, series_id, count, numbers, min, max, sum, small_blocks, small_readings)
      SELECT device_id, id, 0, 0, 0, 0, 0, ${SMALL_BLOCKS_OF}, ${SMALL_BLOCKS_OF} * ${CHUNKS} FROM series s ORDER BY id`);
  };
  await db.transaction(work, 3_600_000);
}
