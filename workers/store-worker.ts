import { type AckMessage, WIRE_VERSION } from '../src/contract/messages.ts';
import { topic } from '../src/contract/topics.ts';
import { rangesByStream, type StreamRanges } from '../src/ingest/claim.ts';
import { type StoreJob, sizeOf } from '../src/ingest/job.ts';
import { openJob } from '../src/ingest/open-job.ts';
import type { Store } from '../src/ingest/store.ts';
import type { Broker } from '../src/platform/broker/broker.ts';
import type { JobQueue } from '../src/platform/queues.ts';

/** Jobs that run together share transactions, so this is also how large those get under load. */
const CONCURRENCY = 32;
/** Bytes of a message for each entry, roughly. */
const ENTRY_BYTES = 36;

/** Stores each job, and only then tells the gateways. `onLag` hears how long its oldest message had waited. */
export function startStoreWorker(
  queue: JobQueue<StoreJob>,
  store: Store,
  broker: Broker,
  onLag: (ms: number) => void,
): void {
  queue.work(CONCURRENCY, async (job) => {
    let stored: StreamRanges[] = [];
    await store.store(
      () => {
        const parcels = openJob(job);
        stored = rangesByStream(parcels);
        return parcels;
      },
      Math.ceil(sizeOf(job) / ENTRY_BYTES),
    );
    for (const { gateway, stream, ranges } of stored) {
      const ack: AckMessage = { v: WIRE_VERSION, stream, ranges };
      if (gateway) broker.publish(topic('gateway', gateway, 'acks'), JSON.stringify(ack));
    }
    onLag(Date.now() - (job.envelopes[0]?.[3] ?? Date.now()));
  });
}
