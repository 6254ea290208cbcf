// The one place that decides how far a device's readings are complete: see docs/concepts/late-data.md.

import type { AlarmState } from './alarm-states.ts';
import { type Backlog, GIVE_UP_MS, INGEST } from './backlogs.ts';
import type { Reception } from './reception.ts';
import { type Source, spoolEmptyUntil } from './sources.ts';

/** A reading is late if it is older than this, beyond what its gateway may keep it for. */
export const LIVE_MS = 10_000;
/** Late readings seldom come alone, so they wait until no more have come for so long. */
const QUIET_MS = 2000;

/** What is stored from `from` on can be evaluated, and nothing more will come from before `until`. */
export interface Watermark {
  /** 0, unless an overdue backlog is passed over for now. */
  from: number;
  until: number;
}

interface Round {
  now: number;
  /** The longest that readings wait. */
  waitMs: number;
  sources: Map<string, Source>;
  backlogs: Map<string, Backlog | undefined>;
  /** Without it, time does not pass in this round. */
  reception: Reception | undefined;
}

export const isLate = (time: number, source: Source | undefined, now: number): boolean =>
  time < now - LIVE_MS - (source?.readingDelayMs ?? 0);

/** Undefined while older readings are still arriving. */
export function watermarkOf(state: AlarmState, round: Round): Watermark | undefined {
  const source = round.sources.get(state.gateway ?? '');
  const backlog =
    round.backlogs.get(state.gateway ?? INGEST) ?? (source?.agent ? undefined : round.backlogs.get(INGEST));
  if (backlog ? !backlog.overdue : isCatchingUp(state, round)) return undefined;
  const from = backlog ? backlog.since - LIVE_MS - (source?.readingDelayMs ?? 0) : 0;
  const { reception, now } = round;
  if (!reception || mayStillDeliver(state, source, reception, now)) return { from, until: 0 };
  const until = Math.max(deliveredUntil(source, backlog, reception), givenUpUntil(source, now));
  return { from, until: Math.min(now, until) - (state.lagMs ?? 0) };
}

function isCatchingUp({ lateAt, waitingSince = 0 }: AlarmState, { now, waitMs }: Round): boolean {
  return lateAt !== undefined && Math.abs(now - lateAt) < QUIET_MS && Math.abs(now - waitingSince) < waitMs;
}

/** By its spool, if it reports that, and else by what has reached the backend. */
function deliveredUntil(source: Source | undefined, backlog: Backlog | undefined, reception: Reception): number {
  const arrived = reception.arrivedUntil(source);
  // A last will renews a status's time, but not its figures.
  if (source?.agent && !source.online) return 0;
  // The spool then tells only of the backlog, which live records overtake.
  if (source?.online && backlog && !backlog.stalled)
    return source.answersRequests ? Math.min(arrived, (source.lastSeen ?? 0) - source.readingDelayMs) : arrived;
  if (source?.answersRequests) return spoolEmptyUntil(source);
  return source?.spool?.records ? Math.min(arrived, spoolEmptyUntil(source)) : arrived;
}

/** A device may have more history to send, or have kept its readings while the backend was away. */
function mayStillDeliver(
  { lateAt = 0, pending }: AlarmState,
  source: Source | undefined,
  reception: Reception,
  now: number,
): boolean {
  if (!pending) return false;
  const arrived = Math.max(reception.arrivedUntil(source), now - GIVE_UP_MS);
  const backSince = reception.listened(source).since;
  const missedIt = !source?.answersRequests && pending.lastAt < backSince;
  return arrived < Math.max(lateAt, missedIt ? backSince : 0) + LIVE_MS;
}

function givenUpUntil(source: Source | undefined, now: number): number {
  if (source?.online !== false) return now - GIVE_UP_MS - (source?.readingDelayMs ?? 0);
  return (source.lastSeen ?? 0) <= now - GIVE_UP_MS ? now - GIVE_UP_MS : 0;
}
