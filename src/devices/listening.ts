// Silence means something only while the backend is listening, so its roles keep a record of when they were.

import { DAY_MS } from '../base/duration.ts';
import { iso } from '../base/time.ts';
import type { Clock } from '../platform/clock.ts';
import { BRIEF_MS, type Database, prepared, type Sql } from '../platform/database.ts';
import { repeat, within } from '../platform/timing.ts';

const BEAT_MS = 1000;
/** A longer pause between two beats is a break. */
const BREAK_MS = 4000;

/** The time that devices get to be heard again after a break. */
export const COMEBACK = { timesTheBreak: 10, leastMs: 60_000, mostMs: 31 * DAY_MS };

const BEAT = `
  INSERT INTO listening AS l (role, since, until, settled_at)
  SELECT $1, $2, $3, $2::timestamptz + interval '${COMEBACK.leastMs} ms'
  ON CONFLICT (role) DO UPDATE SET until = excluded.until,
    since = CASE WHEN l.until > excluded.until + interval '1 min' THEN excluded.since ELSE greatest(l.since, excluded.since) END,
    settled_at = CASE WHEN l.until > excluded.until + interval '1 min' THEN excluded.settled_at
      WHEN l.since >= excluded.since THEN l.settled_at
      ELSE greatest(l.settled_at, excluded.settled_at, excluded.since + least(${COMEBACK.timesTheBreak} * (excluded.since - l.until), '${COMEBACK.mostMs} ms')) END`;

/** Notes each second that this role hears devices, while `hears` says so. The result stops it. */
export function keepListening(
  db: Database,
  clock: Clock,
  role: 'ingest' | 'api',
  hears = (): boolean => true,
): () => Promise<void> {
  let latest: { since: number; now: number } | undefined;
  const beat = async (): Promise<void> => {
    const [before, now] = [latest, clock.now()];
    latest = undefined;
    if (!hears()) return;
    const since = before && Math.abs(now - before.now) < BREAK_MS ? before.since : now;
    await within(BRIEF_MS, 'the database', prepared(db, BEAT, role, iso(since), iso(now)));
    latest = { since, now };
  };
  return repeat(BEAT_MS, beat, () => {});
}

/** SQL for whether ingest is listening at that time. The clocks of two processes may be some seconds apart. */
export const isIngestListeningSql = (now: string): string =>
  `EXISTS (SELECT FROM listening WHERE role = 'ingest' AND until > ${now}::timestamptz - interval '${2 * BREAK_MS} ms')`;

export interface Listened {
  since: number;
  until: number;
  settledAt: number;
}

/** For agents, which speak MQTT alone, and for all others, which may also post. */
export async function readListening(sql: Sql): Promise<Record<'agents' | 'others', Listened>> {
  const found = await prepared<{ role: string; since: Date; until: Date; settled_at: Date }>(
    sql,
    'SELECT * FROM listening',
  );
  const together = (roles: typeof found): Listened => ({
    since: Math.max(0, ...roles.map(({ since }) => since.getTime())),
    until: roles.some(({ role }) => role === 'ingest') ? Math.min(...roles.map(({ until }) => until.getTime())) : 0,
    settledAt: Math.max(0, ...roles.map(({ settled_at }) => settled_at.getTime())),
  });
  return { agents: together(found.filter(({ role }) => role === 'ingest')), others: together(found) };
}
