// Which of the intervals that wait at a state are evaluated now.

import type { AlarmState } from './alarm-states.ts';
import { bursts, condensed, cutAt, type Interval, inTimeOrder } from './intervals.ts';
import { lagAfter } from './slow-clocks.ts';
import type { Source } from './sources.ts';
import { isLate, type Watermark } from './watermarks.ts';

/** The readings that one round reads, for a state and in all. */
const READINGS = { state: 200_000, round: 1_000_000 };
const MOST_BURSTS = 10_000;

export interface Evaluation {
  state: AlarmState;
  /** In the order of their starts. */
  intervals: Interval[];
  /** Nothing before this time is looked at. It is 0 unless older records are still to come. */
  floor: number;
}

/** Adds what is fresh to what waits. */
export function queueUp(state: AlarmState, source: Source | undefined, now: number): void {
  const { fresh, rule } = state;
  const newest = fresh.at(-1);
  if (!newest) return;
  if (state.waiting.length === 0) state.waitingSince = now;
  if (fresh.some(({ to, lagMs = 0 }) => isLate(to + lagMs, source, now))) state.lateAt = now;
  // An agent's readings have true times, and it can be asked for the rest.
  state.lagMs = source?.answersRequests ? undefined : (newest.lagMs ?? lagAfter(state.lagMs, now - newest.to));
  const all = state.waiting.concat(fresh.splice(0));
  state.waiting = rule.condition.metric ? condensed(all) : bursts(all, rule.spanMs);
}

/** Live readings that cannot wait for a backlog are evaluated as if nothing had gone before them. */
function provisional(state: AlarmState, floor: number): Evaluation | undefined {
  const { active, pending, rule } = state;
  // Only the backlog can tell how that one went on.
  if (active && active.startedAt < floor && rule.condition.metric) return undefined;
  if (pending && pending.startedAt < floor) {
    state.waiting.push({ from: pending.startedAt, to: pending.lastAt, count: 0, mayBeBeyond: true });
    state.pending = undefined;
  }
  // A burst cannot be cut, since it is not known how many of its errors lie on each side.
  const [older, live] = rule.condition.metric
    ? cutAt(state.waiting, floor)
    : [state.waiting.filter(({ to }) => to < floor), state.waiting.filter(({ to }) => to >= floor)];
  state.waiting = older;
  return live.length > 0 ? { state, intervals: inTimeOrder(live), floor } : undefined;
}

/** Takes the intervals of each evaluation out of those that wait. */
export function takeDue(states: AlarmState[], watermarkOf: (state: AlarmState) => Watermark | undefined): Evaluation[] {
  const evaluations: Evaluation[] = [];
  let left = READINGS.round;
  for (const state of states.toSorted((a, b) => (b.waitingSince ?? 0) - (a.waitingSince ?? 0))) {
    // A gateway reports losses while its backlog lasts.
    const from = state.device && state.waiting.length < MOST_BURSTS ? watermarkOf(state)?.from : 0;
    if (from === undefined) continue;
    if (from === 0 && state.unproven) [state.waiting, state.unproven] = [[...state.waiting, state.unproven], undefined];
    if (from > 0) {
      const evaluation = provisional(state, from);
      if (evaluation) evaluations.push(evaluation);
    } else if (state.waiting.length > 0 && left > 0) {
      const waiting = inTimeOrder(state.waiting);
      let [taken, size] = [0, 0];
      while (taken < waiting.length && size < READINGS.state) size += (waiting[taken++] as Interval).count;
      evaluations.push({ state, intervals: waiting.splice(0, taken), floor: 0 });
      [state.waiting, left] = [waiting, left - size];
    }
  }
  return evaluations;
}
