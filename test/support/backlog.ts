import { join } from 'node:path';
import Sqlite from 'libsql';
import { RunClock } from '../../edge/clock.ts';
import { Spool } from '../../edge/spool/spool.ts';
import { createLog } from '../../src/platform/log.ts';

/** Leaves records in a spool, as an earlier run of the agent would. */
export function fillSpool(dir: string, records: Iterable<unknown>) {
  const spool = new Spool({ dir, maxSize: 1e9 }, new RunClock(), createLog('warn'));
  for (const record of records) spool.append(record);
  spool.close();
}

export function changeSpool(dir: string, script: string) {
  const db = new Sqlite(join(dir, 'spool.db'));
  db.exec(script);
  db.close();
}
