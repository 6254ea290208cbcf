import { type GatewayPace, ROUTINE_STATUS_MS, STATUS_INTERVAL_MS } from '../src/contract/messages.ts';
import { COUNTERS_COMMIT_MS } from './spool/urgency.ts';

/** How often the agent collects counters and frames from its links. */
export const TICK_MS = 1000;

/** How often the agent does what, in milliseconds. All follow from two keys of edge.yaml. */
export interface Intervals {
  /** How long readings gather in the spool. */
  readings: number;
  /** The same for counters, if no reading takes them along. */
  counters: number;
  /** Between two records of the same counters. */
  counting: number;
  /** Between two statuses that say the same. */
  status: number;
  /** Between two statuses that differ, once many have. */
  changes: number;
  /** Between two samples of raw frames that nobody asked for. */
  frames: number;
  /** The silence after which the broker is pinged. */
  ping: number;
  /** The longest pause before a connection, a status or a message is tried again. */
  retry: number;
  /** What the backend has to know of these. */
  pace: GatewayPace;
}

const clamp = (value: number, least: number, most: number): number => Math.min(Math.max(value, least), most);

export function intervalsOf(every: number, commitEvery = 0): Intervals {
  const quiet = Math.round(clamp(10 * every, STATUS_INTERVAL_MS, 300_000));
  const counters = every > 0 ? Math.max(quiet, every) : 0;
  const counting = clamp(Math.max(every, commitEvery), 5000, 60_000);
  return {
    readings: every,
    counters,
    counting,
    status: Math.max(quiet, ROUTINE_STATUS_MS),
    changes: Math.max(STATUS_INTERVAL_MS, quiet / 10),
    frames: Math.max(600_000, 12 * quiet),
    ping: 2 * quiet,
    retry: clamp(every, 1000, 60_000),
    pace: {
      quiet,
      readings: Math.ceil(every + commitEvery),
      counters: Math.ceil(counting + TICK_MS + Math.max(commitEvery, COUNTERS_COMMIT_MS) + counters),
    },
  };
}
