import type { GatewayRequests } from '../src/devices/gateway-requests.ts';
import type { StoreJob } from '../src/ingest/receive/job.ts';
import { reportLostJobs } from '../src/ingest/recovery/queued-jobs.ts';
import { requestKeptRecords } from '../src/ingest/recovery/resending.ts';
import { Heartbeat, reportUnkept } from '../src/ingest/recovery/rollbacks.ts';
import type { Clock } from '../src/platform/clock.ts';
import type { Database } from '../src/platform/database.ts';
import type { JobQueue } from '../src/platform/queues.ts';
import { repeat } from '../src/platform/timing.ts';

const SWEEP_MS = 1000;

interface RecoveryParts {
  db: Database;
  clock: Clock;
  requests: GatewayRequests;
  storeQueues: JobQueue<StoreJob>[];
  warn(message: string): void;
}

/** Finds what a restore, a failover or the queue has lost, and gets back what gateways still have. The result stops it. */
export function startRecovery(
  { db, clock, requests, storeQueues, warn }: RecoveryParts,
  onError: (error: unknown) => void,
): () => Promise<unknown> {
  const heartbeat = new Heartbeat(db, clock);
  const sweeps = [
    () => heartbeat.beat(),
    () => requestKeptRecords(db, requests),
    () => reportUnkept(db, clock.now()),
    () => reportLostJobs(db, storeQueues, clock.now()),
  ];
  const sweep = async (): Promise<void> => {
    for (const next of sweeps) {
      const loss = await next();
      if (loss) warn(loss);
    }
  };
  return repeat(SWEEP_MS, sweep, onError);
}
