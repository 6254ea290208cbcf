// A transaction adds one chunk to each head that it has readings for, and updates the head's row.
import { MINUTE_MS } from '../../base/duration.ts';
import { prepared, rows, type Transaction } from '../../platform/database.ts';
import { timeSql } from '../../platform/time-range.ts';
import { arrayOf, copyInto, listedSql } from '../binary.ts';
import type { DueHead } from '../compact/compact.ts';
import { isDue } from '../compact/compactor.ts';
import { encodeChunk } from '../format/chunk.ts';
import { writeLogEntry } from '../log.ts';
import { COUNTER, isCounter, type Series, type SeriesKey, type Value } from '../reading.ts';
import { countMetricsSql } from '../series.ts';
import { Head, type HeadRow } from './head.ts';

/** A device was deleted after its series had been looked up. */
export class Deleted extends Error {
  constructor() {
    super('a device or gateway was deleted');
  }
}

/** An agent counts the readings that it keeps back because they are no news. */
const HELD_BACK = `${COUNTER}heldBack`;

const ROW = 'h.id, h.place, h.chunks, h.uncompacted_bytes AS "uncompactedBytes", h.latest';
const BY_ID = `SELECT ${ROW} FROM ${listedSql({ device: 'text', id: 'int4' })} w JOIN head h ON h.device_id = w.device AND h.id = w.id`;
const FIRST_HEADS = `SELECT ${ROW}, h.device_id AS device FROM head h WHERE h.device_id = ANY ($1) AND h.place = 0`;

/** A time that a wrong clock has put beyond $10 gives way to one after $11. */
const later = (column: string, ms: string): string =>
  `${column} = CASE WHEN ${column} > ${timeSql('$10')} AND ${ms} > $11
    THEN ${timeSql(ms)} ELSE greatest(${column}, ${timeSql(ms)}) END`;
const UPDATE = `
  UPDATE head h SET chunks = n.chunks, uncompacted_bytes = n.bytes, latest = coalesce(n.latest, h.latest), due_at = ${timeSql('n.due')},
    ${later('seen_at', 'n.seen')}, ${later('counted_at', 'n.counted')}, holds_back = h.holds_back OR n.holds = 1
  FROM ${listedSql({
    ...{ device: 'text', id: 'int4', chunks: 'float8', bytes: 'float8', latest: 'bytea' },
    ...{ due: 'float8', seen: 'float8', counted: 'float8', holds: 'int4' },
  } as const)} n WHERE h.device_id = n.device AND h.id = n.id`;
const NOTE_NUMBERS = `WITH changed AS (
  UPDATE series s SET has_numbers = true FROM ${listedSql({ id: 'int4' })} n
  WHERE s.id = n.id AND NOT starts_with(metric, '${COUNTER}') RETURNING metric, has_numbers) ${countMetricsSql('+')}`;

/** The heads that one transaction writes to. It must hold their lock. */
export class Heads {
  readonly #tx: Transaction;
  readonly #present: number;
  readonly #byId = new Map<number, Head>();

  /** A head's readings mostly come in a row. */
  #last: Head | undefined;

  private constructor(tx: Transaction, present: number) {
    [this.#tx, this.#present] = [tx, present];
  }

  /** Readings after `present` will wait for their time. */
  static async of(tx: Transaction, all: Omit<SeriesKey, 'series'>[], present: number): Promise<Heads> {
    const heads = new Heads(tx, present);
    const devices = new Map<number, string>();
    let last = 0;
    for (const { head, device } of all) {
      if (head !== last) devices.set(head, device);
      last = head;
    }
    if (devices.size === 0) return heads;
    const lists = [arrayOf('text', [...devices.values()]), arrayOf('int4', [...devices.keys()])];
    const found = await prepared<HeadRow & { id: number }>(tx, BY_ID, ...lists);
    if (found.length < devices.size) throw new Deleted();
    for (const row of found) heads.#byId.set(row.id, new Head(row.id, devices.get(row.id) as string, row));
    await heads.#findFirstHeads();
    return heads;
  }

  get all(): Head[] {
    return [...this.#byId.values()];
  }

  get({ head }: SeriesKey): Head {
    if (this.#last?.id !== head) this.#last = this.#byId.get(head);
    return this.#last as Head;
  }

  /** `seenAt` is when the device was heard, or 0 if the reading is no sign of life. */
  add(series: Series, time: number, ord: number, value: Value, seenAt: number): void {
    const head = this.get(series);
    const { first } = head;
    head.add(series.series, time, ord, value, seenAt, this.#present);
    if (!isCounter(series.metric)) first.seenAt = Math.max(first.seenAt, seenAt);
    else {
      first.countedAt = Math.max(first.countedAt, seenAt);
      first.holdsBack ||= series.metric === HELD_BACK;
    }
  }

  /** Gives those that should be compacted after the commit. */
  async write({ imported = false } = {}): Promise<DueHead[]> {
    const filled = this.all.filter(({ chunk }) => chunk.values.length > 0);
    if (filled.length === 0) return [];
    const chunks = filled.map(({ chunk }) => encodeChunk(chunk));
    for (const [n, { row }] of filled.entries()) {
      row.chunks++;
      row.uncompactedBytes += (chunks[n] as Buffer).length;
    }
    const entry = filled.map(({ device, id, row }) => ({ device, head: id, number: row.chunks }));
    await copyChunks(this.#tx, await writeLogEntry(this.#tx, entry, imported), filled, chunks);
    await this.update([...new Set(filled.concat(filled.map(({ first }) => first)))]);
    const firstNumbers = filled.flatMap(({ firstNumbers }) => firstNumbers);
    if (firstNumbers.length > 0) await this.#tx.query(NOTE_NUMBERS, [arrayOf('int4', firstNumbers)]);
    return filled
      .map(({ device, id, row }) => ({ device, head: id, chunks: row.chunks, bytes: row.uncompactedBytes }))
      .filter((head) => imported || isDue(head));
  }

  async update(heads: Head[]): Promise<void> {
    const numbers = (type: 'int4' | 'float8', of: (head: Head) => number): Buffer => arrayOf(type, heads.map(of));
    const times = (of: (head: Head) => number): Buffer => numbers('float8', (head) => of(head) || Number.NaN);
    const devices = heads.map(({ device }) => device);
    const latest = heads.map(({ latest }) => latest.encode());
    await prepared(
      this.#tx,
      UPDATE,
      arrayOf('text', devices),
      numbers('int4', ({ id }) => id),
      numbers('float8', ({ row }) => row.chunks),
      numbers('float8', ({ row }) => row.uncompactedBytes),
      arrayOf('bytea', latest),
      times(({ latest }) => latest.dueAt),
      times(({ seenAt }) => seenAt),
      times(({ countedAt }) => countedAt),
      numbers('int4', ({ holdsBack }) => Number(holdsBack)),
      this.#present + MINUTE_MS,
      this.#present - 5 * MINUTE_MS,
    );
  }

  async #findFirstHeads(): Promise<void> {
    const others = this.all.filter(({ row }) => row.place > 0);
    if (others.length === 0) return;
    const firsts = new Map(this.all.flatMap((head) => (head.row.place === 0 ? [[head.device, head]] : [])));
    const lacking = [...new Set(others.map(({ device }) => device))].filter((device) => !firsts.has(device));
    type Row = HeadRow & { id: number; device: string };
    for (const row of lacking.length > 0 ? await rows<Row>(this.#tx, FIRST_HEADS, lacking) : [])
      firsts.set(row.device, new Head(row.id, row.device, row));
    for (const head of others) head.first = firsts.get(head.device) as Head;
  }
}

function copyChunks(tx: Transaction, part: number, heads: Head[], chunks: Buffer[]): Promise<void> {
  const size = chunks.reduce((total, { length }) => total + length + 128, 0);
  const target = `partitions.chunk_${part} (device_id, head_id, number, part, first_time, last_time, bytes)`;
  return copyInto(tx, target, size, (writer) => {
    for (const [n, { device, id, row, chunk }] of heads.entries()) {
      const [, times] = chunk.lists;
      writer.row(7);
      writer.text(device);
      writer.int4(id);
      writer.int8(row.chunks);
      writer.int4(part);
      writer.time(times.reduce((a, b) => Math.min(a, b)));
      writer.time(times.reduce((a, b) => Math.max(a, b)));
      writer.bytea(chunks[n]);
    }
  });
}
