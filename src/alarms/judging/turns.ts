// Which of the stretches that wait at a watch are judged now.

import { lagAfter } from './slow-clocks.ts';
import type { Source } from './sources.ts';
import { bursts, condensed, cutAt, inTimeOrder, type Stretch } from './stretches.ts';
import type { Watch } from './watches.ts';
import { isLate, type Watermark } from './watermarks.ts';

/** The readings that one round reads, for a watch and in all. */
const READINGS = { watch: 200_000, round: 1_000_000 };
const MOST_BURSTS = 10_000;

export interface Turn {
  watch: Watch;
  /** In the order of their starts. */
  stretches: Stretch[];
  /** Nothing before this time is looked at. It is 0 unless older records are still to come. */
  floor: number;
}

/** Adds what is fresh to what waits. */
export function queueUp(watch: Watch, source: Source | undefined, now: number): void {
  const { fresh, rule } = watch;
  const newest = fresh.at(-1);
  if (!newest) return;
  if (watch.waiting.length === 0) watch.waitingSince = now;
  if (fresh.some(({ to, lagMs = 0 }) => isLate(to + lagMs, source, now))) watch.lateAt = now;
  // An agent's readings have true times, and it can be asked for the rest.
  watch.lagMs = source?.paced ? undefined : (newest.lagMs ?? lagAfter(watch.lagMs, now - newest.to));
  const all = watch.waiting.concat(fresh.splice(0));
  watch.waiting = rule.condition.metric ? condensed(all) : bursts(all, rule.spanMs);
}

/** Live readings that cannot wait for a backlog are judged as if nothing had gone before them. */
function liveTurn(watch: Watch, floor: number): Turn | undefined {
  const { active, pending, rule } = watch;
  // Only the backlog can tell how that one went on.
  if (active && active.startedAt < floor && rule.condition.metric) return undefined;
  if (pending && pending.startedAt < floor) {
    watch.waiting.push({ from: pending.startedAt, to: pending.lastAt, count: 0, mayBeBeyond: true });
    watch.pending = undefined;
  }
  // A burst cannot be cut, since it is not known how many of its errors lie on each side.
  const [older, live] = rule.condition.metric
    ? cutAt(watch.waiting, floor)
    : [watch.waiting.filter(({ to }) => to < floor), watch.waiting.filter(({ to }) => to >= floor)];
  watch.waiting = older;
  return live.length > 0 ? { watch, stretches: inTimeOrder(live), floor } : undefined;
}

/** Takes the stretches of each turn out of those that wait. */
export function takeTurns(watches: Watch[], watermarkOf: (watch: Watch) => Watermark | undefined): Turn[] {
  const turns: Turn[] = [];
  let left = READINGS.round;
  for (const watch of watches.toSorted((a, b) => (b.waitingSince ?? 0) - (a.waitingSince ?? 0))) {
    // A gateway reports losses while its backlog lasts.
    const from = watch.device && watch.waiting.length < MOST_BURSTS ? watermarkOf(watch)?.from : 0;
    if (from === undefined) continue;
    if (from === 0 && watch.unproven) [watch.waiting, watch.unproven] = [[...watch.waiting, watch.unproven], undefined];
    if (from > 0) {
      const turn = liveTurn(watch, from);
      if (turn) turns.push(turn);
    } else if (watch.waiting.length > 0 && left > 0) {
      const waiting = inTimeOrder(watch.waiting);
      let [taken, size] = [0, 0];
      while (taken < waiting.length && size < READINGS.watch) size += (waiting[taken++] as Stretch).count;
      turns.push({ watch, stretches: waiting.splice(0, taken), floor: 0 });
      [watch.waiting, left] = [waiting, left - size];
    }
  }
  return turns;
}
