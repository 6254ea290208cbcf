import { markAlarmsOf } from '../src/alarms/changed-readings.ts';
import { PresenceAnnouncer } from '../src/devices/presence.ts';
import type { Clock } from '../src/platform/clock.ts';
import type { Database } from '../src/platform/database.ts';
import { repeat } from '../src/platform/timing.ts';
import { dropOverwritten } from '../src/storage/edit/overwrites.ts';
import { trimLog } from '../src/storage/log.ts';
import { advanceLatest } from '../src/storage/write/due-readings.ts';

const PRESENCE_MS = 1000;
const LATEST_MS = 1000;
const OVERWRITES_MS = 1000;
const LOG_MS = 30_000;

/** The work that no message asks for. The result stops it. */
export function startHousekeeping(
  db: Database,
  clock: Clock,
  onError: (error: unknown) => void,
): () => Promise<unknown> {
  const presence = new PresenceAnnouncer(db, clock);
  const stops = [
    repeat(PRESENCE_MS, () => presence.announce(), onError),
    repeat(LATEST_MS, () => advanceLatest(db, clock.present()), onError),
    repeat(OVERWRITES_MS, () => dropOverwritten(db, clock.present(), markAlarmsOf), onError),
    repeat(LOG_MS, () => trimLog(db), onError),
  ];
  return () => Promise.all(stops.map((stop) => stop()));
}
