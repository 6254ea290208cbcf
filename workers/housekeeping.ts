import { announcePresence } from '../src/devices/presence.ts';
import { applyRetention, type RetentionDays } from '../src/history/retention.ts';
import type { Clock } from '../src/platform/clock.ts';
import type { Database } from '../src/platform/database.ts';
import { repeat } from '../src/platform/timing.ts';
import { advanceLatest } from '../src/storage/due-readings.ts';

const PRESENCE_MS = 1000;
const LATEST_MS = 1000;
const RETENTION_MS = 10 * 60_000;

/** The work that no message asks for. The result stops it. */
export function startHousekeeping(
  db: Database,
  clock: Clock,
  retention: RetentionDays,
  onError: (error: unknown) => void,
): () => Promise<unknown> {
  const stops = [
    repeat(PRESENCE_MS, () => announcePresence(db), onError),
    repeat(LATEST_MS, () => advanceLatest(db, clock.present()), onError),
    repeat(RETENTION_MS, () => applyRetention(db, retention, Math.min(clock.now(), clock.proven)), onError),
  ];
  return () => Promise.all(stops.map((stop) => stop()));
}
