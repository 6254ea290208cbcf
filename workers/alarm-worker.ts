import type { RoundResult } from '../src/alarms/evaluate/alarm-changes.ts';
import type { Evaluator } from '../src/alarms/evaluate/evaluator.ts';
import type { DeliveryJob, Notifier } from '../src/alarms/notify/notifier.ts';
import type { JobQueue } from '../src/platform/queues.ts';
import { repeat } from '../src/platform/timing.ts';

const ROUND_MS = 200;
const SWEEP_MS = 1000;
/** Far more than the operator or any customer has targets, so that there is room for others when all of those are dead. */
const CONCURRENCY = 1000;

/** The sweep finds what is to be tried again, and what the queue has lost. The result stops it. */
export async function startAlarmWorker(
  queue: JobQueue<DeliveryJob>,
  evaluator: Evaluator,
  notifier: Notifier,
  onRound: (result: RoundResult) => void,
  onError: (error: unknown) => void,
): Promise<() => Promise<unknown>> {
  const enqueue = (targets: string[]): Promise<unknown> => Promise.all(targets.map((target) => queue.add({ target })));
  const round = async (): Promise<void> => {
    const result = await evaluator.round();
    if (!result) return;
    onRound(result);
    enqueue(result.targets).catch(onError);
  };
  await queue.work(CONCURRENCY, ({ target }) => notifier.deliver(target));
  const stops = [
    repeat(ROUND_MS, round, onError),
    repeat(SWEEP_MS, () => notifier.dueTargets().then(enqueue), onError),
  ];
  return () => {
    notifier.stop();
    return Promise.all(stops.map((stop) => stop()));
  };
}
