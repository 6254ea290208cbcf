// An alarm for errors or losses lasts from the first to the last of a burst.
import type { Sql } from '../../platform/database.ts';
import type { Alarm, Ledger } from '../ledger.ts';
import type { Stretch } from './stretches.ts';
import type { Turn } from './turns.ts';
import { alarmsWithin, type Watch } from './watches.ts';

function judgeBurst(watch: Watch, { from, to, count: more }: Stretch, alarms: Alarm[], ledger: Ledger): void {
  const { rule } = watch;
  const isOver = to + rule.spanMs < ledger.now;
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
    ledger.amend(near, { startedAt, lastAt, endedAt, count });
    return;
  }
  if (watch.active && (watch.active.lastAt < from || !isOver)) endBurst(watch, ledger);
  const alarm = ledger.raise(rule, watch, {
    startedAt: from,
    lastAt: to,
    endedAt: isOver ? to : null,
    worst: null,
    count,
  });
  if (!isOver) watch.active = alarm;
}

export function endBurst(watch: Watch, ledger: Ledger): void {
  if (watch.active) ledger.amend(watch.active, { endedAt: watch.active.lastAt });
  watch.active = undefined;
}

export async function judgeEvents(tx: Sql, turns: Turn[], ledger: Ledger): Promise<void> {
  const known = await alarmsWithin(
    tx,
    turns.map(({ watch, stretches }) => ({
      watch,
      from: (stretches[0] as Stretch).from - watch.rule.spanMs,
      to: (stretches.at(-1) as Stretch).to + watch.rule.spanMs,
    })),
  );
  for (const [place, { watch, stretches }] of turns.entries())
    for (const burst of stretches) {
      if (ledger.full) watch.waiting.push(burst);
      else judgeBurst(watch, burst, known[place] ?? [], ledger);
    }
}
