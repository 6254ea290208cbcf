import { LRUCache } from 'lru-cache';
import { upTo } from '../../platform/cache-limit.ts';
import type { Span } from '../news.ts';
import { LIVE_MS } from './backlogs.ts';

const STEADY_MS = 4000;

interface Lag {
  /** Of the latest reading, and since when they have been about so late. */
  ms: number;
  since: number;
  steadyMs?: number;
}

/** Tells a device whose clock is slow from one that sends its history: its readings are always equally late. */
export class SlowClocks {
  readonly #lags = new LRUCache<number, Lag>(upTo(100_000));

  /** Undefined unless the series has kept a lag for a while. */
  lagOf({ series, to }: Pick<Span, 'series' | 'to'>, now: number): number | undefined {
    const ms = now - to;
    if (ms <= LIVE_MS) return void this.#lags.delete(series);
    const known = this.#lags.get(series);
    const lag: Lag = { ms, since: known && Math.abs(ms - known.ms) <= LIVE_MS ? known.since : now };
    if (now - lag.since >= STEADY_MS) lag.steadyMs = ms;
    // A reading may be held up for any time, on its way or in the backend, but none comes early.
    else if (known?.steadyMs !== undefined) lag.steadyMs = Math.min(known.steadyMs, ms);
    this.#lags.set(series, lag);
    return lag.steadyMs;
  }
}
