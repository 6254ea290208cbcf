import type { Change } from '../changes.ts';
import { type Chunk, encodeChunk } from '../format/chunk.ts';
import { LatestValues } from '../format/latest.ts';
import type { Value } from '../reading.ts';

export interface HeadRow {
  id: number;
  /** Among the heads of its device. The first has the device's presence. */
  place: number;
  /** The number of its last chunk. */
  chunks: number;
  /** Of its uncompacted chunks. */
  bytes: number;
  latest: Buffer | null;
  /** The series whose changes are noted. */
  watched: number[] | null;
}

/** A head as it is written, with its new chunk if it has one. Times that there are none of are NaN. */
export interface ClosedHead extends Record<'head' | 'number' | 'bytes' | 'due' | 'seen' | 'counted' | 'holds', number> {
  device: string;
  latest: Buffer | undefined;
  chunk: { bytes: Buffer; firstTime: number; lastTime: number } | undefined;
}

/**
 * Some series of one device, while a transaction adds to them. Their values are unpacked as late and packed as early as
 * can be, since the garbage collector copies all that is held while the database is at work.
 */
export class Head {
  readonly device: string;
  readonly row: HeadRow;
  /** That of its device which has the presence, in the three fields below. */
  first: Head = this;
  seenAt = 0;
  countedAt = 0;
  holdsBack = false;
  #latest: LatestValues | undefined;
  #added: Chunk | undefined;
  #expected: number[] | undefined;

  constructor(device: string, row: HeadRow) {
    this.device = device;
    this.row = row;
  }

  get latest(): LatestValues {
    this.#latest ??= new LatestValues(this.row.latest);
    return this.#latest;
  }

  get hasAdded(): boolean {
    return this.#added !== undefined;
  }

  /** Gives by how much a time is later than all of its series, stored or expected before; 0 if nothing is stored. */
  expect(series: number, time: number): number {
    const place = this.latest.series.indexOf(series);
    if (place < 0) return 0;
    this.#expected ??= this.latest.ends();
    const end = this.#expected[place] as number;
    this.#expected[place] = Math.max(end, time);
    return time - end;
  }

  /** A reading after `present` waits for its time. Says whether it is its series' first number. */
  add(series: number, time: number, ord: number, value: Value, seenAt: number, present: number): boolean {
    this.#added ??= { lists: [[], [], []], values: [] };
    const { lists, values } = this.#added;
    lists[0].push(series);
    lists[1].push(time);
    lists[2].push(ord);
    values.push(value);
    return this.latest.include(series, time, ord, value, seenAt, present);
  }

  /** Adds where its watched series have got readings. */
  findChanges(into: Change[]): void {
    const [all = [], times = []] = this.#added?.lists ?? [];
    for (const series of this.row.watched ?? []) {
      const change = { series, first: Infinity, last: -Infinity };
      for (let place = 0; place < all.length; place++) {
        if (all[place] !== series) continue;
        change.first = Math.min(change.first, times[place] as number);
        change.last = Math.max(change.last, times[place] as number);
      }
      if (change.first <= change.last) into.push(change);
    }
  }

  close(): ClosedHead {
    const [added, { device, row, latest }] = [this.#added, this];
    const chunk = added && {
      bytes: encodeChunk(added),
      firstTime: added.lists[1].reduce((a, b) => Math.min(a, b)),
      lastTime: added.lists[1].reduce((a, b) => Math.max(a, b)),
    };
    this.#latest = this.#added = this.#expected = undefined;
    return {
      device,
      head: row.id,
      number: row.chunks + (chunk ? 1 : 0),
      bytes: row.bytes + (chunk?.bytes.length ?? 0),
      latest: latest.encode(),
      due: latest.dueAt || Number.NaN,
      seen: this.seenAt || Number.NaN,
      counted: this.countedAt || Number.NaN,
      holds: Number(this.holdsBack),
      chunk,
    };
  }
}
