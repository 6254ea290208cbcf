import { LRUCache } from 'lru-cache';
import { upTo } from '../platform/cache-limit.ts';
import { hashOf } from './secrets.ts';

export const THROTTLE_SECONDS = 60;
const FAILURES_ALLOWED = 20;
export const THROTTLED = Symbol('throttled');

/** Stops a source from guessing. What has worked from there before goes on working, so a bad neighbour locks nobody out. */
export class LoginThrottle {
  readonly #failures = new LRUCache<string, number>({
    ...upTo(100_000),
    ttl: THROTTLE_SECONDS * 1000,
    noUpdateTTL: true,
  });
  readonly #trusted = new LRUCache<string, true>(upTo(100_000));

  async attempt<Found>(
    source: string,
    secret: string,
    check: () => Promise<Found | undefined>,
  ): Promise<Found | undefined | typeof THROTTLED> {
    const pair = hashOf(`${source} ${secret}`);
    if ((this.#failures.get(source) ?? 0) >= FAILURES_ALLOWED && !this.#trusted.get(pair)) return THROTTLED;
    const found = await check();
    if (found) this.#trusted.set(pair, true);
    else {
      this.#trusted.delete(pair);
      this.#failures.set(source, (this.#failures.get(source) ?? 0) + 1);
    }
    return found;
  }
}
