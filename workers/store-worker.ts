import { type AckMessage, WIRE_VERSION } from '../src/contract/messages.ts';
import { topic } from '../src/contract/topics.ts';
import { rangesByStream, type StreamRanges } from '../src/ingest/claim.ts';
import type { Parcel, Share } from '../src/ingest/entries.ts';
import type { StoreJob } from '../src/ingest/job.ts';
import { sharesOf } from '../src/ingest/open-job.ts';
import type { Store } from '../src/ingest/store.ts';
import type { Broker } from '../src/platform/broker/broker.ts';
import type { JobQueue } from '../src/platform/queues.ts';

/** Jobs that run together share transactions, so this also bounds how large those get under load. */
const CONCURRENCY = 48;

/** Stores each job, and only then tells the gateways. `onLag` hears how long its oldest message had waited. */
export function startStoreWorker(
  queue: JobQueue<StoreJob>,
  store: Store,
  broker: Broker,
  onLag: (ms: number) => void,
): Promise<void> {
  const storeShare = async (share: Share): Promise<void> => {
    let stored: StreamRanges[] = [];
    const open = (): Parcel[] => {
      const parcels = share.open();
      stored = rangesByStream(parcels);
      return parcels;
    };
    await store.store({ ...share, open });
    for (const { gateway, stream, ranges } of stored) {
      const ack: AckMessage = { v: WIRE_VERSION, stream, ranges };
      if (gateway) broker.publish(topic('gateway', gateway, 'acks'), JSON.stringify(ack));
    }
  };
  return queue.work(CONCURRENCY, async (job) => {
    await Promise.all(sharesOf(job).map(storeShare));
    onLag(Date.now() - (job.envelopes[0]?.[3] ?? Date.now()));
  });
}
