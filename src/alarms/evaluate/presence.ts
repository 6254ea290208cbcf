// Rules on what does not happen. No message prompts them, so they are looked at each second.

import { groupBy } from '../../base/group-by.ts';
import { gatewayOf } from '../../contract/names.ts';
import { IN_SCOPE } from '../../devices/selection.ts';
import { rows, type Sql } from '../../platform/database.ts';
import { seriesMeantSql } from '../../storage/series-ids.ts';
import { heardAt } from '../../storage/totals.ts';
import { SEVERITIES, type Severity } from '../rules/conditions.ts';
import { keyOf, ofDevice, ofGateway, type Rule } from '../rules/rules.ts';
import { Absences } from './absences.ts';
import { type Alarm, type AlarmChanges, type Episode, loadAlarms } from './alarm-changes.ts';
import type { Reception } from './reception.ts';
import { type Source, spoolEmptyUntil } from './sources.ts';

export const PRESENCE_KINDS = ['silent', 'offline'];

/** After a break in the listening, an agent gets this long to connect, beyond the time that it may keep quiet. */
const RECONNECT_MS = 25_000;

const since = (startedAt: number, lastAt: number): Episode => ({
  startedAt,
  lastAt: Math.max(startedAt, lastAt),
  endedAt: null,
  worst: null,
  count: null,
});

/** A device under a rule for silence. */
interface Expected {
  rule: Rule;
  device: string;
  /** Where the rule misses one metric. */
  series: number | null;
  forMs: number;
}

/** What is listened to. */
const heardKey = ({ device, series }: Expected): string | number => series ?? device;

interface Reported {
  target: string;
  severity: Severity;
  forSilence: boolean;
}

/** What one look goes by. */
interface Look {
  changes: AlarmChanges;
  reception: Reception;
  sources: Map<string, Source>;
  absences: Absences;
  /** The gateways behind which several devices are expected. */
  crowded: Set<string | null>;
  active: Map<string, Alarm>;
  /** For each gateway, the targets that know that it is offline, and whether a rule for silence has told them. */
  reported: Map<string, Reported[]>;
}

async function loadReported(tx: Sql): Promise<Look['reported']> {
  const found = await rows<{ gateway: string; reported: Reported[] }>(
    tx,
    `SELECT a.gateway_id AS gateway, json_agg(json_build_object('target', n.target_id, 'severity', a.severity, 'forSilence', a.condition ? 'silent')) AS reported
     FROM alarm a JOIN alarm_notification n ON n.alarm_id = a.id
     WHERE a.ended_at IS NULL AND a.kind = 'offline' AND n.status IN ('pending', 'delivered') GROUP BY 1`,
  );
  return new Map(found.map(({ gateway, reported }) => [gateway, reported]));
}

async function loadExpected(tx: Sql, rules: Map<number, Rule>): Promise<Expected[]> {
  const of = (match: string): string =>
    `SELECT r.revision, d.id AS device, d.silence_limit,
       CASE WHEN r.condition ? 'metric' THEN coalesce(${seriesMeantSql('d.id', `r.condition ->> 'metric'`)}, 0) END AS series
     FROM alarm_rule r JOIN device d ON ${match} WHERE r.condition ? 'silent'`;
  const found = await rows<{ revision: number; device: string; series: number | null; silence_limit: number }>(
    tx,
    IN_SCOPE.map(of).join(' UNION ALL '),
  );
  return found.map(({ revision, device, series, silence_limit }) => {
    const rule = rules.get(revision) as Rule;
    return { rule, device, series, forMs: rule.spanMs || silence_limit * 1000 };
  });
}

/** However many of its devices are missed, and by however many rules, a target hears of a gateway once, and again only of what is graver. */
function raiseOffline({ changes, active, reported }: Look, rule: Rule, { id, lastSeen }: Source): void {
  const [key, forSilence, earlier] = [
    keyOf(rule.revision, ofGateway(id)),
    rule.kind === 'silent',
    reported.get(id) ?? [],
  ];
  if (active.has(key) || changes.full) return;
  const { severity } = rule;
  const knows = (target: string): boolean =>
    earlier.some(
      (one) =>
        one.target === target &&
        (one.forSilence || forSilence) &&
        SEVERITIES.indexOf(one.severity) >= SEVERITIES.indexOf(severity),
    );
  const targets = rule.notify.filter((target) => !knows(target));
  active.set(key, changes.raise(rule, ofGateway(id), since(lastSeen ?? 0, changes.now), targets));
  if (rule.mutedUntil <= changes.now)
    reported.set(id, earlier.concat(targets.map((target) => ({ target, severity, forSilence }))));
}

function isMissed({ reception, absences }: Look, source: Source, forMs: number): boolean {
  // An ingest that starts takes all agents for away, before it has said that it was away itself.
  if (source.lastSeen === null || (source.agent && reception.listened(source).until <= absences.noticedAt(source)))
    return false;
  const reconnectMs = RECONNECT_MS + Math.max(source.quietMs, 5000);
  return reception.arrivedUntil(source) >= reception.missedAt(source, source.lastSeen, forMs, reconnectMs);
}

function evaluateGateways(look: Look, rules: Rule[]): void {
  const { sources, active, changes } = look;
  for (const [key, alarm] of active) {
    const source = alarm.kind === 'offline' ? sources.get(alarm.gateway ?? '') : undefined;
    if (!source?.online || (source.lastSeen ?? 0) <= alarm.startedAt) continue;
    changes.amend(alarm, { endedAt: source.lastSeen });
    active.delete(key);
  }
  for (const rule of rules.filter(({ kind }) => kind === 'offline')) {
    for (const source of rule.scope.gateway ? [sources.get(rule.scope.gateway)] : sources.values()) {
      if (source && !source.online && isMissed(look, source, rule.spanMs)) raiseOffline(look, rule, source);
    }
  }
}

export class Presence {
  readonly #requestStatus: (gateway: string) => void;
  /** Looking these up is costly, so it is done again only when the answer may matter. */
  #lastSeen = new Map<string | number, number | undefined>();
  #absences: Absences | undefined;

  constructor(requestStatus: (gateway: string) => void) {
    this.#requestStatus = requestStatus;
  }

  async evaluate(
    tx: Sql,
    rules: Map<number, Rule>,
    sources: Map<string, Source>,
    reception: Reception,
    changes: AlarmChanges,
  ): Promise<void> {
    const alarms = await loadAlarms(tx, 'WHERE a.ended_at IS NULL AND a.kind = ANY ($1)', PRESENCE_KINDS);
    const active = new Map(alarms.map((alarm) => [keyOf(alarm.revision, alarm), alarm]));
    const [reported, expected] = [await loadReported(tx), await loadExpected(tx, rules)];
    const behind = groupBy([...new Set(expected.map(({ device }) => device))], gatewayOf);
    const crowded = new Set([...behind].filter(([, devices]) => devices.length > 1).map(([gateway]) => gateway));
    this.#absences ??= await Absences.recall(tx, changes.now);
    const look: Look = { changes, reception, active, sources, reported, crowded, absences: this.#absences };
    this.#absences.look(sources, changes.now);
    evaluateGateways(look, [...rules.values()]);
    await this.#refresh(tx, expected, changes.now);
    for (const one of expected) this.#evaluateSilence(look, one);
  }

  async #refresh(tx: Sql, expected: Expected[], now: number): Promise<void> {
    const before = this.#lastSeen;
    const stale = expected.filter((one) => Math.abs(now - (before.get(heardKey(one)) ?? 0)) >= one.forMs);
    const ids = [...new Set(stale.filter(({ series }) => series === null).map(({ device }) => device))];
    const series = stale.flatMap((one) => one.series || []);
    this.#lastSeen = new Map(expected.map((one) => [heardKey(one), before.get(heardKey(one))]));
    if (series.length > 0) for (const [id, time] of await heardAt(tx, series)) this.#lastSeen.set(id, time);
    if (ids.length === 0) return;
    const found = await rows<{ id: string; last_seen: Date | null }>(
      tx,
      'SELECT id, last_seen FROM device_presence WHERE id = ANY ($1)',
      ids,
    );
    for (const { id, last_seen } of found) this.#lastSeen.set(id, last_seen?.getTime());
  }

  #evaluateSilence(look: Look, expected: Expected): void {
    const { rule, device, forMs } = expected;
    const { changes, reception } = look;
    const [subject, lastSeen] = [ofDevice(device), this.#lastSeen.get(heardKey(expected))];
    const [alarm, source] = [look.active.get(keyOf(rule.revision, subject)), look.sources.get(subject.gateway ?? '')];
    if (lastSeen === undefined) return;
    if (alarm) {
      if (lastSeen > alarm.startedAt && !changes.full) changes.amend(alarm, { endedAt: lastSeen });
      return;
    }
    const due = reception.missedAt(source, lastSeen, forMs);
    if (reception.arrivedUntil(source) < due || changes.full) return;
    const excused = source ? look.absences.excusedUntil(source, due, forMs) : due;
    if (!source || this.#passesOnPast(look, source, excused)) changes.raise(rule, subject, since(lastSeen, due));
    else if (!(source.agent && source.online) && isMissed(look, source, forMs)) {
      look.absences.note(source, changes.now);
      raiseOffline(look, rule, source);
    }
  }

  /** Whether the gateway would have passed on what its device sent until then. */
  #passesOnPast({ changes: { now }, crowded }: Look, source: Source, time: number): boolean {
    const { id, agent, answersRequests, online, present, lastSeen, counterDelayMs, spool } = source;
    if (now < time) return false;
    // A hub may die long before its last will comes, so its word is taken only where no storm can come of it.
    if (!agent) return lastSeen === null || lastSeen >= time || (present === true && !crowded.has(id));
    // A frame that gave no reading shows only in the counters.
    const counted = time + counterDelayMs;
    if (online && spoolEmptyUntil(source) >= counted) return true;
    if (answersRequests && online && now >= counted && !spool?.behind) this.#requestStatus(id);
    return false;
  }
}
