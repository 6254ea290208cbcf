import { MINUTE_MS } from '../../base/duration.ts';
import type { Chunk } from '../format/chunk.ts';
import { decodeLatest, type Latest } from '../format/latest.ts';
import type { Value } from '../reading.ts';

export interface HeadRow {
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
  readonly latest: Latest[];
  /** What is added. */
  readonly chunk: Chunk = { lists: [[], [], []], values: [] };
  /** The series that get their first number. */
  readonly firstNumbers: number[] = [];
  /** That of its device which has the presence, in the three fields below. */
  first: Head = this;
  seenAt = 0;
  countedAt = 0;
  holdsBack = false;

  constructor(id: number, device: string, row: HeadRow) {
    this.id = id;
    this.device = device;
    this.row = row;
    this.latest = decodeLatest(row.latest);
  }

  /** When the next reading is due that was stored ahead of its time, or Infinity. */
  get dueAt(): number {
    return this.latest.reduce((soonest, { dueAt }) => Math.min(soonest, dueAt || Infinity), Infinity);
  }

  latestOf(series: number): Latest | undefined {
    for (const latest of this.latest) if (latest.series === series) return latest;
    return undefined;
  }

  /** A reading after `present` waits for its time. `seenAt` is 0 if it is no sign of life. */
  add(series: number, time: number, ord: number, value: Value, seenAt: number, present: number): void {
    const { lists, values } = this.chunk;
    lists[0].push(series);
    lists[1].push(time);
    lists[2].push(ord);
    values.push(value);

    let latest = this.latestOf(series);
    if (!latest) {
      latest = { series, time, ord, value, dueAt: 0, aheadUntil: 0, seenAt, hasNumbers: false };
      this.latest.push(latest);
    }
    if (!latest.hasNumbers && typeof value === 'number') {
      latest.hasNumbers = true;
      this.firstNumbers.push(series);
    }
    // A wrong clock may have put the time at which it was last heard into the future.
    const wasWrong = latest.seenAt > present + MINUTE_MS && seenAt > present - 5 * MINUTE_MS;
    if (seenAt > latest.seenAt || wasWrong) latest.seenAt = seenAt;
    if (time > present) noteAhead(latest, time);
    if (latest.time > present) noteAhead(latest, latest.time);
    // Only a series without a reading whose time has come shows one of the future.
    if (latest.time > present ? time >= latest.time : time > present || (time - latest.time || ord - latest.ord) < 0)
      return;
    latest.time = time;
    latest.ord = ord;
    latest.value = value;
  }
}

function noteAhead(latest: Latest, time: number): void {
  latest.dueAt = Math.min(latest.dueAt || time, time);
  latest.aheadUntil = Math.max(latest.aheadUntil, time);
}
