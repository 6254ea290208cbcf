import type { Sql } from '../../platform/database.ts';
import type { SpoolLevel } from '../outbox/outbox.ts';
import { percentFull, SPOOL_CLEARS_AT } from '../outbox/spool-levels.ts';
import { keyOf, ofGateway, type Rule } from '../rules/rules.ts';
import { type Alarm, type AlarmChanges, loadAlarms } from './alarm-changes.ts';
import type { RuleIndex } from './rule-index.ts';
import { covers, loadSources, type Source } from './sources.ts';

/** Gives the alarm that goes on after this level. */
function evaluateLevel(
  rule: Rule,
  level: SpoolLevel,
  alarm: Alarm | undefined,
  changes: AlarmChanges,
): Alarm | undefined {
  const [{ gateway, time, percent }, limit] = [level, rule.condition.spoolAbove ?? 100];
  if (!alarm) {
    const episode = { startedAt: time, lastAt: time, endedAt: null, worst: percent, count: null };
    return percent > limit && rule.dueAt(time) === time ? changes.raise(rule, ofGateway(gateway), episode) : undefined;
  }
  if (percent <= limit * SPOOL_CLEARS_AT)
    return void changes.amend(alarm, { endedAt: Math.max(time, alarm.startedAt) });
  if (percent > Number(alarm.worst)) changes.amend(alarm, { worst: percent, lastAt: time });
  return alarm;
}

/** Goes through the `reported` levels. A new rule also needs the `latest` of all gateways, which were not written to the outbox then. */
export async function evaluateSpools(
  tx: Sql,
  index: RuleIndex,
  reported: SpoolLevel[],
  latest: Map<string, Source> | undefined,
  changes: AlarmChanges,
): Promise<void> {
  if (!index.anyOnSpools || (reported.length === 0 && !latest)) return;
  const sources = latest ?? (await loadSources(tx, [...new Set(reported.map(({ gateway }) => gateway))]));
  const levels = reported.filter(({ gateway }) => sources.has(gateway)).sort((a, b) => a.time - b.time);
  for (const { id, spool, statusAt } of latest?.values() ?? []) {
    const percent = percentFull(spool);
    if (percent !== undefined) levels.push({ gateway: id, time: statusAt, percent });
  }
  const alarms = await loadAlarms(tx, `WHERE a.ended_at IS NULL AND a.kind = 'spoolAbove'`);
  const active = new Map<string, Alarm | undefined>(alarms.map((alarm) => [keyOf(alarm.revision, alarm), alarm]));
  for (const level of levels) {
    for (const rule of index.onSpoolOf(level.gateway).filter((one) => covers(one, sources.get(level.gateway)))) {
      const key = keyOf(rule.revision, ofGateway(level.gateway));
      active.set(key, evaluateLevel(rule, level, active.get(key), changes));
    }
  }
}
