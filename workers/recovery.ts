import type { Asks } from '../src/devices/asks.ts';
import type { StoreJob } from '../src/ingest/job.ts';
import { reportLostJobs } from '../src/ingest/queued-jobs.ts';
import { askWhatIsKept } from '../src/ingest/resending.ts';
import { Heartbeat, reportUnkept } from '../src/ingest/rollbacks.ts';
import type { Clock } from '../src/platform/clock.ts';
import type { Database } from '../src/platform/database.ts';
import type { JobQueue } from '../src/platform/queues.ts';
import { repeat } from '../src/platform/timing.ts';

const SWEEP_MS = 1000;

interface RecoveryParts {
  db: Database;
  clock: Clock;
  asks: Asks;
  storeQueues: JobQueue<StoreJob>[];
  warn(message: string): void;
}

/** Finds what a restore, a failover or the queue has lost, and gets back what gateways still have. The result stops it. */
export function startRecovery(
  { db, clock, asks, storeQueues, warn }: RecoveryParts,
  onError: (error: unknown) => void,
): () => Promise<unknown> {
  const heartbeat = new Heartbeat(db, clock);
  const sweeps = [
    () => heartbeat.beat(),
    () => askWhatIsKept(db, asks),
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
