import { type AckMessage, WIRE_VERSION } from '../src/contract/messages.ts';
import { topic } from '../src/contract/topics.ts';
import { rangesByStream } from '../src/ingest/claim.ts';
import type { StoreJob } from '../src/ingest/entries.ts';
import { openJob } from '../src/ingest/open-job.ts';
import type { Store } from '../src/ingest/store.ts';
import type { Broker } from '../src/platform/broker/broker.ts';
import type { JobQueue } from '../src/platform/queues.ts';

/** Jobs that run together share transactions, so this is also how large those get under load. */
const CONCURRENCY = 12;

/** Stores each job, and only then tells the gateways. `onLag` hears how long its oldest message had waited. */
export function startStoreWorker(
  queue: JobQueue<StoreJob>,
  store: Store,
  broker: Broker,
  onLag: (ms: number) => void,
): void {
  queue.work(CONCURRENCY, async (job) => {
    const parcels = openJob(job);
    await store.store(parcels);
    for (const { gateway, stream, ranges } of rangesByStream(parcels)) {
      const ack: AckMessage = { v: WIRE_VERSION, stream, ranges };
      if (gateway) broker.publish(topic('gateway', gateway, 'acks'), JSON.stringify(ack));
    }
    onLag(Date.now() - (job.envelopes[0]?.[3] ?? Date.now()));
  });
}
