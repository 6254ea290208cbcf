import type { KeptStream, Range } from '../../src/contract/messages.ts';
import { mergeRanges, rangeWith, withoutRange, withoutRanges } from '../../src/contract/ranges.ts';
import type { RecordList } from '../../src/contract/wire2/encode.ts';
import { CHUNK_RECORDS } from '../spool/pending.ts';
import type { Spool } from '../spool/spool.ts';

/** Records that can go in one message, or fewer of them. */
export interface Draft extends RecordList {
  /** The places of its first so many records. */
  placesOf(count: number): Range;
}

/** Each is a hole in the stream at the backend, for good if the spool overflows first. */
const MAX_RANGES = 64;
const MAX_OVERTAKING = 1000;

/** A record's place is its row's id and its index there, as one number. */
const placesOfRows = ([first, last]: Range): Range => [first * CHUNK_RECORDS, (last + 1) * CHUNK_RECORDS - 1];
const placesOfRow = (id: number): Range => placesOfRows([id, id]);
const rowOf = (place: number): number => Math.floor(place / CHUNK_RECORDS);

/** Knows which records of the spool are still to be sent, and with which priority: as live ones, or as the backlog before those. */
export class Outbox {
  readonly #spool: Spool;
  #unsent: Range[] = [];
  #acknowledged: Range[] = [];
  #overtaking: Range[] = [];
  /** The first place of the live records, of what still gathers, and beyond the spool. */
  #live = 0;
  #gathering = 0;
  #end = 0;

  constructor(spool: Spool) {
    this.#spool = spool;
    this.grow([]);
    for (const ids of spool.keptRows) this.take(placesOfRows(ids));
  }

  /** Takes in the rows that were committed meanwhile. They gather. */
  grow(overtakingIds: number[]): void {
    const [, last] = placesOfRow(this.#spool.lastId);
    if (last >= this.#end) this.putBack([this.#end, last]);
    this.#end = last + 1;
    if (overtakingIds.length > 0)
      this.#overtaking = [...this.#overtaking, ...overtakingIds.map(placesOfRow)].slice(-MAX_OVERTAKING);
  }

  get anyUnsent(): boolean {
    return this.#spool.state().records > 0;
  }

  endGathering(): void {
    this.#gathering = this.#end;
  }

  /** Makes a backlog of all that there is. */
  restart(): void {
    this.#live = this.#gathering = this.#end;
  }

  /** Makes a backlog of the live records but for its newest row, so that what comes next need not wait for it. */
  demote(): void {
    if (this.#unsent.length < MAX_RANGES) this.#live = Math.max(this.#live, this.#gathering - CHUNK_RECORDS);
  }

  /** The first unsent places of a priority. */
  next(priority: 'live' | 'backlog'): Range | undefined {
    return this.#firstWithin(priority === 'live' ? [this.#live, this.#gathering - 1] : [0, this.#live - 1]);
  }

  nextOvertaking(): Range | undefined {
    const places = this.#overtaking.find((row) => this.#firstWithin(row));
    return places && this.#firstWithin(places);
  }

  /** Null if those records are gone, which settles their places; undefined if the disk does not say. */
  read([from, to]: Range): Draft | null | undefined {
    const run = this.#spool.read([rowOf(from), rowOf(to)]);
    if (run === null) {
      this.take([from, to]);
      this.#settle([from, to]);
    }
    if (!run) return run;
    const { stream, clockOffset, rows } = run;
    const places = rows.flatMap(({ id, records }) => records.map((_, index) => id * CHUNK_RECORDS + index));
    const [start, end] = [places.findIndex((place) => place >= from), places.findLastIndex((place) => place <= to) + 1];
    const [, lastOfRows] = placesOfRow(rowOf(places.at(-1) ?? 0));
    return {
      stream,
      clockOffset,
      seq: run.seq + start,
      records: rows.flatMap(({ records }) => records).slice(start, end),
      // Up to the next record, so that the places of neighbours join.
      placesOf: (count) => [from, Math.min(to, (places[start + count] ?? lastOfRows + 1) - 1)],
    };
  }

  take(places: Range): void {
    this.#unsent = withoutRange(this.#unsent, places);
  }

  putBack(places: Range): void {
    this.#unsent = mergeRanges([...this.#unsent, places]);
  }

  /** Makes a backlog of these acknowledged records, as far as the spool has them. Says whether it has any. */
  reopen(missing: KeptStream[]): boolean {
    const reopened = this.#spool.reopen(missing).map(placesOfRows);
    if (reopened.length === 0) return false;
    this.#acknowledged = withoutRanges(this.#acknowledged, reopened);
    this.#unsent = mergeRanges([...this.#unsent, ...reopened]);
    this.restart();
    return true;
  }

  /** A row is released once all its records are acknowledged. */
  acknowledge(places: Range): void {
    const [from, to] = this.#settle(places);
    const [first, last] = [Math.ceil(from / CHUNK_RECORDS), rowOf(to + 1) - 1];
    if (first <= last) this.#spool.release([first, last]);
  }

  /** Gives all the settled places around these. */
  #settle(places: Range): Range {
    this.#acknowledged = mergeRanges([...this.#acknowledged, places]);
    const [from, to] = rangeWith(this.#acknowledged, places[0]) as Range;
    this.#overtaking = this.#overtaking.filter(([first, last]) => first < from || last > to);
    return [from, to];
  }

  #firstWithin([from, to]: Range): Range | undefined {
    const found = this.#unsent.find(([, last]) => last >= from);
    return found && from <= to && found[0] <= to ? [Math.max(found[0], from), Math.min(found[1], to)] : undefined;
  }
}
