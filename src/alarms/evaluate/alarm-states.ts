import { groupBy } from '../../base/group-by.ts';
import { iso } from '../../base/time.ts';
import { groupingsOf, isGrouped } from '../../devices/selection.ts';
import { jsonb, prepared, type Sql } from '../../platform/database.ts';
import { timeSql } from '../../platform/time-range.ts';
import { keyOf, type Rule, type Subject } from '../rules/rules.ts';
import { type Alarm, loadAlarms } from './alarm-changes.ts';
import type { Excursion } from './excursions.ts';
import type { Interval } from './intervals.ts';

/** What is stored of a state. */
interface State {
  waiting: Interval[];
  /** When the first of those came, and when the latest did that was late. */
  waitingSince?: number;
  lateAt?: number;
  lagMs?: number;
  /** Readings whose time has not come. */
  ahead?: Interval[];
  /** An excursion that has not lasted long enough yet. */
  pending?: Excursion;
  /** Where live readings have shown excursions that are over, and only a backlog can tell whether they lasted. */
  unproven?: Interval;
}

/** One rule at one device or gateway, during a round of the evaluator. */
export interface AlarmState extends State, Subject {
  rule: Rule;
  /** What this round's outbox entries have brought. */
  fresh: Interval[];
  active?: Alarm;
}

interface Row extends Subject {
  revision: number;
  state: State;
  dueAt: Date;
}

const COLUMNS = 'revision, device_id AS device, gateway_id AS gateway, state, due_at AS "dueAt"';

/** Joins `alarm a` to a list `w` of rules' revisions and subjects. Each way an index finds them. */
const alarmsOfStates = (more: string): string =>
  `WHERE a.id = ANY (ARRAY(
     SELECT found.id FROM unnest($1::int[], $2::text[], $3::text[], $4::float8[], $5::float8[]) w (revision, device, gateway, since, until),
     LATERAL (SELECT * FROM alarm WHERE device_id = w.device AND (${more})
       UNION ALL SELECT * FROM alarm WHERE w.device IS NULL AND gateway_id = w.gateway AND device_id IS NULL AND (${more})
       UNION ALL SELECT * FROM alarm WHERE w.device IS NULL AND w.gateway IS NULL AND gateway_id IS NULL AND device_id IS NULL AND (${more})) found
     WHERE found.revision = w.revision AND coalesce(found.end_reason, 'cleared') = 'cleared'
       AND found.started_at <= coalesce(${timeSql('w.until')}, 'infinity')))`;

const namesOf = (states: AlarmState[]): unknown[] => [
  states.map(({ rule }) => rule.revision),
  states.map(({ device }) => device),
  states.map(({ gateway }) => gateway),
];

/** When its timer runs out, if it has one. */
export function timerOf({ rule, pending, active }: AlarmState): number | undefined {
  if (pending) return rule.dueAt(pending.startedAt);
  return active && !rule.condition.metric ? active.lastAt + rule.spanMs : undefined;
}

/** When it needs another look without new data, if ever. */
export function dueOf(state: AlarmState): number | undefined {
  if (state.waiting.length > 0 || state.unproven) return 0;
  const due = Math.min(timerOf(state) ?? Infinity, ...(state.ahead ?? []).map(({ from }) => from));
  return due === Infinity ? undefined : due;
}

/** The alarm states that a round has to do with. One has a row only while it waits for something. */
export class AlarmStates {
  readonly #all = new Map<string, AlarmState>();
  readonly #stored = new Map<AlarmState, string>();
  readonly #gone: Pick<Row, 'revision' | 'device' | 'gateway'>[] = [];

  get all(): AlarmState[] {
    return [...this.#all.values()];
  }

  of(rule: Rule, { device, gateway }: Subject): AlarmState {
    const key = keyOf(rule.revision, { device, gateway });
    const state = this.#all.get(key) ?? { rule, device, gateway, waiting: [], fresh: [] };
    this.#all.set(key, state);
    return state;
  }

  /** Adds those that are due by then, and reads what is stored of all. */
  async load(tx: Sql, rules: Map<number, Rule>, dueBy: number | undefined): Promise<void> {
    if (this.#all.size === 0 && dueBy === undefined) return;
    const found = await prepared<Row>(
      tx,
      `SELECT ${COLUMNS} FROM alarm_state JOIN unnest($1::int[], $2::text[]) w (revision, subject) USING (revision, subject)
       UNION SELECT ${COLUMNS} FROM alarm_state WHERE due_at <= $3`,
      this.all.map(({ rule }) => rule.revision),
      this.all.map(({ device, gateway }) => device ?? gateway ?? ''),
      dueBy && iso(dueBy),
    );
    for (const row of found) {
      const rule = rules.get(row.revision);
      if (!rule) this.#gone.push(row);
      else {
        const state = Object.assign(this.of(rule, row), row.state);
        this.#stored.set(state, JSON.stringify([stateOf(state), row.dueAt.getTime()]));
      }
    }
    await this.#dropUncovered(tx);
    if (this.#all.size === 0) return;
    for (const alarm of await loadAlarms(tx, alarmsOfStates('ended_at IS NULL'), ...namesOf(this.all), [], []))
      (this.#all.get(keyOf(alarm.revision, alarm)) as AlarmState).active = alarm;
  }

  async save(tx: Sql): Promise<void> {
    const kept: object[] = [];
    for (const state of this.#all.values()) {
      const { rule, device, gateway } = state;
      const name = { revision: rule.revision, device, gateway };
      const due = dueOf(state);
      if (due === undefined) {
        if (this.#stored.has(state)) this.#gone.push(name);
      } else if (this.#stored.get(state) !== JSON.stringify([stateOf(state), due]))
        kept.push({ ...name, state: stateOf(state), due: iso(due) });
    }
    if (kept.length + this.#gone.length === 0) return;
    await tx.query(
      `WITH gone AS (DELETE FROM alarm_state w USING jsonb_to_recordset($1) AS g (revision int, device text, gateway text)
         WHERE w.revision = g.revision AND w.subject = coalesce(g.device, g.gateway, ''))
       INSERT INTO alarm_state (revision, device_id, gateway_id, state, due_at, subject)
       SELECT *, coalesce(device, gateway, '') FROM jsonb_to_recordset($2)
         AS w (revision int, device text, gateway text, state jsonb, due timestamptz)
       ON CONFLICT (revision, subject) DO UPDATE SET state = excluded.state, due_at = excluded.due_at`,
      [jsonb(this.#gone), jsonb(kept)],
    );
  }

  /** A device may have been deleted. It, or a gateway, may not have the rule's tag or customer. */
  async #dropUncovered(tx: Sql): Promise<void> {
    const devices = await groupingsOf(
      tx,
      'device',
      this.all.flatMap(({ device }) => device ?? []),
    );
    const ofCustomers = this.all.filter(({ device, rule }) => !device && rule.scope.customer);
    const gateways = await groupingsOf(
      tx,
      'gateway',
      ofCustomers.flatMap(({ gateway }) => gateway ?? []),
    );
    for (const [key, state] of this.#all) {
      const { device, gateway, rule } = state;
      if (!device && !rule.scope.customer) continue;
      const grouping = device ? devices.get(device) : gateways.get(gateway ?? '');
      if (grouping && isGrouped(rule.selection, grouping)) continue;
      this.#all.delete(key);
      if (this.#stored.has(state)) this.#gone.push({ revision: rule.revision, device, gateway });
    }
  }
}

function stateOf({ waiting, waitingSince, lateAt, lagMs, ahead, pending, unproven }: AlarmState): State {
  return {
    waiting,
    waitingSince: waiting.length > 0 ? waitingSince : undefined,
    lateAt,
    lagMs,
    ahead,
    pending,
    unproven,
  };
}

/** For each state, its alarms that reach into an interval, both ends included. */
export async function alarmsWithin(
  tx: Sql,
  asked: { state: AlarmState; from: number; to: number }[],
): Promise<Alarm[][]> {
  if (asked.length === 0) return [];
  const found = await loadAlarms(
    tx,
    alarmsOfStates(`ended_at IS NULL OR ended_at >= ${timeSql('w.since')}`),
    ...namesOf(asked.map(({ state }) => state)),
    asked.map(({ from }) => from),
    asked.map(({ to }) => to),
  );
  const byKey = groupBy(found, (alarm) => keyOf(alarm.revision, alarm));
  // The active one may have been changed in this round.
  return asked.map(({ state }) =>
    (byKey.get(keyOf(state.rule.revision, state)) ?? []).map((alarm) =>
      alarm.id === state.active?.id ? state.active : alarm,
    ),
  );
}
