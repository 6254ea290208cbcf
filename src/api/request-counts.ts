import type { FastifyRateLimitStore } from '@fastify/rate-limit';
import { LRUCache } from 'lru-cache';
import { upTo } from '../platform/cache-limit.ts';

/** Counts by the monotonic clock. The plug-in's own store would keep a key refused for as long as the system's was set back. */
export class RequestCounts implements FastifyRateLimitStore {
  readonly #windows = new LRUCache<string, { current: number; end: number }>(upTo(100_000));

  incr(key: string, done: Parameters<FastifyRateLimitStore['incr']>[1], windowMs: number): void {
    const [now, open] = [performance.now(), this.#windows.get(key)];
    const window = open && open.end > now ? open : { current: 0, end: now + windowMs };
    this.#windows.set(key, window);
    done(null, { current: ++window.current, ttl: Math.round(window.end - now) });
  }

  child(): RequestCounts {
    return new RequestCounts();
  }
}
