import { performance } from 'node:perf_hooks';
import type { Calculator } from '../src/calculations/calculator.ts';
import { repeat } from '../src/platform/timing.ts';

const POLL_MS = 50;
/** Of the time: what calculations get beside a flood of readings, and what is enough while they keep up. */
const SHARE = { least: 0.08, keepingUp: 0.15 };
const PAUSE_MS = { keepingUp: 200, most: 5000 };

/** Readings come first: the busier this process is between two rounds, the longer it pauses. The result stops it. */
export function startCalculationWorker(
  calculator: Calculator,
  onError: (error: unknown) => void,
): () => Promise<unknown> {
  let last = { ms: 0, more: true, end: performance.eventLoopUtilization() };
  const round = async (): Promise<void> => {
    const { idle, active, utilization } = performance.eventLoopUtilization(last.end);
    const share = Math.max(SHARE.least, Math.min(1 - 3 * utilization, last.more ? 1 : SHARE.keepingUp));
    const pause = Math.max(last.ms / share - last.ms, last.more ? 0 : PAUSE_MS.keepingUp);
    if (idle + active < Math.min(pause, PAUSE_MS.most)) return;
    const start = performance.now();
    const more = (await calculator.round().catch(onError)) ?? false;
    last = { ms: performance.now() - start, more, end: performance.eventLoopUtilization() };
  };
  return repeat(POLL_MS, round, onError);
}
