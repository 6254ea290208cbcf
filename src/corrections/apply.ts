import type { Actor } from '../api/caller.ts';
import { notFound } from '../api/problem.ts';
import type { Progress } from '../api/progress-lines.ts';
import type { Clock } from '../platform/clock.ts';
import type { Database, Transaction } from '../platform/database.ts';
import { connect, disconnect, liftTimeouts } from '../platform/postgres/session.ts';
import { compactSeries } from '../storage/compact/compact.ts';
import { upgrade } from '../storage/compact/upgrade.ts';
import { Edit } from '../storage/edit/edit.ts';
import { readKept, type Side } from '../storage/edit/undo-blocks.ts';
import { lockDevices } from '../storage/locks.ts';
import type { Series } from '../storage/reading.ts';
import { Deleted } from '../storage/write/heads.ts';
import { lockHistory, type Owner } from './corrections.ts';

export interface Context {
  db: Database;
  clock: Clock;
  actor: Actor;
  progress: Progress;
}

/** Gives the work a connection of its own, once it is its turn. What it has not committed by its end is rolled back. */
export async function inTurn<Result>(
  { db, progress }: Context,
  owner: Owner,
  work: (connection: Transaction) => Promise<Result>,
): Promise<Result> {
  // Only today's blocks can be changed.
  await upgrade(db, (readings) => progress(readings, 'readings of the previous release moved'));
  const connection = await connect(db.address);
  try {
    await connection.query(liftTimeouts('closed'));
    await lockHistory(connection, owner);
    return await work(connection);
  } catch (error) {
    throw error instanceof Deleted ? notFound('device', owner.device ?? '') : error;
  } finally {
    disconnect(connection);
  }
}

export async function begin(tx: Transaction, db: Database, all: Series[]): Promise<void> {
  await compactSeries(db, all);
  await tx.query('BEGIN');
  await lockDevices(tx, 'corrections', all);
}

/** Takes one side of a correction out of the blocks, and puts the other in. */
export async function apply(
  tx: Transaction,
  id: number,
  all: Series[],
  [out, into]: [Side, Side],
  progress: Progress,
): Promise<Edit> {
  const edit = new Edit(tx);
  for (const [side, step, words] of [
    [out, 'remove', 'readings removed'],
    [into, 'add', 'readings stored'],
  ] as const) {
    let count = 0;
    for await (const parts of readKept(tx, id, side, all)) {
      await edit[step](parts);
      count += parts.reduce((total, { times }) => total + times.length, 0);
      progress(count, words);
    }
  }
  return edit;
}
