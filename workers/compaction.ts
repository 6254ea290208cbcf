import type { Logger } from 'pino';
import { applyRetention } from '../src/history/retention.ts';
import type { Clock } from '../src/platform/clock.ts';
import type { Database } from '../src/platform/database.ts';
import type { Settings } from '../src/platform/settings.ts';
import { repeat } from '../src/platform/timing.ts';
import type { Progress } from '../src/storage/compact/compact.ts';
import { isTimeToRotate, rotate } from '../src/storage/compact/partitions.ts';
import { fitPeriods } from '../src/storage/compact/periods.ts';
import { deleteBuried } from '../src/storage/compact/remove.ts';
import { isUpgraded, upgrade } from '../src/storage/compact/upgrade.ts';

const ROUND_MS = 15_000;
const RETENTION_MS = 10 * 60_000;
const PROGRESS_MS = 10_000;

interface CompactionParts {
  db: Database;
  clock: Clock;
  settings: Settings;
  log: Logger;
  warn(message: string): void;
}

/** The work on stored readings that no writer does. The result stops it. */
export function startCompaction(
  { db, clock, settings, log, warn }: CompactionParts,
  onError: (error: unknown) => void,
): () => Promise<unknown> {
  const stopping = new AbortController();
  const goOn: Progress = () => stopping.signal.throwIfAborted();
  const complain = (error: unknown): void => (stopping.signal.aborted ? undefined : onError(error));

  const turn = async (): Promise<void> => {
    await deleteBuried(db);
    if (!(await isTimeToRotate(db, settings.waits.partition))) return;
    if (await rotate(db, goOn)) await fitPeriods(db);
    else warn('a long transaction, such as a backup, keeps the room of compacted readings from being freed');
  };

  async function moveOldReadings(): Promise<boolean> {
    if (await isUpgraded(db)) return true;
    log.info("moving the previous release's readings; all can be read meanwhile");
    let [moved, toldAt] = [0, performance.now()];
    const done = await upgrade(db, (readings, month) => {
      goOn(readings);
      moved += readings;
      if (performance.now() - toldAt < PROGRESS_MS) return;
      toldAt = performance.now();
      log.info(`${moved} readings moved, going back in time; now in ${month}`);
    });
    if (done) log.info(`all of the previous release's readings are moved`);
    return done;
  }

  let lastAt: number | undefined;
  let retainedAt = Number.NEGATIVE_INFINITY;
  const retain = async (): Promise<void> => {
    if (performance.now() - retainedAt < RETENTION_MS || !(await moveOldReadings())) return;
    const now = Math.min(clock.now(), clock.proven);
    retainedAt = performance.now();
    await applyRetention(db, settings.retentionDays, now, { lastAt, onProgress: goOn });
    lastAt = now;
  };

  const stops = [turn, retain].map((work) => repeat(Math.min(ROUND_MS, settings.waits.partition), work, complain));
  return () => {
    stopping.abort();
    return Promise.all(stops.map((stop) => stop()));
  };
}
