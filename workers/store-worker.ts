import { groupBy } from '../src/base/group-by.ts';
import { decodeDirectMessages, decodeGatewayMessages } from '../src/ingest/decode/decode.ts';
import { workOf } from '../src/ingest/message.ts';
import { PRIORITIES, type Priority } from '../src/ingest/receive/fair-share.ts';
import { arrivalOf, decodeJob, type StoreJob } from '../src/ingest/receive/job.ts';
import type { Acknowledger } from '../src/ingest/store/acknowledger.ts';
import type { Store } from '../src/ingest/store/store.ts';
import type { Clock } from '../src/platform/clock.ts';
import type { JobQueue } from '../src/platform/queues.ts';

/** Jobs that run together share transactions, so this also bounds how large those get under load. */
const CONCURRENCY = 48;

/** Each gateway is a source, and all direct devices together are one. */
async function storeJob(store: Store, clock: Clock, priority: Priority, job: StoreJob): Promise<void> {
  const sources = groupBy(decodeJob(job), ({ channel, sender }) => (channel === 'records' ? sender : ''));
  await Promise.all(
    [...sources].map(([gateway, messages]) =>
      store.store(
        priority,
        gateway,
        messages.reduce((total, message) => total + workOf(message), 0),
        () => (gateway ? decodeGatewayMessages(messages, clock) : decodeDirectMessages(job.stream, messages, clock)),
      ),
    ),
  );
}

/** Stores each job, and only then tells the gateways. `onLag` hears how long its oldest message had waited. */
export async function startStoreWorker(
  queues: Record<Priority, JobQueue<StoreJob>>,
  store: Store,
  clock: Clock,
  acknowledger: Acknowledger,
  onLag: (ms: number) => void,
): Promise<void> {
  store.on('stored', ({ safe }) => {
    for (const stream of safe) acknowledger.acknowledge(stream);
  });
  for (const priority of PRIORITIES) {
    await queues[priority].work(CONCURRENCY, async (job) => {
      await storeJob(store, clock, priority, job);
      onLag(Math.max(0, clock.now() - (arrivalOf(job) ?? clock.now())));
    });
  }
}
