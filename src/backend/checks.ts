import type { Checks } from '../api/health.ts';
import { codeOf } from '../base/errors.ts';
import { BRIEF_MS } from '../platform/database.ts';
import { diskProblem } from '../platform/postgres/cluster.ts';
import type { Services } from './services.ts';

/** A row is written and, since the little memory does not hold the numbers, a file. */
const PROBE = `UPDATE clock SET proven = proven; SET LOCAL work_mem = '64kB'; SELECT count(*) FROM generate_series(1, 10000)`;
/** The server's `temp_file_limit`, which readings do not count against. */
const NO_FILES_ALLOWED = '53400';
/** A job that failed is tried again within this time. */
const FAILURE_COUNTS_MS = 5000;

/** Together they say whether a reading can be stored, which takes more than an answer from each service. */
export function readinessChecks({ settings, db, store, queues, queueDepth, broker }: Services): Checks {
  const checkDisk = (): void => {
    const problem = settings.databaseUrl ? undefined : diskProblem(settings.dataDir);
    if (problem) throw new Error(problem);
  };
  return {
    async database() {
      checkDisk();
      await db
        .transaction((tx) => tx.query(PROBE), BRIEF_MS)
        .catch((failure) => {
          if (codeOf(failure) !== NO_FILES_ALLOWED) throw failure;
        });
      const { error, at = Number.NEGATIVE_INFINITY } = store.failure ?? {};
      // Of a lost connection, the probe knows better.
      if (performance.now() - at < FAILURE_COUNTS_MS && /^(?!08|40|57|E)\w{5}$/.test(codeOf(error))) throw error;
    },
    queue: () => Promise.all([queueDepth(), queues.probe()]),
    ...(broker && { broker: async () => broker.connected || Promise.reject(new Error('not connected')) }),
  };
}
