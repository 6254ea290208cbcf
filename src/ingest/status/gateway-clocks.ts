import { DAY_MS, describeDuration } from '../../base/duration.ts';
import type { StatusMessage } from '../../contract/messages.ts';
import { CLOSE_MS, type Clock, close } from '../../platform/clock.ts';

export interface TimeAnswer {
  /** What the gateway is told. Told nothing, it keeps its records in the spool. */
  now: number | undefined;
  /** Why that is not the backend's time. */
  doubt?: string;
}

/** Beyond this, a gateway's clock is wrong whatever else is. */
const FARTHEST_MS = 50 * 365 * DAY_MS;

/**
 * The time that a gateway is told shifts all its records for good, so it is the backend's only where more than
 * the backend's clock says so. `wasRight` says that this gateway's clock agreed with it when it was last known.
 */
export function answerTime(clock: Clock, { time: shown, clockSkewMs }: StatusMessage, wasRight: boolean): TimeAnswer {
  const now = clock.now();
  if (shown === undefined) return { now };
  if (close(shown, now)) {
    clock.confirm();
    return { now };
  }
  const doubt = (own: number, outcome: string): string =>
    `its clock is ${describeDuration(own - now)} ${own > now ? 'ahead of' : 'behind'} the backend's, which may be the wrong one; ${outcome}`;
  const keep = (own: number): TimeAnswer =>
    own < 0 || own > Math.max(now, clock.proven) + FARTHEST_MS
      ? { now }
      : { now: Math.round(own), doubt: doubt(own, 'it keeps its own time') };

  if (clockSkewMs !== undefined) {
    // It was told the time before, and has carried it on by its monotonic clock.
    const carried = shown - clockSkewMs;
    if (close(carried, now)) return { now };
    return clock.unsettled || close(carried, shown) ? keep(carried) : { now };
  }
  if (clock.supports(shown)) return keep(shown);
  const believable = wasRight && shown >= clock.proven - CLOSE_MS;
  return clock.contested || (clock.unsettled && believable)
    ? { now: undefined, doubt: doubt(shown, 'its records wait in its spool until that is clear, for up to an hour') }
    : { now };
}
