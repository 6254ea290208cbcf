import { markAlarmsOf, unmarkAlarms } from '../alarms/changed-readings.ts';
import { Problem } from '../api/problem.ts';
import { iso } from '../base/time.ts';
import { firstCalculated } from '../calculations/calculations.ts';
import { compactAll } from '../storage/compact/compact.ts';
import { dropOverwritten } from '../storage/edit/overwrites.ts';
import { restoreSentSince } from '../storage/edit/sent-since.ts';
import { extentsOf, forgetKept, laterOverlap } from '../storage/edit/undo-blocks.ts';
import { apply, begin, type Context, inTurn } from './apply.ts';
import { auditCorrection, getCorrection, refuseExpired } from './corrections.ts';

const EXPIRED = 'retention has dropped some of its readings, so it cannot be undone';

export async function undo(context: Context, name: string): Promise<void> {
  const { db, clock, actor, progress } = context;
  const id = Number(name);
  await inTurn(context, await getCorrection(db, name), async (tx) => {
    await begin(tx, db, await extentsOf(tx, id));
    const [{ undoneAt, undoneBy, expired, createdAt }, all] = [await getCorrection(tx, name), await extentsOf(tx, id)];
    if (undoneAt) throw new Problem(409, `${undoneBy} has undone it already, at ${iso(undoneAt)}`);
    if (expired) throw new Problem(409, EXPIRED);
    await refuseExpired(tx, all);
    const calculated = await firstCalculated(tx, all, createdAt);
    if (calculated)
      throw new Problem(409, `${calculated.metric} has since become calculated; delete that calculation first`);
    const later = await laterOverlap(tx, id, all);
    if (later)
      throw new Problem(409, `correction ${later} came later, and bears on the same metric and time; undo that first`);
    const edit = await apply(tx, id, all, ['added', 'removed'], progress);
    await forgetKept(tx, id, ['removed', 'found', 'added']);
    await unmarkAlarms(tx, edit.changes, id);
    await edit.finish(clock.present(), all);
    const due = await restoreSentSince(tx, id, all, clock.present());
    const done = 'UPDATE correction SET undone_at = $2, undone_by = $3 WHERE id = $1 AND NOT expired';
    if (!(await tx.query(done, [id, iso(clock.now()), actor.name])).rowCount) throw new Problem(409, EXPIRED);
    await auditCorrection(tx, actor, 'undo', await getCorrection(tx, name));
    await tx.query('COMMIT');
    await compactAll(db, due);
    await dropOverwritten(db, clock.present(), markAlarmsOf);
  });
}
