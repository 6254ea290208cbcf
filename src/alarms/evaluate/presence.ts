// Rules on what does not happen. No message prompts them, so each device has a timer, and gateways are looked at each second.

import { groupBy } from '../../base/group-by.ts';
import { gatewayOf } from '../../contract/names.ts';
import { DeviceTimers, type Next } from '../../devices/timers.ts';
import { prepared, type Sql } from '../../platform/database.ts';
import { SEVERITIES, type Severity } from '../rules/conditions.ts';
import { keyOf, ofDevice, ofGateway, type Rule } from '../rules/rules.ts';
import { Absences } from './absences.ts';
import { type Alarm, type AlarmChanges, type Episode, loadAlarms } from './alarm-changes.ts';
import { coveredDevices, type Expected, loadExpected } from './expected.ts';
import type { Reception } from './reception.ts';
import { covers, type Source, spoolEmptyUntil } from './sources.ts';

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
  active: Map<string, Alarm>;
  /** For each gateway, the targets that know that it is offline, and whether a rule for silence has told them. */
  reported: Map<string, Reported[]>;
}

async function loadReported(tx: Sql): Promise<Look['reported']> {
  const found = await prepared<{ gateway: string; reported: Reported[] }>(
    tx,
    `SELECT a.gateway_id AS gateway, json_agg(json_build_object('target', n.target_id, 'severity', a.severity, 'forSilence', a.condition ? 'silent')) AS reported
     FROM alarm a JOIN alarm_notification n ON n.alarm_id = a.id
     WHERE a.ended_at IS NULL AND a.device_id IS NULL AND a.kind = 'offline' AND n.status IN ('pending', 'delivered') GROUP BY 1`,
  );
  return new Map(found.map(({ gateway, reported }) => [gateway, reported]));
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

const isOffline = (look: Look, source: Source, rule: Rule): boolean =>
  isMissed(look, source, rule.spanMs) && look.reception.arrivedUntil(source) >= rule.dueAt(source.lastSeen ?? 0);

/** Notes its absence, if it is. */
function isAway(look: Look, source: Source, forMs: number): boolean {
  const away = !(source.agent && source.online) && isMissed(look, source, forMs);
  if (away) look.absences.note(source, look.changes.now);
  return away;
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
      if (source && covers(rule, source) && !source.online && isOffline(look, source, rule))
        raiseOffline(look, rule, source);
    }
  }
}

const UNTIL_HEARD: Next = { at: Infinity, whenHeard: true };

export class Presence {
  readonly #requestStatus: (gateway: string) => void;
  readonly #timers = new DeviceTimers(coveredDevices);
  /** The revisions of the rules for silence that the timers are for. */
  #revisions = '';
  /** By their gateways. */
  readonly #expected = new Map<string | null, Set<string>>();
  /** By the alarm of a gateway that stands in for theirs: the devices that wait for its end. */
  readonly #excused = new Map<string, { gateway: string; forMs: number; devices: Set<string> }>();
  #absences: Absences | undefined;

  constructor(requestStatus: (gateway: string) => void) {
    this.#requestStatus = requestStatus;
  }

  beginAnew(): void {
    for (const known of [this.#timers, this.#expected, this.#excused]) known.clear();
  }

  async evaluate(
    tx: Sql,
    rules: Map<number, Rule>,
    sources: Map<string, Source>,
    reception: Reception,
    changes: AlarmChanges,
  ): Promise<void> {
    const alarms = await loadAlarms(tx, `WHERE a.ended_at IS NULL AND a.device_id IS NULL AND a.kind = 'offline'`);
    const active = new Map(alarms.map((alarm) => [keyOf(alarm.revision, alarm), alarm]));
    this.#absences ??= await Absences.recall(tx, changes.now);
    const look: Look = {
      changes,
      reception,
      active,
      sources,
      reported: await loadReported(tx),
      absences: this.#absences,
    };
    this.#absences.look(sources, changes.now);
    evaluateGateways(look, [...rules.values()]);

    const revisions = [...rules.values()].flatMap(({ kind, revision }) => (kind === 'silent' ? revision : [])).join();
    if (revisions !== this.#revisions) this.beginAnew();
    this.#revisions = revisions;
    if (revisions) await this.#evaluateDevices(tx, rules, look);
  }

  async #evaluateDevices(tx: Sql, rules: Map<number, Rule>, look: Look): Promise<void> {
    for (const [key, { gateway, forMs, devices }] of this.#excused) {
      const source = look.sources.get(gateway);
      if (source && look.active.has(key)) isAway(look, source, forMs);
      else if (this.#excused.delete(key)) this.#timers.wake(devices);
    }
    const due = await this.#timers.take(tx, look.changes.now, look.reception.arrivedFromAny());
    if (due.length === 0) return;
    const expected = groupBy(await loadExpected(tx, rules, due, look.changes.now), ({ device }) => device);
    const ofDevices = `WHERE a.device_id = ANY ($1) AND a.ended_at IS NULL AND a.kind = 'silent'`;
    for (const alarm of await loadAlarms(tx, ofDevices, due)) look.active.set(keyOf(alarm.revision, alarm), alarm);
    for (const device of due) {
      const behind = this.#expected.get(gatewayOf(device)) ?? new Set();
      this.#expected.set(gatewayOf(device), behind);
      if (expected.has(device)) behind.add(device);
      else behind.delete(device);
    }
    const evaluate = (one: Expected): Next[] => [
      this.#evaluateSilence(look, one),
      ...((one.lastSeen ?? 0) > look.changes.now ? [UNTIL_HEARD] : []),
    ];
    for (const device of due) this.#timers.set(device, expected.get(device)?.flatMap(evaluate) ?? []);
  }

  #evaluateSilence(look: Look, { rule, device, forMs, lastSeen }: Expected): Next {
    const { changes, reception } = look;
    const subject = ofDevice(device);
    const [alarm, source] = [look.active.get(keyOf(rule.revision, subject)), look.sources.get(subject.gateway ?? '')];
    if (lastSeen === undefined || (alarm && lastSeen <= alarm.startedAt)) return UNTIL_HEARD;
    if (changes.full) return { at: 0 };
    const due = Math.max(reception.missedAt(source, lastSeen, forMs), rule.dueAt(lastSeen, forMs));
    if (due === Infinity && !alarm) return UNTIL_HEARD;
    if (alarm) changes.amend(alarm, { endedAt: lastSeen });
    if (alarm || reception.arrivedUntil(source) < due) return { at: due };
    const excused = source ? look.absences.excusedUntil(source, due, forMs) : due;
    if (!source || this.#passesOnPast(look, source, excused)) {
      changes.raise(rule, subject, since(lastSeen, due));
      return UNTIL_HEARD;
    }
    // If it goes away at once, it is missed no sooner than in `forMs`.
    if (source.agent && source.online) return { at: Math.min(excused + source.counterDelayMs, changes.now + forMs) };
    if (isAway(look, source, forMs)) raiseOffline(look, rule, source);
    const key = keyOf(rule.revision, ofGateway(source.id));
    if (!look.active.has(key)) return { at: 0 };
    const waiting = this.#excused.get(key) ?? { gateway: source.id, forMs, devices: new Set() };
    this.#excused.set(key, waiting);
    waiting.devices.add(device);
    return UNTIL_HEARD;
  }

  /** Whether the gateway would have passed on what its device sent until then. */
  #passesOnPast({ changes: { now } }: Look, source: Source, time: number): boolean {
    const { id, agent, answersRequests, online, present, lastSeen, counterDelayMs, spool } = source;
    if (now < time) return false;
    // A hub may die long before its last will comes, so its word is taken only where no storm can come of it.
    if (!agent)
      return lastSeen === null || lastSeen >= time || (present === true && this.#expected.get(id)?.size === 1);
    // A frame that gave no reading shows only in the counters.
    const counted = time + counterDelayMs;
    if (online && spoolEmptyUntil(source) >= counted) return true;
    if (answersRequests && online && now >= counted && !spool?.behind) this.#requestStatus(id);
    return false;
  }
}
