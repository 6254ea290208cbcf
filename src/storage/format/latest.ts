// The latest values of a head's series, which are stored as a chunk with four more lists.
import { MINUTE_MS } from '../../base/duration.ts';
import { AHEAD_ORD, type Value } from '../reading.ts';
import { type Chunk, decodeChunk, encodeChunk } from './chunk.ts';

/** Times that there are none of are 0. */
export interface Latest {
  /** Of its last reading whose time has come, or else of its first. */
  time: number;
  ord: number;
  /** Undefined if its readings have been deleted. */
  value: Value | undefined;
  /** The time of the next reading that was stored ahead of its time. */
  dueAt: number;
  /** No reading of the series is later, nor one that a correction has removed. */
  end: number;
  seenAt: number;
}

const [SERIES, TIME, ORD, DUE_AT, AHEAD_UNTIL, SEEN_AT, HAS_NUMBERS] = [0, 1, 2, 3, 4, 5, 6];

export class LatestValues {
  readonly #lists: Chunk['lists'];
  readonly #values: Value[];

  constructor(bytes: Buffer | null) {
    const chunk: Chunk = bytes ? decodeChunk(bytes) : { lists: [[], [], [], [], [], [], []], values: [] };
    this.#lists = chunk.lists;
    this.#values = chunk.values;
  }

  get series(): number[] {
    return this.#lists[0];
  }

  /** The soonest of all its series. */
  get dueAt(): number {
    return this.#list(DUE_AT).reduce(sooner, 0);
  }

  /** Undefined while it has no series. */
  encode(): Buffer | undefined {
    return this.#values.length > 0 ? encodeChunk({ lists: this.#lists, values: this.#values }) : undefined;
  }

  /** For each of its `series`. */
  ends(): number[] {
    return this.#list(TIME).map((time, place) => Math.max(time, this.#at(AHEAD_UNTIL, place)));
  }

  get(series: number): Latest | undefined {
    const place = this.series.indexOf(series);
    if (place < 0) return undefined;
    const time = this.#at(TIME, place);
    return {
      time,
      ord: this.#at(ORD, place),
      value: this.#isEmpty(place) ? undefined : this.#values[place],
      dueAt: this.#at(DUE_AT, place),
      end: Math.max(time, this.#at(AHEAD_UNTIL, place)),
      seenAt: this.#at(SEEN_AT, place),
    };
  }

  set(series: number, { time, ord, value, dueAt }: Latest): void {
    const place = this.series.indexOf(series);
    if (value !== undefined) this.#replace(place, time, ord, value);
    this.#list(DUE_AT)[place] = dueAt;
  }

  /** Forgets the readings of a series, so that they can be included anew. Says whether it had numbers. */
  clear(series: number, end: number, hasNumbers: boolean): boolean {
    const place = this.#placeOf(series);
    const had = this.#at(HAS_NUMBERS, place) === 1;
    this.#replace(place, 0, AHEAD_ORD, 0);
    this.#list(DUE_AT)[place] = 0;
    this.#list(AHEAD_UNTIL)[place] = end;
    this.#list(HAS_NUMBERS)[place] = Number(hasNumbers);
    return had;
  }

  /** A reading after `present` waits for its time. Says whether it is its series' first number. */
  include(series: number, time: number, ord: number, value: Value, seenAt: number, present: number): boolean {
    const place = this.#placeOf(series);
    if (this.#isEmpty(place)) this.#replace(place, time, ord, value);
    const known = this.#at(TIME, place);
    const heard = this.#at(SEEN_AT, place);
    // A wrong clock may have put the time at which it was last heard into the future.
    if (seenAt > heard || (heard > present + MINUTE_MS && seenAt > present - 5 * MINUTE_MS))
      this.#list(SEEN_AT)[place] = seenAt;
    if (time > present) this.#noteAhead(place, time);
    if (known > present) this.#noteAhead(place, known);
    // Only a series without a reading whose time has come shows one of the future.
    if (known > present ? time < known : time <= present && (time - known || ord - this.#at(ORD, place)) >= 0)
      this.#replace(place, time, ord, value);
    if (typeof value !== 'number' || this.#at(HAS_NUMBERS, place)) return false;
    this.#list(HAS_NUMBERS)[place] = 1;
    return true;
  }

  /** A series that it does not have yet is added as an empty one. */
  #placeOf(series: number): number {
    const place = this.series.indexOf(series);
    if (place >= 0) return place;
    for (const [n, list] of this.#lists.entries()) list.push(n === SERIES ? series : n === ORD ? AHEAD_ORD : 0);
    return this.#values.push(0) - 1;
  }

  /** No reading can have been imported ahead of the time 0. */
  #isEmpty(place: number): boolean {
    return this.#at(TIME, place) === 0 && this.#at(ORD, place) === AHEAD_ORD;
  }

  #list(list: number): number[] {
    return this.#lists[list] as number[];
  }

  #at(list: number, place: number): number {
    return this.#list(list)[place] as number;
  }

  #replace(place: number, time: number, ord: number, value: Value): void {
    this.#list(TIME)[place] = time;
    this.#list(ORD)[place] = ord;
    this.#values[place] = value;
  }

  #noteAhead(place: number, time: number): void {
    this.#list(DUE_AT)[place] = sooner(this.#at(DUE_AT, place), time);
    this.#list(AHEAD_UNTIL)[place] = Math.max(this.#at(AHEAD_UNTIL, place), time);
  }
}

/** Of two times, where 0 is none. */
export const sooner = (a: number, b: number): number => Math.min(a || b, b || a);
