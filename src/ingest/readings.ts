import { type Columns, noColumns, push } from '../storage/columns.ts';
import { ECHO_MS } from '../storage/read/stored-near.ts';
import type { Reading, Series, Value } from '../storage/reading.ts';
import type { Heads } from '../storage/write/heads.ts';

/** The id that a direct device gave a message. All that the message holds shares one such object. */
export interface MessageId {
  device: string;
  id: string;
}

/** What tells a repeat from the original. */
export interface Numbered {
  /** The record or message it came from. */
  seq: number;
  messageId?: MessageId;
}

export type ReceivedReading = Reading & Numbered & { seenAt: number };

const PARTS = ['name', 'time', 'number', 'ord', 'seenAt', 'seq'] as const;
const NONE = new Float64Array(0);

/**
 * The readings of a batch, as columns outside the heap, where the garbage collector need not copy them. An object for
 * each is made only where one is asked for, which is rare.
 */
export class Readings {
  /** Each is that of some reading. One may come more than once. */
  readonly names: Series[] = [];
  /** These three end with the last reading that has one. */
  readonly messageIds: (MessageId | undefined)[] = [];
  readonly owns: Reading['own'][] = [];
  readonly #texts: (string | undefined)[] = [];
  readonly #columns = { name: NONE, time: NONE, number: NONE, ord: NONE, seenAt: NONE, seq: NONE };
  #length = 0;

  static of(readings: ReceivedReading[]): Readings {
    const list = new Readings();
    list.reserve(readings.length);
    for (const reading of readings) list.add(reading);
    return list;
  }

  get length(): number {
    return this.#length;
  }

  /** Makes room for so many more. */
  reserve(more: number): void {
    const room = this.#length + more;
    if (room <= this.#columns.time.length) return;
    const all = new Float64Array(PARTS.length * room);
    for (const [place, part] of PARTS.entries()) {
      all.set(this.#columns[part], place * room);
      this.#columns[part] = all.subarray(place * room, (place + 1) * room);
    }
  }

  add({ device, metric, series, head, time, value, ord, seenAt, seq, messageId, own }: ReceivedReading): void {
    this.addNamed(this.names.push({ device, metric, series, head }) - 1, time, value, ord, seenAt, seq);
    this.identifyLast(messageId, own);
  }

  /** Says what would tell a repeat of the reading that was added last. */
  identifyLast(messageId: MessageId | undefined, own: Reading['own']): void {
    if (messageId) this.messageIds[this.#length - 1] = messageId;
    if (own) this.owns[this.#length - 1] = own;
  }

  /** `name` is a place in `names`. */
  addNamed(name: number, time: number, value: Value, ord: number, seenAt: number, seq: number): void {
    const columns = this.#columns;
    if (this.#length === columns.time.length) this.reserve(3 * this.#length + 16);
    const place = this.#length++;
    columns.name[place] = name;
    columns.time[place] = time;
    columns.ord[place] = ord;
    columns.seenAt[place] = seenAt;
    columns.seq[place] = seq;
    if (typeof value === 'number') columns.number[place] = value;
    else this.#texts[place] = value;
  }

  /** The result takes back all that is added from now on. */
  mark(): () => void {
    const [names, length] = [this.names.length, this.#length];
    return () => {
      [this.names.length, this.#length] = [names, length];
      for (const list of [this.messageIds, this.owns, this.#texts]) list.length = Math.min(list.length, length);
    };
  }

  all(): ReceivedReading[] {
    const { name, time, ord, seenAt, seq } = this.#columns;
    return Array.from({ length: this.#length }, (_, place) => {
      const { device, metric, series, head } = this.names[name[place] as number] as Series;
      return {
        device,
        metric,
        series,
        head,
        time: time[place] as number,
        value: this.#valueAt(place),
        ord: ord[place] as number,
        seenAt: seenAt[place] as number,
        seq: seq[place] as number,
        messageId: this.messageIds[place],
        own: this.owns[place],
      };
    });
  }

  /** Adds the devices that have a reading with a time of its own, which is not later than all of its series. */
  findLate(heads: Heads, devices: Set<string>): void {
    const { name, time } = this.#columns;
    for (let place = 0; place < this.owns.length; place++) {
      const series = this.names[name[place] as number] as Series;
      const own = this.owns[place];
      if (own && heads.get(series).expect(series.series, time[place] as number) <= (own.echo ? ECHO_MS : 0))
        devices.add(series.device);
    }
  }

  addTo(heads: Heads): void {
    const { name, time, ord, seenAt } = this.#columns;
    for (let place = 0; place < this.#length; place++) {
      const series = this.names[name[place] as number] as Series;
      heads.add(series, time[place] as number, ord[place] as number, this.#valueAt(place), seenAt[place] as number);
    }
  }

  /** Sorts those of some metrics by their series. */
  gather(isWanted: (metric: string) => boolean, into: Map<number, Columns>): void {
    const { name, time, ord } = this.#columns;
    const targets = this.names.map(({ series, metric }) =>
      isWanted(metric) ? (into.get(series) ?? into.set(series, noColumns()).get(series)) : undefined,
    );
    for (let place = 0; place < this.#length; place++) {
      const target = targets[name[place] as number];
      if (target) push(target, time[place] as number, ord[place] as number, this.#valueAt(place));
    }
  }

  #valueAt(place: number): Value {
    return (place < this.#texts.length ? this.#texts[place] : undefined) ?? (this.#columns.number[place] as number);
  }
}
