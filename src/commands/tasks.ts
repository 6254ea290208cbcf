// Batches, schedules and rules each have rows that fall due, and make or send commands when they do.
import { iso } from '../base/time.ts';
import type { Clock } from '../platform/clock.ts';
import { prepared, type Sql } from '../platform/database.ts';
import type { Dispatcher, Send } from './dispatcher.ts';

const ROUND_MS = 1000;

export interface Task {
  /** SQL, from its FROM on, for what is due at the time `$1`. */
  due: string;
  /** One transaction's worth. Says whether it has done anything. */
  step(tx: Sql, send: Send, now: number): Promise<boolean>;
}

/** Until nothing is due, or for a second. Any number of processes may do this at once. */
export async function runTask({ due, step }: Task, db: Sql, clock: Clock, dispatcher: Dispatcher): Promise<void> {
  const until = performance.now() + ROUND_MS;
  if ((await prepared(db, `SELECT ${due} LIMIT 1`, iso(clock.now()))).length === 0) return;
  while (performance.now() < until && (await dispatcher.transaction((tx, send) => step(tx, send, clock.now()))));
}
