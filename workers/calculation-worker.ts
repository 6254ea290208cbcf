import type { Calculator } from '../src/calculations/calculator.ts';
import { repeat } from '../src/platform/timing.ts';

const POLL_MS = 50;
/** So many jobs wait only if messages come faster than they are stored. */
const QUEUED_JOBS = 8;
/** A round is followed by a pause of so many times its length, so that the next one is larger and costs less. */
const PAUSE = { usual: 5, givingWay: 12, leastMs: 200, mostMs: 5000 };

/** Readings come first: calculations can catch up later. The result stops it. */
export function startCalculationWorker(
  calculator: Calculator,
  queueDepth: () => Promise<number>,
  onError: (error: unknown) => void,
): () => Promise<unknown> {
  let last = { endedAt: 0, ms: 0, more: false };
  const hasPaused = (times: number): boolean =>
    performance.now() - last.endedAt >= Math.min(Math.max(times * last.ms, PAUSE.leastMs), PAUSE.mostMs);
  const round = async (): Promise<void> => {
    if (!last.more && !hasPaused(PAUSE.usual)) return;
    if (!hasPaused(PAUSE.givingWay) && (await queueDepth().catch(() => 0)) >= QUEUED_JOBS) return;
    const start = performance.now();
    const more = (await calculator.round().catch(onError)) ?? false;
    last = { endedAt: performance.now(), ms: performance.now() - start, more };
  };
  return repeat(POLL_MS, round, onError);
}
