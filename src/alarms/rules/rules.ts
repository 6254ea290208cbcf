import { gatewayOf } from '../../contract/names.ts';
import { type Scope, type Selection, selectionIn } from '../../devices/selection.ts';
import { type Database, type Models, rows, type Sql } from '../../platform/database.ts';
import { msSql } from '../../platform/time-range.ts';
import { type Condition, dueAtOf, durationMs, type Kind, kindOf, type Severity, spanMsOf } from './conditions.ts';

/** A rule as it is evaluated. */
export interface Rule {
  id: string;
  revision: number;
  scope: Scope;
  selection: Selection;
  condition: Condition;
  kind: Kind;
  spanMs: number;
  dueAt: ReturnType<typeof dueAtOf>;
  /** 0 if it does not remind. */
  remindMs: number;
  severity: Severity;
  notify: string[];
  mutedUntil: number;
}

/** A device, or a gateway alone. With neither, it is direct devices and hubs as a whole, which can lose readings together. */
export interface Subject {
  device: string | null;
  gateway: string | null;
}

export const ofDevice = (device: string): Subject => ({ device, gateway: gatewayOf(device) });
export const ofGateway = (gateway: string | null): Subject => ({ device: null, gateway });

/** Names one rule at one subject. Gateways and devices share their names. */
export const keyOf = (revision: number, { device, gateway }: Subject): string =>
  `${revision} ${device ?? gateway ?? ''}`;

/** Lets one at a time write rules and alarms. Unlike an advisory lock, this takes no snapshot before it is granted. */
export const LOCK_RULES = 'LOCK rules_version IN EXCLUSIVE MODE';

export function withRulesLock<Result>(
  db: Database,
  work: (models: Models, sql: Sql) => Promise<Result>,
): Promise<Result> {
  return db.prismaTransaction((models, sql) => sql.query(LOCK_RULES).then(() => work(models, sql)));
}

export async function loadRules(sql: Sql): Promise<Rule[]> {
  const found = await rows<
    Omit<Rule, 'selection' | 'kind' | 'spanMs' | 'dueAt' | 'remindMs'> & { remindEvery: string | null }
  >(
    sql,
    `SELECT id, revision, scope, condition, severity, notify, remind_every AS "remindEvery", coalesce(${msSql('muted_until')}, 0) AS "mutedUntil" FROM alarm_rule ORDER BY id`,
  );
  return found.map((rule) => ({
    ...rule,
    selection: selectionIn(rule.scope),
    kind: kindOf(rule.condition),
    spanMs: spanMsOf(rule.condition),
    dueAt: dueAtOf(rule.condition),
    remindMs: durationMs(rule.remindEvery ?? undefined),
  }));
}
