import type { Courier, DeliveryJob } from '../src/alarms/delivery/courier.ts';
import { MAX_TARGETS } from '../src/alarms/delivery/targets.ts';
import type { Judge } from '../src/alarms/judging/judge.ts';
import type { Told } from '../src/alarms/ledger.ts';
import type { JobQueue } from '../src/platform/queues.ts';
import { repeat } from '../src/platform/timing.ts';

const ROUND_MS = 200;
const SWEEP_MS = 1000;
/** So that there is room for the others when all but one are dead. */
const CONCURRENCY = MAX_TARGETS + 8;

/** The sweep finds what is to be tried again, and what the queue has lost. The result stops it. */
export async function startAlarmWorker(
  queue: JobQueue<DeliveryJob>,
  judge: Judge,
  courier: Courier,
  onTold: (told: Told) => void,
  onError: (error: unknown) => void,
): Promise<() => Promise<unknown>> {
  const enqueue = (targets: string[]): Promise<unknown> => Promise.all(targets.map((target) => queue.add({ target })));
  const round = async (): Promise<void> => {
    const told = await judge.round();
    if (!told) return;
    onTold(told);
    enqueue(told.targets).catch(onError);
  };
  await queue.work(CONCURRENCY, ({ target }) => courier.deliver(target));
  const stops = [repeat(ROUND_MS, round, onError), repeat(SWEEP_MS, () => courier.dueTargets().then(enqueue), onError)];
  return () => {
    courier.stop();
    return Promise.all(stops.map((stop) => stop()));
  };
}
