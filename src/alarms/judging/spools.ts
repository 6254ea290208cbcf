import type { Sql } from '../../platform/database.ts';
import { type Alarm, type Ledger, loadAlarms } from '../ledger.ts';
import type { SpoolLevel } from '../news.ts';
import { keyOf, ofGateway, type Rule } from '../rules.ts';
import { percentFull, SPOOL_CLEARS_AT } from '../spool-news.ts';
import type { RuleBook } from './rule-book.ts';
import { loadSources, type Source } from './sources.ts';

/** Gives the alarm that goes on after this level. */
function judgeLevel(rule: Rule, level: SpoolLevel, alarm: Alarm | undefined, ledger: Ledger): Alarm | undefined {
  const [{ gateway, time, percent }, limit] = [level, rule.condition.spoolAbove ?? 100];
  if (!alarm) {
    const course = { startedAt: time, lastAt: time, endedAt: null, worst: percent, count: null };
    return percent > limit ? ledger.raise(rule, ofGateway(gateway), course) : undefined;
  }
  if (percent <= limit * SPOOL_CLEARS_AT) return void ledger.amend(alarm, { endedAt: Math.max(time, alarm.startedAt) });
  if (percent > Number(alarm.worst)) ledger.amend(alarm, { worst: percent, lastAt: time });
  return alarm;
}

/** Goes through the `reported` levels. A new rule also needs the `latest` of all gateways, which were no news then. */
export async function judgeSpools(
  tx: Sql,
  book: RuleBook,
  reported: SpoolLevel[],
  latest: Map<string, Source> | undefined,
  ledger: Ledger,
): Promise<void> {
  if (!book.anyOnSpools || (reported.length === 0 && !latest)) return;
  const sources = latest ?? (await loadSources(tx, [...new Set(reported.map(({ gateway }) => gateway))]));
  const levels = reported.filter(({ gateway }) => sources.has(gateway)).sort((a, b) => a.time - b.time);
  for (const { id, spool, statusAt } of latest?.values() ?? []) {
    const percent = percentFull(spool);
    if (percent !== undefined) levels.push({ gateway: id, time: statusAt, percent });
  }
  const alarms = await loadAlarms(tx, `WHERE a.ended_at IS NULL AND a.kind = 'spoolAbove'`);
  const active = new Map<string, Alarm | undefined>(alarms.map((alarm) => [keyOf(alarm.revision, alarm), alarm]));
  for (const level of levels) {
    for (const rule of book.onSpoolOf(level.gateway)) {
      const key = keyOf(rule.revision, ofGateway(level.gateway));
      active.set(key, judgeLevel(rule, level, active.get(key), ledger));
    }
  }
}
