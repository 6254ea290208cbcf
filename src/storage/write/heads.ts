// A transaction adds one chunk to each head that it has readings for, and updates the head's row.

import { MINUTE_MS } from '../../base/duration.ts';
import { prepared, rows, type Transaction } from '../../platform/database.ts';
import { copyInto, listed } from '../../platform/postgres/binary.ts';
import { timeSql } from '../../platform/time-range.ts';
import { type Change, noteChanges } from '../changes.ts';
import type { DueHead } from '../compact/compact.ts';
import { isDue } from '../compact/compactor.ts';
import { HEADS, THEIR_HEADS } from '../keys.ts';
import { writeLogEntry } from '../log.ts';
import { COUNTER, isCounter, type Series, type SeriesKey, type Value } from '../reading.ts';
import { noteNumbers } from '../series.ts';
import { type ClosedHead, Head, type HeadRow } from './head.ts';

/** A device was deleted after its series had been looked up. */
export class Deleted extends Error {
  constructor() {
    super('a device or gateway was deleted');
  }
}

/** An agent counts the readings that it keeps back because they are no news. */
const HELD_BACK = `${COUNTER}heldBack`;

const ROW = 'h.id, h.place, h.chunks, h.uncompacted_bytes AS bytes, h.latest, h.watched';
const BY_ID = `SELECT ${ROW} FROM ${HEADS.sql} ${THEIR_HEADS}`;
const FIRST_HEADS = `SELECT ${ROW}, h.device_id AS device FROM head h WHERE h.device_id = ANY ($1) AND h.place = 0`;

/** A time that a wrong clock has put beyond $10 gives way to one after $11. */
const later = (column: string, ms: string): string =>
  `${column} = CASE WHEN ${column} > ${timeSql('$10')} AND ${ms} > $11
    THEN ${timeSql(ms)} ELSE greatest(${column}, ${timeSql(ms)}) END`;
const CHANGED = listed({
  ...{ device: 'text', head: 'int4', number: 'float8', bytes: 'float8', latest: 'bytea' },
  ...{ due: 'float8', seen: 'float8', counted: 'float8', holds: 'int4' },
} as const);
const UPDATE = `
  UPDATE head h SET chunks = n.number, uncompacted_bytes = n.bytes, latest = coalesce(n.latest, h.latest), due_at = ${timeSql('n.due')},
    ${later('seen_at', 'n.seen')}, ${later('counted_at', 'n.counted')}, holds_back = h.holds_back OR n.holds = 1
  FROM ${CHANGED.sql} n WHERE h.device_id = n.device AND h.id = n.head`;

/** The heads that one transaction writes to. It must hold their lock. */
export class Heads {
  readonly #tx: Transaction;
  readonly #present: number;
  readonly #byId = new Map<number, Head>();
  /** The series that get their first number. */
  readonly #firstNumbers: number[] = [];
  /** A head's readings mostly come in a row. */
  #last: Head | undefined;

  private constructor(tx: Transaction, present: number) {
    [this.#tx, this.#present] = [tx, present];
  }

  /** Readings after `present` will wait for their time. */
  static async of(tx: Transaction, all: Omit<SeriesKey, 'series'>[], present: number): Promise<Heads> {
    const heads = new Heads(tx, present);
    const wanted = new Map(all.filter(({ head }, n) => head !== all[n - 1]?.head).map((one) => [one.head, one]));
    if (wanted.size === 0) return heads;
    const found = await prepared<HeadRow>(tx, BY_ID, ...HEADS.of([...wanted.values()]));
    if (found.length < wanted.size) throw new Deleted();
    for (const row of found) heads.#byId.set(row.id, new Head(wanted.get(row.id)?.device as string, row));
    await heads.#findFirstHeads();
    return heads;
  }

  get all(): Head[] {
    return [...this.#byId.values()];
  }

  get({ head }: SeriesKey): Head {
    if (this.#last?.row.id !== head) this.#last = this.#byId.get(head);
    return this.#last as Head;
  }

  /** `seenAt` is when its series was heard, or 0 if the reading is no sign of life. `deviceSeenAt` is that for its device. */
  add(series: Series, time: number, ord: number, value: Value, seenAt: number, deviceSeenAt = seenAt): void {
    const head = this.get(series);
    const { first } = head;
    if (head.add(series.series, time, ord, value, seenAt, this.#present)) this.#firstNumbers.push(series.series);
    if (!isCounter(series.metric)) first.seenAt = Math.max(first.seenAt, deviceSeenAt);
    else {
      first.countedAt = Math.max(first.countedAt, seenAt);
      first.holdsBack ||= series.metric === HELD_BACK;
    }
  }

  /** Gives those that should be compacted after the commit. */
  async write({ imported = false } = {}): Promise<DueHead[]> {
    const added = this.all.filter(({ hasAdded }) => hasAdded);
    if (added.length === 0) return [];
    const changes: Change[] = [];
    for (const head of added) if (head.row.watched) head.findChanges(changes);
    await noteChanges(this.#tx, changes, !imported);
    const closed = [...new Set(added.concat(added.map(({ first }) => first)))].map((head) => head.close());
    const filled = closed.slice(0, added.length);
    await copyChunks(this.#tx, await writeLogEntry(this.#tx, filled, imported), filled);
    await this.update(closed);
    await noteNumbers(this.#tx, this.#firstNumbers, true);
    return imported ? filled : filled.filter(isDue).map(({ device, head, bytes }) => ({ device, head, bytes }));
  }

  async update(heads: ClosedHead[]): Promise<void> {
    await prepared(this.#tx, UPDATE, ...CHANGED.of(heads), this.#present + MINUTE_MS, this.#present - 5 * MINUTE_MS);
  }

  async #findFirstHeads(): Promise<void> {
    const others = this.all.filter(({ row }) => row.place > 0);
    if (others.length === 0) return;
    const firsts = new Map(this.all.flatMap((head) => (head.row.place === 0 ? [[head.device, head]] : [])));
    const lacking = [...new Set(others.map(({ device }) => device))].filter((device) => !firsts.has(device));
    for (const row of lacking.length > 0
      ? await rows<HeadRow & { device: string }>(this.#tx, FIRST_HEADS, lacking)
      : [])
      firsts.set(row.device, new Head(row.device, row));
    for (const head of others) head.first = firsts.get(head.device) as Head;
  }
}

function copyChunks(tx: Transaction, part: number, heads: ClosedHead[]): Promise<void> {
  const size = heads.reduce((total, { chunk }) => total + (chunk?.bytes.length ?? 0) + 128, 0);
  const target = `partitions.chunk_${part} (device_id, head_id, number, part, first_time, last_time, bytes)`;
  return copyInto(tx, target, size, (writer) => {
    for (const { device, head, number, chunk } of heads) {
      writer.row(7);
      writer.text(device);
      writer.int4(head);
      writer.int8(number);
      writer.int4(part);
      writer.time(chunk?.firstTime);
      writer.time(chunk?.lastTime);
      writer.bytea(chunk?.bytes);
    }
  });
}
