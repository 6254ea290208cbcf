import type { Dispatcher, DispatchJob } from '../src/commands/dispatcher.ts';
import type { JobQueue } from '../src/platform/queues.ts';
import { repeat } from '../src/platform/timing.ts';

const CONCURRENCY = 4;
const SWEEP_MS = 1000;

/** The sweep runs on a timer and not as a repeating job, because it has to outlive an emptied queue. The result stops it. */
export async function startCommandWorker(
  queue: JobQueue<DispatchJob>,
  dispatcher: Dispatcher,
  onError: (error: unknown) => void,
): Promise<() => Promise<void>> {
  await queue.work(CONCURRENCY, ({ device }) => dispatcher.dispatch(device));
  return repeat(SWEEP_MS, () => dispatcher.sweep(), onError);
}
