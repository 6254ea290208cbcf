import { randomUUID } from 'node:crypto';
import { iso } from '../../base/time.ts';
import { IN_SCOPE } from '../../devices/selection.ts';
import { jsonb, prepared, type Sql } from '../../platform/database.ts';
import { anyLiveReaders, emitEvents } from '../../platform/events.ts';
import { msSql } from '../../platform/time-range.ts';
import type { Value } from '../../storage/reading.ts';
import { addActions, type Occasion } from '../act/actions.ts';
import { type AlarmEvent, type END_REASONS, type Facts, readFacts } from '../alarms.ts';
import { addNotifications, type Notice, releaseHeld, standIns } from '../notify/notifications.ts';
import type { Condition, Kind, Severity } from '../rules/conditions.ts';
import type { Rule, Subject } from '../rules/rules.ts';

/** An interval in which something was wrong. */
export interface Episode {
  startedAt: number;
  endedAt: number | null;
  /** It was still going on then, and `worst` is no later. */
  lastAt: number;
  worst: Value | null;
  count: number | null;
}

export interface Alarm extends Episode, Subject {
  id: string;
  rule: string;
  onlyFor: string | null;
  revision: number;
  kind: Kind;
  condition: Condition;
  severity: Severity;
  endReason: (typeof END_REASONS)[number] | null;
}

/** `rest` goes on after `FROM alarm a`. They come in the order of their starts. */
export function loadAlarms(sql: Sql, rest: string, ...values: unknown[]): Promise<Alarm[]> {
  return prepared<Alarm>(
    sql,
    `SELECT a.id, a.rule_id AS rule, a.only_for AS "onlyFor", a.revision, a.kind, a.device_id AS device, a.gateway_id AS gateway, a.condition, a.severity,
       ${msSql('a.started_at')} AS "startedAt", ${msSql('a.ended_at')} AS "endedAt", ${msSql('a.last_at')} AS "lastAt",
       a.end_reason AS "endReason", a.worst, a.count
     FROM alarm a ${rest} ORDER BY a.started_at, a.ended_at`,
    ...values,
  );
}

const UPSERT = `
  INSERT INTO alarm (id, rule_id, only_for, revision, kind, device_id, gateway_id, condition, severity, started_at, ended_at,
    end_reason, last_at, worst, count, past, raised_at)
  SELECT *, "endedAt" IS NOT NULL, $2 FROM jsonb_to_recordset($1) AS a (id uuid, rule text, "onlyFor" text, revision int, kind text, device text,
    gateway text, condition jsonb, severity text, "startedAt" timestamptz, "endedAt" timestamptz, "endReason" text,
    "lastAt" timestamptz, worst jsonb, count int8)
  ON CONFLICT (id) DO UPDATE SET started_at = excluded.started_at, ended_at = excluded.ended_at, end_reason = excluded.end_reason,
    last_at = excluded.last_at, worst = excluded.worst, count = excluded.count`;

/** Alarms and notifications that one transaction writes, at most about. More would hold up the live ones, and run out of time. */
const MOST_WRITTEN = 5000;

export interface RoundResult {
  raised: Severity[];
  /** Those that have something new to deliver. */
  targets: string[];
}

/** Gathers what happens to alarms, and writes it together with the notifications and live events that follow from it. */
export class AlarmChanges {
  readonly now: number;
  readonly #changed = new Map<Alarm, AlarmEvent | 'corrected' | undefined>();
  readonly #targets = new Map<Alarm, string[]>();
  /** When those that are raised were due. */
  readonly #dueAt = new Map<Alarm, number>();

  #written = 0;

  constructor(now: number) {
    this.now = now;
  }

  /** Whatever else there is should be left for the next. */
  get full(): boolean {
    return this.#written >= MOST_WRITTEN;
  }

  raise(rule: Rule, { device, gateway }: Subject, episode: Episode, targets = rule.notify): Alarm {
    const { id, scope, revision, kind, condition, severity } = rule;
    const about = { rule: id, onlyFor: scope.customer ?? null, revision, condition, severity, device, gateway };
    // A silence that is the gateway's stands in for those of all its devices.
    const shown = kind === 'silent' && !device ? 'offline' : kind;
    const past = episode.endedAt !== null;
    const alarm: Alarm = { ...episode, ...about, id: randomUUID(), kind: shown, endReason: past ? 'cleared' : null };
    this.#changed.set(alarm, past ? 'past' : 'raised');
    this.#targets.set(alarm, targets);
    if (!past) this.#dueAt.set(alarm, Math.min(rule.dueAt(alarm.startedAt), this.now));
    this.#written += 1 + targets.length;
    return alarm;
  }

  /** Only an end or a withdrawal is told to targets; other changes of its times show in the live stream. */
  amend(alarm: Alarm, change: Partial<Episode>, reason: Alarm['endReason'] = 'cleared'): void {
    const before = { ...alarm };
    Object.assign(alarm, change);
    const differs = (...keys: (keyof Alarm)[]): boolean => keys.some((key) => alarm[key] !== before[key]);
    if (alarm.endedAt !== null) alarm.endReason = reason;
    if (differs('endedAt')) this.#written += 2;
    if (before.endedAt === null && alarm.endedAt !== null)
      this.#changed.set(alarm, this.#targets.has(alarm) ? 'past' : 'ended');
    else if (reason === 'withdrawn') this.#changed.set(alarm, 'withdrawn');
    else if (differs('startedAt', 'endedAt')) this.#changed.set(alarm, this.#changed.get(alarm) ?? 'corrected');
    else if (differs('lastAt', 'worst', 'count')) this.#changed.set(alarm, this.#changed.get(alarm));
  }

  /** Ends the alarms whose rule has gone or changed, or is no longer for their device or gateway. Says whether that was all. */
  async endOrphans(sql: Sql, devices?: string[]): Promise<boolean> {
    // The alarm of a gateway may stand in for the silence of a customer's devices there.
    const coveredGateways = `SELECT id FROM gateway WHERE customer_id = r.scope ->> 'customer' UNION ALL SELECT gateway_id FROM device
      WHERE r.condition ? 'silent' AND gateway_id = a.gateway_id AND customer_id = r.scope ->> 'customer'`;
    const orphans = await loadAlarms(
      sql,
      `LEFT JOIN alarm_rule r USING (revision) LEFT JOIN device d ON d.id = a.device_id
       WHERE a.ended_at IS NULL AND ($1::text[] IS NULL OR a.device_id IS NULL OR a.device_id = ANY ($1))
         AND (r.id IS NULL OR d.id IS NOT NULL AND (${IN_SCOPE.join(' OR ')}) IS NOT TRUE
           OR d.id IS NULL AND r.scope ? 'customer' AND a.gateway_id NOT IN (${coveredGateways}))`,
      devices,
    );
    for (const alarm of orphans.slice(0, MOST_WRITTEN))
      this.amend(alarm, { endedAt: Math.max(this.now, alarm.startedAt) }, 'rule changed');
    return orphans.length <= MOST_WRITTEN;
  }

  async write(tx: Sql): Promise<RoundResult> {
    const changed = [...this.#changed];
    if (changed.length === 0) return { raised: [], targets: [] };
    const stored = changed.map(([alarm]) => ({
      ...alarm,
      startedAt: iso(alarm.startedAt),
      endedAt: alarm.endedAt === null ? null : iso(alarm.endedAt),
      lastAt: iso(alarm.lastAt),
    }));
    // Else the end of an alarm could overtake its start, which a muting has held until just now.
    if (changed.some(([, event]) => event === 'ended')) await releaseHeld(tx, this.now);
    await tx.query(UPSERT, [jsonb(stored), iso(this.now)]);
    const timeOf = ([alarm, event]: (typeof changed)[number]): number =>
      (event === 'ended' ? alarm.endedAt : null) ?? alarm.startedAt;
    const entries = changed.filter(([, event]) => event).sort((a, b) => timeOf(a) - timeOf(b));
    const occasions = entries.flatMap(([alarm, event]): Occasion[] =>
      event === 'raised' || event === 'ended'
        ? [{ alarm: alarm.id, event, time: alarm.endedAt ?? (this.#dueAt.get(alarm) as number) }]
        : [],
    );
    await addActions(tx, occasions, this.now);
    const raised = [...this.#targets.keys()].map(({ severity }) => severity);
    return { raised, targets: entries.length > 0 ? await this.#tell(tx, entries) : [] };
  }

  async #tell(tx: Sql, entries: [Alarm, AlarmEvent | 'corrected' | undefined][]): Promise<string[]> {
    const found = await readFacts(
      tx,
      entries.map(([{ id }]) => id),
    );
    const byId = new Map(found.map((facts) => [facts.id, facts]));
    const all = entries.map(([alarm, event]) => ({
      event,
      facts: byId.get(alarm.id) as Facts,
      asOf: iso(alarm.lastAt),
      targets: this.#targets.get(alarm),
    }));
    if (await anyLiveReaders(tx))
      await emitEvents(
        tx,
        all.map(({ event, facts }) => ({ type: 'alarm', data: { event, ...facts } })),
      );
    const notices = all.filter(({ event }) => event !== 'corrected') as Notice[];
    const orphans = found.filter(({ kind, endReason }) => kind === 'offline' && endReason === 'rule changed');
    const gateways = orphans.map(({ gateway }) => gateway);
    return addNotifications(tx, notices.concat(await standIns(tx, gateways, this.now)), this.now);
  }
}
