import { setTimeout as sleep } from 'node:timers/promises';
import { iso } from '../base/time.ts';
import type { Database } from '../platform/database.ts';
import type { BusEvent } from '../platform/events.ts';
import { repeat } from '../platform/timing.ts';
import { LogReader, readLogged } from '../storage/log.ts';
import { groupingTest, mayPass, needsGroupings } from './live-filter.ts';
import type { LiveStreams, Stream } from './live-streams.ts';

/** Writers say when there is something new. This only keeps the position fresh. */
const POLL_MS = 10_000;
const PAUSE_MS = 50;

type Name = { device: string; metric?: string };

/** Follows the log for the live streams of one process, and reads only the chunks that one of them wants. */
export class LiveReadings {
  readonly #db: Database;
  readonly #streams: LiveStreams;
  readonly #followers = new Set<Stream>();
  #log = new LogReader();
  #polled: Promise<unknown> = Promise.resolve();
  #isAsked = false;
  #stop: (() => Promise<void>) | undefined;

  constructor(db: Database, streams: LiveStreams) {
    [this.#db, this.#streams] = [db, streams];
  }

  /** It gets all that is committed from now on, until the result is called. */
  async follow(follower: Stream): Promise<() => void> {
    await this.#poll();
    this.#followers.add(follower);
    // A nudge may have come meanwhile.
    this.nudge();
    this.#stop ??= repeat(
      POLL_MS,
      () => this.#poll(),
      () => {},
    );
    return () => {
      this.#followers.delete(follower);
      if (this.#followers.size > 0) return;
      void this.#stop?.();
      this.#stop = undefined;
    };
  }

  /** Call it when the log has grown. */
  nudge(): void {
    if (this.#isAsked || this.#followers.size === 0) return;
    this.#isAsked = true;
    this.#polled = this.#polled.then(async () => {
      await sleep(PAUSE_MS);
      this.#isAsked = false;
    });
    this.#poll().catch(() => {});
  }

  #poll(): Promise<void> {
    const poll = this.#polled.then(() => this.#passOn());
    this.#polled = poll.catch(() => this.#interrupt());
    return poll;
  }

  async #passOn(): Promise<void> {
    const followers = [...this.#followers];
    if (followers.length === 0) this.#log = new LogReader();
    const chunks = await this.#log.chunks(this.#db);
    if (!chunks) return this.#interrupt();
    const wants = await this.#wantedBy(followers, chunks);
    for await (const readings of readLogged(this.#db, chunks.filter(wants), wants)) {
      if (this.#followers.size === 0) return;
      const events = readings.map(
        ({ device, time, metric, value }): BusEvent => ({
          type: 'reading',
          data: { device, time: iso(time), metric, value },
        }),
      );
      await this.#streams.pass(events, followers);
    }
  }

  /** Without a metric, the result says whether any is wanted. */
  async #wantedBy(followers: Stream[], chunks: Name[]): Promise<(name: Name) => boolean> {
    const eventFor = ({ filter }: Stream, { device, metric = filter.metric?.[0] }: Name): BusEvent => ({
      type: 'reading',
      data: { device, metric },
    });
    const grouped = followers.filter(({ filter }) => needsGroupings(filter));
    const doubtful = chunks.filter((name) => grouped.some((one) => mayPass(one.filter, eventFor(one, name))));
    const passes = await groupingTest(
      this.#db,
      doubtful.map(({ device }) => ({ type: 'reading', data: { device } })),
    );
    return (name) => followers.some((one) => [mayPass, passes].every((test) => test(one.filter, eventFor(one, name))));
  }

  #interrupt(): void {
    for (const { response } of this.#followers) response.destroy();
  }
}
