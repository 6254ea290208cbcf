import { crc32 } from 'node:zlib';
import type { Range } from '../../src/contract/messages.ts';
import type { EventRecord } from '../../src/contract/records.ts';
import type { Chunk } from './pending.ts';
import type { SpoolFile } from './spool-file.ts';

/** Records of one stream that follow each other, as JSON without the list's brackets. */
export interface Batch {
  id: number;
  stream: string;
  seq: number;
  count: number;
  records: string;
}

interface Row extends Batch {
  first_time: number;
  last_time: number;
  bytes: number;
  crc: number;
}

export interface Totals {
  records: number;
  bytes: number;
}

/** What SQLite spends on a row and its index entry, roughly. */
const ROW_OVERHEAD = 120;
const MESSAGE_RECORDS = 2000;
const MESSAGE_BYTES = 64 * 1024;

/** The spool's rows. Whoever rolls a transaction back also has to put `totals` back. */
export class Batches {
  totals: Totals = { records: 0, bytes: 0 };
  readonly #file: SpoolFile;

  constructor(file: SpoolFile) {
    this.#file = file;
  }

  recount(): void {
    this.totals = this.#file
      .sql<Totals>('SELECT total(count) AS records, total(bytes) AS bytes FROM batch')
      .get() as Totals;
  }

  insert(stream: string, seq: number, { records, firstTime, lastTime, kept }: Chunk): void {
    const text = records.join();
    const bytes = Buffer.byteLength(text) + ROW_OVERHEAD;
    this.#file
      .sql(
        'INSERT INTO batch (stream, seq, count, first_time, last_time, bytes, kept, crc, records) VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)',
      )
      .run(stream, seq, records.length, firstTime, lastTime, bytes, Number(kept), crc32(text), text);
    this.#tally(records.length, bytes);
  }

  lastId(): number {
    return this.#file.sql<{ id: number }>('SELECT coalesce(max(id), 0) AS id FROM batch').get()?.id ?? 0;
  }

  oldest(): { stream: string; time: number } | undefined {
    return this.#file
      .sql<{ stream: string; time: number }>('SELECT stream, first_time AS time FROM batch ORDER BY id LIMIT 1')
      .get();
  }

  /** Joins rows into one message's worth. A row whose checksum fails becomes a gap: sent, it would block for ever. */
  read(afterId: number, lastId: number): Batch | undefined {
    const next = this.#file.sql<Row>('SELECT * FROM batch WHERE id > ? AND id <= ? ORDER BY id LIMIT 1');
    let batch: Batch | undefined;
    let bytes = 0;
    for (let row = next.get(afterId, lastId); row; row = next.get(row.id, lastId)) {
      if (crc32(String(row.records)) !== row.crc) {
        this.#giveUp(row, 'corrupt');
        continue;
      }
      bytes += row.bytes - ROW_OVERHEAD;
      if (!batch) batch = row;
      else if (row.stream !== batch.stream || row.seq !== batch.seq + batch.count) break;
      else if (bytes > MESSAGE_BYTES || batch.count + row.count > MESSAGE_RECORDS) break;
      else batch = { ...batch, id: row.id, count: batch.count + row.count, records: `${batch.records},${row.records}` };
    }
    return batch;
  }

  release(stream: string, [first, last]: Range): void {
    const freed = this.#file
      .sql<Row>(
        'DELETE FROM batch WHERE stream = ? AND seq BETWEEN ? AND ? AND seq + count - 1 <= ? RETURNING count, bytes',
      )
      .all(stream, first, last, last);
    for (const { count, bytes } of freed) this.#tally(-count, -bytes);
  }

  /** Drops the oldest rows until the rest fits. Says whether any went. */
  trim(maxBytes: number, reason: string): boolean {
    const before = this.totals.records;
    while (this.totals.bytes > maxBytes) {
      const oldest = this.#file.sql<Row>('SELECT * FROM batch WHERE NOT kept ORDER BY id LIMIT 1').get();
      if (!oldest) break;
      this.#giveUp(oldest, reason);
    }
    return this.totals.records < before;
  }

  takeGaps(time: number, offsetOf: (stream: string) => number): EventRecord[] {
    type Gap = { reason: string; stream: string; first: number; last: number; first_time: number; last_time: number };
    if (!this.#file.sql('SELECT 1 FROM gap LIMIT 1').get()) return [];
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
    this.totals = { records: this.totals.records + records, bytes: this.totals.bytes + bytes };
  }
}
