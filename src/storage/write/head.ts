import type { Chunk } from '../format/chunk.ts';
import { LatestValues } from '../format/latest.ts';
import type { Value } from '../reading.ts';

export interface HeadRow {
  id: number;
  /** Among the heads of its device. The first has the device's presence. */
  place: number;
  /** The number of its last chunk. */
  chunks: number;
  uncompactedBytes: number;
  latest: Buffer | null;
}

/** Some series of one device, while a transaction adds to them. */
export class Head {
  readonly id: number;
  readonly device: string;
  readonly row: HeadRow;
  readonly latest: LatestValues;
  /** What is added. */
  readonly chunk: Chunk = { lists: [[], [], []], values: [] };
  /** The series that get their first number. */
  readonly firstNumbers: number[] = [];
  /** That of its device which has the presence, in the three fields below. */
  first: Head = this;
  seenAt = 0;
  countedAt = 0;
  holdsBack = false;
  #expected: number[] | undefined;

  constructor(device: string, row: HeadRow) {
    this.id = row.id;
    this.device = device;
    this.row = row;
    this.latest = new LatestValues(row.latest);
  }

  /** No reading of the series is later than this. */
  endOf(series: number): number {
    return this.latest.get(series)?.end ?? -Infinity;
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

  /** A reading after `present` waits for its time. `seenAt` is 0 if it is no sign of life. */
  add(series: number, time: number, ord: number, value: Value, seenAt: number, present: number): void {
    const { lists, values } = this.chunk;
    lists[0].push(series);
    lists[1].push(time);
    lists[2].push(ord);
    values.push(value);
    if (this.latest.include(series, time, ord, value, seenAt, present)) this.firstNumbers.push(series);
  }
}
