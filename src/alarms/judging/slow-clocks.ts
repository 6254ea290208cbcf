import { LRUCache } from 'lru-cache';
import type { Span } from '../news.ts';
import { LIVE_MS } from './backlogs.ts';

const JITTER_MS = 2000;
const STEADY_MS = 4000;

/** Tells a device whose clock is slow from one that sends its history: its readings are always equally late. */
export class SlowClocks {
  readonly #lags = new LRUCache<number, { ms: number; since: number }>({ max: 100_000 });

  /** Undefined unless the series has kept this lag for a while. */
  lagOf({ series, to }: Span, now: number): number | undefined {
    const ms = now - to;
    if (ms <= LIVE_MS) return undefined;
    const known = this.#lags.get(series);
    if (known && Math.abs(ms - known.ms) <= JITTER_MS) return now - known.since >= STEADY_MS ? ms : undefined;
    this.#lags.set(series, { ms, since: now });
    return undefined;
  }
}
