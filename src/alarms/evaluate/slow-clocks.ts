import { LRUCache } from 'lru-cache';
import { upTo } from '../../platform/cache-limit.ts';
import type { Span } from '../outbox/outbox.ts';
import { LIVE_MS } from './watermarks.ts';

const STEADY_MS = 4000;

interface Lag {
  /** The readings have been about so late since then. */
  ms: number;
  since: number;
  steadyMs?: number;
}

/** What is left of a known lag after a reading of this age. One may be held up for any time, but none comes early. */
export function lagAfter(lagMs: number | undefined, ageMs: number): number | undefined {
  return lagMs === undefined || ageMs <= LIVE_MS ? undefined : Math.min(lagMs, ageMs);
}

/** Tells a device whose clock is slow from one that sends its history: its readings are always equally late. */
export class SlowClocks {
  readonly #lags = new LRUCache<number, Lag>(upTo(100_000));

  /** Undefined unless the series has kept a lag for a while. */
  lagOf({ series, to }: Pick<Span, 'series' | 'to'>, now: number): number | undefined {
    const ms = now - to;
    if (ms <= LIVE_MS) return void this.#lags.delete(series);
    const known = this.#lags.get(series);
    const lag: Lag = known && Math.abs(ms - known.ms) <= LIVE_MS ? known : { ms, since: now };
    lag.steadyMs = now - lag.since >= STEADY_MS ? ms : lagAfter(known?.steadyMs, ms);
    this.#lags.set(series, lag);
    return lag.steadyMs;
  }
}
