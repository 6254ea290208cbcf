import { crc32 } from 'node:zlib';
import type { Range } from '../../src/contract/messages.ts';
import { rangeWith, withoutRanges } from '../../src/contract/ranges.ts';
import type { EventRecord, GatewayRecord } from '../../src/contract/records.ts';
import { Kept, type Totals, totalsWithin } from './kept.ts';
import type { Chunk } from './pending.ts';
import { decodeBody, encodeBody, type RowBody } from './row-body.ts';
import type { SpoolFile } from './spool-file.ts';

/** Rows whose records follow each other in one stream. */
export interface RowRun {
  stream: string;
  seq: number;
  rows: { id: number; records: GatewayRecord[] }[];
}

interface Row extends RowBody {
  id: number;
  stream: string;
  seq: number;
  count: number;
  first_time: number;
  last_time: number;
  bytes: number;
  crc: number;
}

/** What SQLite spends on a row, at the most. */
const ROW_OVERHEAD = 120;
const BATCH_RECORDS = 2000;
const BATCH_LENGTH = 64 * 1024;
const NONE: Totals = { records: 0, bytes: 0 };
/** Kept rows go in steps of at most this size, so that neither each commit drops some, nor one takes long. */
export const DROP_BYTES = 512 * 1024;

/** The spool's rows, which wait or are kept. Their ids only ever grow while the agent runs. */
export class Rows {
  /** The highest id that was given out. */
  lastId = 0;
  waiting = NONE;
  readonly kept: Kept;
  readonly #file: SpoolFile;
  readonly #sparing: boolean;

  constructor(file: SpoolFile, sparing: boolean) {
    this.kept = new Kept(file);
    this.#file = file;
    this.#sparing = sparing;
  }

  load(): void {
    this.lastId = this.#file.sql<{ id: number }>('SELECT coalesce(max(id), 0) AS id FROM batch').get()?.id ?? 0;
    this.kept.load(this.lastId);
    for (const ids of this.#waitingIds) this.#tally(totalsWithin(this.#file, ids), 1);
  }

  /** For a file that is gone. Gives the number of records that were waiting in it. */
  forget(): number {
    const { records } = this.waiting;
    this.waiting = NONE;
    this.kept.reset();
    return records;
  }

  /** Of all rows. */
  get bytes(): number {
    return this.waiting.bytes + this.kept.state.bytes;
  }

  isWaiting(id: number): boolean {
    return (
      !rangeWith(this.kept.state.ids, id) && this.#file.sql('SELECT 1 FROM batch WHERE id = ?').get(id) !== undefined
    );
  }

  /** The first row that waits. */
  oldest(): { id: number; stream: string; time: number } | undefined {
    return this.#firstWaiting('SELECT id, stream, first_time AS time FROM batch WHERE true');
  }

  transaction<Result>(work: () => Result): Result {
    const before = [this.waiting, this.kept.state] as const;
    try {
      return this.#file.db.transaction(work);
    } catch (error) {
      [this.waiting, this.kept.state] = before;
      throw error;
    }
  }

  /** Gives the row's id. */
  insert(stream: string, seq: number, { records, firstTime, lastTime, pinned }: Chunk): number {
    const { records: body, packed } = encodeBody(records.join(), this.#sparing);
    const [id, bytes] = [++this.lastId, Buffer.byteLength(body) + ROW_OVERHEAD];
    this.#file
      .sql('INSERT INTO batch VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)')
      .run(id, stream, seq, records.length, firstTime, lastTime, bytes, Number(pinned), crc32(body), body, packed);
    this.#tally({ records: records.length, bytes }, 1);
    return id;
  }

  /** At most one message's worth; null if there is no such row. A row whose checksum fails becomes a gap: sent, it would block for ever. */
  read([firstId, lastId]: Range): RowRun | null {
    const next = this.#file.sql<Row>('SELECT * FROM batch WHERE id > ? AND id <= ? ORDER BY id LIMIT 1');
    let run: RowRun | null = null;
    let [count, length] = [0, 0];
    for (let row = next.get(firstId - 1, lastId); row; row = next.get(row.id, lastId)) {
      const { id, stream, seq } = row;
      const body = Buffer.isBuffer(row.records) ? row.records : String(row.records);
      if (crc32(body) !== row.crc) {
        this.#giveUp(row, 'corrupt');
        continue;
      }
      if (run && (stream !== run.stream || seq !== run.seq + count || count + row.count > BATCH_RECORDS)) break;
      const decoded = decodeBody({ records: body, packed: row.packed });
      if (run && length + decoded.length > BATCH_LENGTH) break;
      run ??= { stream, seq, rows: [] };
      run.rows.push({ id, records: decoded.records });
      [count, length] = [count + row.count, length + decoded.length];
    }
    return run;
  }

  release(ids: Range): void {
    this.#tally(this.kept.add(ids), -1);
  }

  /** These kept rows wait again. */
  reopen(ranges: Range[]): void {
    this.transaction(() => {
      for (const ids of ranges) this.#tally(this.kept.remove(ids), 1);
      this.kept.save();
    });
  }

  /** Drops kept rows, and then the oldest that wait, until the rest fits. Says whether any of those went. */
  trim(maxBytes: number, reason: string): boolean {
    if (this.bytes > maxBytes && this.kept.state.ids.length > 0)
      this.kept.drop(this.bytes - maxBytes + Math.min(DROP_BYTES, maxBytes / 16));
    const before = this.waiting.records;
    while (this.bytes > maxBytes) {
      const oldest = this.#firstWaiting<Row>('SELECT * FROM batch WHERE NOT pinned');
      if (!oldest) break;
      this.#giveUp(oldest, reason);
    }
    return this.waiting.records < before;
  }

  anyGaps(): boolean {
    return this.#file.sql('SELECT 1 FROM gap LIMIT 1').get() !== undefined;
  }

  takeGaps(time: number, offsetOf: (stream: string) => number): EventRecord[] {
    type Gap = { reason: string; stream: string; first: number; last: number; first_time: number; last_time: number };
    const gaps = this.#file.sql<Gap>('SELECT * FROM gap').all();
    this.#file.sql('DELETE FROM gap').run();
    return gaps.map(({ reason, stream, first, last, first_time, last_time }) => {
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
    if (!grown)
      this.#file.sql('INSERT INTO gap VALUES (?, ?, ?, ?, ?, ?)').run(reason, stream, seq, last, first_time, last_time);
    this.#file.sql('DELETE FROM batch WHERE id = ?').run(id);
    this.#tally({ records: count, bytes }, -1);
  }

  get #waitingIds(): Range[] {
    return withoutRanges([[1, this.lastId]], this.kept.state.ids);
  }

  #firstWaiting<Found>(query: string): Found | undefined {
    for (const ids of this.#waitingIds) {
      const row = this.#file.sql<Found>(`${query} AND id BETWEEN ? AND ? ORDER BY id LIMIT 1`).get(...ids);
      if (row) return row;
    }
    return undefined;
  }

  #tally({ records, bytes }: Totals, sign: 1 | -1): void {
    this.waiting = { records: this.waiting.records + sign * records, bytes: this.waiting.bytes + sign * bytes };
  }
}
