import { LRUCache } from 'lru-cache';
import { MINUTE_MS } from '../../base/duration.ts';
import { holesSql } from '../../devices/gateways.ts';
import { upTo } from '../../platform/cache-limit.ts';
import { prepared, type Sql } from '../../platform/database.ts';
import { type Source, spoolEmptyUntil } from './sources.ts';

/** How long a source that does not answer is waited for. */
export const GIVE_UP_MS = 15 * MINUTE_MS;
/** Ingest numbers the messages of direct devices and hubs under this name. */
export const INGEST = '';

/** Older records of a source are still to come. */
export interface Backlog {
  /** When that was first seen. */
  since: number;
  /** Newer readings have waited for it long enough. */
  overdue: boolean;
  /** It does not move, so newer records may be stuck too. */
  stalled: boolean;
}

/** Something seen since a `time` of the backend's clock. Waits count from `tick`, by the monotonic clock. */
interface Seen {
  time: number;
  tick: number;
}

/** What shows that records are missing, since it last changed. */
type Holes = Seen & { text: string; requestedAt: number; givenUp: boolean };

/** The numbers that are neither stored nor given up, as a text that changes with them. */
const HOLES = `
  SELECT owner, md5(string_agg(id || missing::text, '' ORDER BY id)) AS holes FROM (
    SELECT owner, id, ${holesSql('s')} AS missing
    FROM stream s WHERE owner = ANY ($1) AND NOT stored @> int8range(0, upper(stored))) s
  WHERE NOT isempty(missing) GROUP BY 1`;

/** Finds the sources whose record numbers have holes, or who say that they are behind. */
export class Backlogs {
  readonly #holes = new LRUCache<string, Holes>(upTo(100_000));
  readonly #backlogs = new LRUCache<string, Seen>({ ...upTo(100_000), ttl: GIVE_UP_MS, updateAgeOnGet: true });
  readonly #waitMs: number;
  readonly #requestStatus: (gateway: string) => void;

  /** Newer readings wait for a backlog for `waitMs`, or a sixth of that if it does not move. */
  constructor(waitMs: number, requestStatus: (gateway: string) => void) {
    this.#waitMs = waitMs;
    this.#requestStatus = requestStatus;
  }

  /** Each sweep has to look at these, or a backlog that ends while no rule waits would go unnoticed. */
  get gateways(): string[] {
    return [...this.#backlogs.keys()].filter((id) => id !== INGEST);
  }

  /** `leftOver` is the time of the oldest job from before this start, which leaves no hole: each run numbers anew. */
  async find(
    tx: Sql,
    sources: Map<string, Source>,
    now: number,
    leftOver?: number,
  ): Promise<Map<string, Backlog | undefined>> {
    const ids = [INGEST, ...sources.keys()];
    const found = await prepared<{ owner: string; holes: string }>(tx, HOLES, ids);
    const holes = new Map(found.map(({ owner, holes }) => [owner, holes]));
    if (leftOver !== undefined) holes.set(INGEST, `${holes.get(INGEST)} ${leftOver}`);
    const seen = { time: now, tick: performance.now() };
    return new Map(ids.map((id) => [id, this.#backlogOf(id, sources.get(id), holes.get(id), seen)]));
  }

  #backlogOf(id: string, source: Source | undefined, numbers: string | undefined, now: Seen): Backlog | undefined {
    // Records may be stored before the status that reports their backlog.
    const text = numbers ?? (source?.agent && !source.connected ? `${source.statusAt}` : '');
    const known = this.#holes.get(id);
    const holes = known?.text === text ? known : { ...now, text, requestedAt: now.tick, givenUp: !text };
    this.#holes.set(id, holes);
    const unchanged = now.tick - holes.tick > this.#waitMs / 6;
    holes.givenUp ||= numbers ? this.#arePermanent(holes, source, now.tick) : unchanged;
    const behind = source?.spool?.behind && (source.online || now.time - (source.lastSeen ?? 0) <= GIVE_UP_MS);
    if (!behind && holes.givenUp) return void this.#backlogs.delete(id);

    const first = this.#backlogs.get(id) ?? now;
    this.#backlogs.set(id, first);
    // A job that a killed worker had taken does not move either, until another takes it over.
    const stalled = unchanged && !holes.givenUp && id !== INGEST;
    return { since: first.time, overdue: (stalled && !behind) || now.tick - first.tick > this.#waitMs, stalled };
  }

  /** An agent that may still have the records is asked. */
  #arePermanent(holes: Holes, source: Source | undefined, tick: number): boolean {
    if (tick - holes.tick <= this.#waitMs) return false;
    if (!source?.answersRequests || tick - holes.tick > GIVE_UP_MS) return true;
    // A last will renews a status's time, but not its figures.
    if (!source.online) return false;
    if (spoolEmptyUntil(source) > holes.time) return true;
    if (tick - holes.requestedAt > this.#waitMs) {
      holes.requestedAt = tick;
      this.#requestStatus(source.id);
    }
    return false;
  }
}
