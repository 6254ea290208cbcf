import { commandLine } from '../../access/audit/audit.ts';
import { addRule } from '../../alarms/rules/rule-store.ts';
import { findRules } from '../../alarms/rules/rule-views.ts';
import type { Database } from '../../platform/database.ts';

const SURGE = { bar: 1.5, fromS: 5, toS: 50, everyS: 300 };

/** What the demo's pump has too much, soon after the start and then every few minutes. */
export function surgeBar(): number {
  const second = (performance.now() / 1000) % SURGE.everyS;
  return second >= SURGE.fromS && second < SURGE.toS ? SURGE.bar : 0;
}

/** Gives a demo without rules one that the surge sets off. */
export async function addDemoRule(db: Database): Promise<void> {
  if ((await findRules(db, { limit: 1 })).length > 0) return;
  const condition = { metric: 'pressure', above: 4, clearAt: 3.8, for: '3s' };
  await addRule(
    db,
    commandLine('demo'),
    'pump-pressure',
    { device: 'demo.pump', ...condition, severity: 'critical' },
    Date.now(),
  );
}
