// An alarm for errors or losses lasts from the first to the last of a burst.
import type { Sql } from '../../platform/database.ts';
import type { Alarm, AlarmChanges } from './alarm-changes.ts';
import { type AlarmState, alarmsWithin } from './alarm-states.ts';
import type { Interval } from './intervals.ts';
import type { Evaluation } from './schedule.ts';

function evaluateBurst(
  state: AlarmState,
  { from, to, count: more }: Interval,
  alarms: Alarm[],
  changes: AlarmChanges,
): void {
  const { rule } = state;
  const isOver = to + rule.spanMs < changes.now;
  // One that was told as over does not come back.
  const near = alarms.find(
    ({ startedAt, lastAt, endedAt }) =>
      startedAt - rule.spanMs <= to && from <= lastAt + rule.spanMs && (endedAt === null || isOver),
  );
  // A gateway may claim any number of lost records.
  const count = Math.min((near?.count ?? 0) + more, Number.MAX_SAFE_INTEGER);
  if (near) {
    const [startedAt, lastAt] = [Math.min(near.startedAt, from), Math.max(near.lastAt, to)];
    const endedAt = near.endedAt === null ? null : lastAt;
    changes.amend(near, { startedAt, lastAt, endedAt, count });
    return;
  }
  if (state.active && (state.active.lastAt < from || !isOver)) endBurst(state, changes);
  const alarm = changes.raise(rule, state, {
    startedAt: from,
    lastAt: to,
    endedAt: isOver ? to : null,
    worst: null,
    count,
  });
  if (!isOver) state.active = alarm;
}

export function endBurst(state: AlarmState, changes: AlarmChanges): void {
  if (state.active) changes.amend(state.active, { endedAt: state.active.lastAt });
  state.active = undefined;
}

export async function evaluateEvents(tx: Sql, evaluations: Evaluation[], changes: AlarmChanges): Promise<void> {
  const known = await alarmsWithin(
    tx,
    evaluations.map(({ state, intervals }) => ({
      state,
      from: (intervals[0] as Interval).from - state.rule.spanMs,
      to: (intervals.at(-1) as Interval).to + state.rule.spanMs,
    })),
  );
  for (const [place, { state, intervals }] of evaluations.entries())
    for (const burst of intervals) {
      if (changes.full) state.waiting.push(burst);
      else evaluateBurst(state, burst, known[place] ?? [], changes);
    }
}
