import { crc32, deflateRawSync, inflateRawSync } from 'node:zlib';
import type { Range } from '../../src/contract/messages.ts';
import { mergeRanges, rangeWith } from '../../src/contract/ranges.ts';
import type { EventRecord, GatewayRecord } from '../../src/contract/records.ts';
import type { Chunk } from './pending.ts';
import type { SpoolFile } from './spool-file.ts';

/** Rows whose records follow each other in one stream. */
export interface Batch {
  stream: string;
  seq: number;
  rows: { id: number; records: GatewayRecord[] }[];
}

interface Row {
  id: number;
  stream: string;
  seq: number;
  count: number;
  first_time: number;
  last_time: number;
  bytes: number;
  crc: number;
  /** JSON without the list's brackets, or that deflated. */
  records: string | Buffer;
}

export interface Totals {
  records: number;
  bytes: number;
}

/** What SQLite spends on a row, at the most. */
const ROW_OVERHEAD = 120;
const BATCH_RECORDS = 2000;
const BATCH_LENGTH = 64 * 1024;
const NONE: Totals = { records: 0, bytes: 0 };
const TOTALS = 'SELECT total(count) AS records, total(bytes) AS bytes FROM batch';

/** The spool's rows. Their ids only ever grow while the agent runs. */
export class Batches {
  /** The highest id that was given out. */
  lastId = 0;
  readonly #file: SpoolFile;
  readonly #deflating: boolean;
  #stored = NONE;
  /** The ids of rows that are acknowledged, and wait for a transaction to delete them. */
  #released: Range[] = [];
  #releasedTotals = NONE;

  constructor(file: SpoolFile, deflating: boolean) {
    this.#file = file;
    this.#deflating = deflating;
  }

  load(): void {
    this.#stored = this.#file.sql<Totals>(TOTALS).get() as Totals;
    this.lastId = this.#file.sql<{ id: number }>('SELECT coalesce(max(id), 0) AS id FROM batch').get()?.id ?? 0;
  }

  /** For a file that is gone. Gives the number of records that were waiting in it. */
  forget(): number {
    const { records } = this.waiting;
    [this.#stored, this.#released, this.#releasedTotals] = [NONE, [], NONE];
    return records;
  }

  /** Of all rows, released or not. */
  get stored(): Totals {
    return this.#stored;
  }

  get anyReleased(): boolean {
    return this.#released.length > 0;
  }

  /** Of the rows that are not released. */
  get waiting(): Totals {
    const [stored, released] = [this.#stored, this.#releasedTotals];
    return { records: stored.records - released.records, bytes: stored.bytes - released.bytes };
  }

  isWaiting(id: number): boolean {
    return !rangeWith(this.#released, id) && this.#file.sql('SELECT 1 FROM batch WHERE id = ?').get(id) !== undefined;
  }

  oldest(): { stream: string; time: number } | undefined {
    const after = this.#file.sql<{ id: number; stream: string; time: number }>(
      'SELECT id, stream, first_time AS time FROM batch WHERE id > ? ORDER BY id LIMIT 1',
    );
    let row = after.get(0);
    for (const [first, last] of this.#released) if (row && first <= row.id && row.id <= last) row = after.get(last);
    return row;
  }

  /** Each one also deletes the released rows. */
  transaction<Result>(work: () => Result): Result {
    const stored = this.#stored;
    try {
      const result = this.#file.db.transaction(() => {
        const remove = this.#file.sql<Row>('DELETE FROM batch WHERE id BETWEEN ? AND ? RETURNING count, bytes');
        for (const ids of this.#released) for (const row of remove.all(...ids)) this.#tally(-row.count, -row.bytes);
        return work();
      })();
      [this.#released, this.#releasedTotals] = [[], NONE];
      return result;
    } catch (error) {
      this.#stored = stored;
      throw error;
    }
  }

  /** Gives the row's id. */
  insert(stream: string, seq: number, { records, firstTime, lastTime, kept }: Chunk): number {
    const body = this.#deflating ? deflateRawSync(records.join()) : records.join();
    const [id, bytes] = [++this.lastId, Buffer.byteLength(body) + ROW_OVERHEAD];
    this.#file
      .sql('INSERT INTO batch VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?)')
      .run(id, stream, seq, records.length, firstTime, lastTime, bytes, Number(kept), crc32(body), body);
    this.#tally(records.length, bytes);
    return id;
  }

  /** At most one message's worth; null if there is no such row. A row whose checksum fails becomes a gap: sent, it would block for ever. */
  read([firstId, lastId]: Range): Batch | null {
    const next = this.#file.sql<Row>('SELECT * FROM batch WHERE id > ? AND id <= ? ORDER BY id LIMIT 1');
    let batch: Batch | null = null;
    let [count, length] = [0, 0];
    for (let row = next.get(firstId - 1, lastId); row; row = next.get(row.id, lastId)) {
      const { id, stream, seq } = row;
      const body = Buffer.isBuffer(row.records) ? row.records : String(row.records);
      if (crc32(body) !== row.crc) {
        this.#giveUp(row, 'corrupt');
        continue;
      }
      if (batch && (stream !== batch.stream || seq !== batch.seq + count || count + row.count > BATCH_RECORDS)) break;
      const text = typeof body === 'string' ? body : inflateRawSync(body).toString();
      if (batch && length + text.length > BATCH_LENGTH) break;
      batch ??= { stream, seq, rows: [] };
      batch.rows.push({ id, records: JSON.parse(`[${text}]`) });
      [count, length] = [count + row.count, length + text.length];
    }
    return batch;
  }

  release(ids: Range): void {
    this.#released = mergeRanges([...this.#released, ids]);
    const within = this.#file.sql<Totals>(`${TOTALS} WHERE id BETWEEN ? AND ?`);
    this.#releasedTotals = this.#released
      .map((range) => within.get(...range) as Totals)
      .reduce((sum, { records, bytes }) => ({ records: sum.records + records, bytes: sum.bytes + bytes }));
  }

  /** Drops the oldest rows until the rest fits. Says whether any went. */
  trim(maxBytes: number, reason: string): boolean {
    const before = this.#stored.records;
    while (this.#stored.bytes > maxBytes) {
      const oldest = this.#file.sql<Row>('SELECT * FROM batch WHERE NOT kept ORDER BY id LIMIT 1').get();
      if (!oldest) break;
      this.#giveUp(oldest, reason);
    }
    return this.#stored.records < before;
  }

  anyGaps(): boolean {
    return this.#file.sql('SELECT 1 FROM gap LIMIT 1').get() !== undefined;
  }

  takeGaps(time: number, offsetOf: (stream: string) => number): EventRecord[] {
    type Gap = { reason: string; stream: string; first: number; last: number; first_time: number; last_time: number };
    return this.#file
      .sql<Gap>('DELETE FROM gap RETURNING *')
      .all()
      .map(({ reason, stream, first, last, first_time, last_time }) => {
        const range = { stream, first, last, from: first_time + offsetOf(stream), to: last_time + offsetOf(stream) };
        return { type: 'gap', time, reason, records: last - first + 1, range };
      });
  }

  /** Neighbouring losses grow one gap, so that a long outage leaves a few rows and not millions. */
  #giveUp({ id, stream, seq, count, bytes, first_time, last_time }: Row, reason: string): void {
    const last = seq + count - 1;
    const grown = this.#file
      .sql('UPDATE gap SET last = ?, last_time = ? WHERE stream = ? AND last = ? AND reason = ?')
      .run(last, last_time, stream, seq - 1, reason);
    if (!grown.changes)
      this.#file.sql('INSERT INTO gap VALUES (?, ?, ?, ?, ?, ?)').run(reason, stream, seq, last, first_time, last_time);
    this.#file.sql('DELETE FROM batch WHERE id = ?').run(id);
    this.#tally(-count, -bytes);
  }

  #tally(records: number, bytes: number): void {
    this.#stored = { records: this.#stored.records + records, bytes: this.#stored.bytes + bytes };
  }
}
