import { type Listened, readListening } from '../../devices/listening.ts';
import type { Sql } from '../../platform/database.ts';
import type { Source } from './sources.ts';

/** From its arrival until a message is in a queue. */
const UNDER_WAY_MS = 500;

/** How far the backend has received and stored what was sent to it, as of one round. */
export class Reception {
  readonly #listened: Record<'agents' | 'others', Listened>;
  readonly #queuedSince: number;

  /** `queuedSince` must have been read before the transaction began, so that all which is older shows in it. */
  static async read(tx: Sql, queuedSince: number): Promise<Reception> {
    return new Reception(await readListening(tx), queuedSince);
  }

  private constructor(listened: Record<'agents' | 'others', Listened>, queuedSince: number) {
    this.#listened = listened;
    this.#queuedSince = queuedSince;
  }

  listened(source: Source | undefined): Listened {
    return this.#listened[source?.agent ? 'agents' : 'others'];
  }

  /** All that has reached the backend before this time is stored. */
  arrivedUntil(source: Source | undefined): number {
    return Math.min(this.#queuedSince, this.listened(source).until) - UNDER_WAY_MS;
  }

  /** The same for the kind of source for which it is the later. */
  arrivedFromAny(): number {
    return Math.min(this.#queuedSince, this.#listened.agents.until) - UNDER_WAY_MS;
  }

  /** When something that was last seen then has been missing for `forMs`. After an outage, it gets time to come back. */
  missedAt(source: Source | undefined, lastSeen: number, forMs: number, leastMs = 0): number {
    const { since, settledAt } = this.listened(source);
    const afterBreak = lastSeen < since ? Math.max(since + leastMs, Math.min(since + forMs, settledAt)) : 0;
    return Math.max(lastSeen + forMs, afterBreak);
  }
}
