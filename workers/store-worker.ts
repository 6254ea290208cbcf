import { groupBy } from '../src/base/group-by.ts';
import type { Acknowledger } from '../src/ingest/acknowledger.ts';
import { PACES, type Pace } from '../src/ingest/fair-share.ts';
import { arrivalOf, type StoreJob, unpackJob } from '../src/ingest/job.ts';
import { workOf } from '../src/ingest/message.ts';
import { readDirectMessages, readGatewayMessages } from '../src/ingest/read-messages.ts';
import type { Store } from '../src/ingest/store.ts';
import type { Clock } from '../src/platform/clock.ts';
import type { JobQueue } from '../src/platform/queues.ts';

/** Jobs that run together share transactions, so this also bounds how large those get under load. */
const CONCURRENCY = 48;

/** Each gateway is a source, and all direct devices together are one. */
async function storeJob(store: Store, clock: Clock, pace: Pace, job: StoreJob): Promise<void> {
  const sources = groupBy(unpackJob(job), ({ channel, sender }) => (channel === 'records' ? sender : ''));
  await Promise.all(
    [...sources].map(([gateway, messages]) =>
      store.store(
        pace,
        gateway,
        messages.reduce((total, message) => total + workOf(message), 0),
        () => (gateway ? readGatewayMessages(messages, clock) : readDirectMessages(job.stream, messages, clock)),
      ),
    ),
  );
}

/** Stores each job, and only then tells the gateways. `onLag` hears how long its oldest message had waited. */
export async function startStoreWorker(
  queues: Record<Pace, JobQueue<StoreJob>>,
  store: Store,
  clock: Clock,
  acknowledger: Acknowledger,
  onLag: (ms: number) => void,
): Promise<void> {
  store.on('stored', ({ safe }) => {
    for (const stream of safe) acknowledger.acknowledge(stream);
  });
  for (const pace of PACES) {
    await queues[pace].work(CONCURRENCY, async (job) => {
      await storeJob(store, clock, pace, job);
      onLag(Math.max(0, clock.now() - (arrivalOf(job) ?? clock.now())));
    });
  }
}
