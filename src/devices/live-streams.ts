import type { ServerResponse } from 'node:http';
import { endsAccessOf } from '../access/end-access.ts';
import type { Caller } from '../api/caller.ts';
import type { Clock } from '../platform/clock.ts';
import type { Sql } from '../platform/database.ts';
import type { BusEvent } from '../platform/events.ts';
import { type Filter, groupingTest, mayPass, needsGroupings } from './live-filter.ts';

/** A reader that is this far behind when more arrives is dropped. */
const MAX_BUFFERED_BYTES = 4 * 1024 * 1024;
/** So are those for whom this many events wait for the database. */
const MAX_WAITING_EVENTS = 200_000;

export interface Stream {
  filter: Filter;
  caller: Caller;
  response: ServerResponse;
}

/** The open streams of one process. */
export class LiveStreams {
  readonly all = new Set<Stream>();
  readonly #db: Sql;
  readonly #clock: Clock;
  #turn: Promise<unknown> = Promise.resolve();
  #waiting = 0;

  constructor(db: Sql, clock: Clock) {
    [this.#db, this.#clock] = [db, clock];
  }

  write({ response, caller: { expiresAt } }: Stream, text: string): void {
    if (response.writableLength > MAX_BUFFERED_BYTES || (expiresAt && +expiresAt <= this.#clock.now()))
      response.destroy();
    else response.write(text);
  }

  endAll(): void {
    for (const { response } of this.all) response.destroy();
  }

  /** Hands each stream its events, in the order of the calls. */
  pass(events: BusEvent[], streams: Iterable<Stream> = this.all): Promise<unknown> {
    const grouped: [Stream, BusEvent[]][] = [];
    const endings = events.filter(({ type }) => type === 'access');
    for (const stream of streams) {
      if (endings.some((event) => endsAccessOf(stream.caller, event))) stream.response.destroy();
      const own = events.filter((event) => mayPass(stream.filter, event));
      if (!needsGroupings(stream.filter)) this.#send(stream, own);
      else if (own.length > 0) grouped.push([stream, own]);
    }
    if (grouped.length === 0) return Promise.resolve();
    const asked = [...new Set(grouped.flatMap(([, own]) => own))];
    this.#waiting += asked.length;
    const sent = this.#turn.then(async () => {
      if (this.#waiting > MAX_WAITING_EVENTS) throw new Error('too many events wait');
      const passes = await groupingTest(this.#db, asked);
      for (const [stream, own] of grouped)
        this.#send(
          stream,
          own.filter((event) => passes(stream.filter, event)),
        );
    });
    this.#turn = sent
      .catch(() => grouped.map(([{ response }]) => response.destroy()))
      .then(() => {
        this.#waiting -= asked.length;
      });
    return this.#turn;
  }

  #send(stream: Stream, events: BusEvent[]): void {
    if (events.length > 0)
      this.write(stream, events.map(({ type, data }) => `event: ${type}\ndata: ${JSON.stringify(data)}\n\n`).join(''));
  }
}
