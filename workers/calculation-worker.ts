import type { Calculator } from '../src/calculations/calculator.ts';
import { repeat } from '../src/platform/timing.ts';

const IDLE_MS = 200;
/** So many jobs wait only if messages come faster than they are stored. */
const QUEUED_JOBS = 8;
/** Then a round is followed by a pause of so many times its length. */
const GIVING_WAY = 9;
const LONGEST_PAUSE_MS = 10_000;

/** Readings come first: calculations can catch up later. The result stops it. */
export function startCalculationWorker(
  calculator: Calculator,
  queueDepth: () => Promise<number>,
  onError: (error: unknown) => void,
): () => Promise<unknown> {
  let last = { endedAt: 0, ms: 0 };
  const round = async (): Promise<void> => {
    const start = performance.now();
    const isEarly = start - last.endedAt < Math.min(GIVING_WAY * last.ms, LONGEST_PAUSE_MS);
    if (isEarly && (await queueDepth().catch(() => 0)) >= QUEUED_JOBS) return;
    if (await calculator.round()) last = { endedAt: performance.now(), ms: performance.now() - start };
  };
  return repeat(IDLE_MS, round, onError);
}
