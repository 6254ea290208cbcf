export const STATUSES = [
  'queued',
  'sent',
  'acknowledged',
  'succeeded',
  'failed',
  'expired',
  'cancelled',
  'unknown',
] as const;
export type Status = (typeof STATUSES)[number];

/** `unknown` ends a command, but a true result that comes late still outranks it. */
const RANK: Record<Status, number> = {
  queued: 0,
  sent: 1,
  acknowledged: 2,
  unknown: 3,
  succeeded: 4,
  failed: 4,
  expired: 4,
  cancelled: 4,
};

export const isOpen = (status: Status): boolean => RANK[status] < RANK.unknown;

export const movesForward = (from: Status, to: Status): boolean => RANK[to] > RANK[from];

export interface Step {
  status: Status;
  time: string;
}

/** Reports come in any order; the history lists each state once, in the order of the states. */
export function withStep(history: Step[], step: Step): Step[] {
  if (history.some(({ status }) => status === step.status)) return history;
  return [...history, step].sort((a, b) => RANK[a.status] - RANK[b.status]);
}
