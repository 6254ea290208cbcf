import { RULE_COMMANDS } from '../src/alarms/act/run-actions.ts';
import { BATCHES } from '../src/commands/batches/batch-runner.ts';
import type { Dispatcher, DispatchJob } from '../src/commands/dispatcher.ts';
import { runTask } from '../src/commands/tasks.ts';
import type { Clock } from '../src/platform/clock.ts';
import type { Database } from '../src/platform/database.ts';
import type { JobQueue } from '../src/platform/queues.ts';
import { repeat } from '../src/platform/timing.ts';
import { SCHEDULES } from '../src/schedules/fire.ts';

const CONCURRENCY = 4;
const SWEEP_MS = 1000;
const TASK_MS = 200;

/** Only a command by hand has a job. All else runs on timers, because it has to outlive an emptied queue. The result stops it. */
export async function startCommandWorker(
  { db, clock, commandQueue }: { db: Database; clock: Clock; commandQueue: JobQueue<DispatchJob> },
  dispatcher: Dispatcher,
  onError: (error: unknown) => void,
): Promise<() => Promise<unknown>> {
  await commandQueue.work(CONCURRENCY, ({ device }) => dispatcher.dispatch([device]));
  const stops = [
    repeat(SWEEP_MS, () => dispatcher.sweep(), onError),
    ...[BATCHES, SCHEDULES, RULE_COMMANDS].map((task) =>
      repeat(TASK_MS, () => runTask(task, db, clock, dispatcher), onError),
    ),
  ];
  return () => Promise.all(stops.map((stop) => stop()));
}
