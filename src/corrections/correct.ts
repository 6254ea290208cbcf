import { markAlarms } from '../alarms/changed-readings.ts';
import { iso } from '../base/time.ts';
import { noColumns } from '../storage/columns.ts';
import { keepForUndo } from '../storage/edit/undo-blocks.ts';
import { END_OF_TIME } from '../storage/reading.ts';
import { shiftOf } from './actions.ts';
import { apply, begin, type Context, inTurn } from './apply.ts';
import { changesIn, type Request, spansOf } from './changes.ts';
import { nextCorrectionId, ownerOf, saveCorrection } from './corrections.ts';

/** It is one transaction, so it is whole or absent. Gives its id. */
export async function correct(context: Context, request: Request): Promise<string> {
  const { db, clock, actor, progress } = context;
  const { action: name, reason, tz: _, ...settings } = request.action;
  const owner = ownerOf(request.device);
  // What comes after the compaction is not corrected.
  const spans = (await spansOf(db, request)).map((span) => ({ ...span, uncompacted: noColumns() }));
  return inTurn(context, owner, async (tx) => {
    await begin(tx, db, spans);
    const id = await nextCorrectionId(tx);
    let readings = 0;
    for await (const step of changesIn(tx, spans, request.action, context)) {
      for (const side of ['removed', 'added'] as const) await keepForUndo(tx, id, side, step[side]);
      readings = step.readings;
    }
    for (const by of readings > 0 ? new Set([0, shiftOf(request.action)]) : []) {
      const times = [request.from, request.to - 1].map((time) => Math.max(0, Math.min(time + by, END_OF_TIME)));
      await keepForUndo(
        tx,
        id,
        'found',
        spans.map((span) => ({ ...span, times, ords: [0, 0], values: [0, 0] })),
      );
    }
    const edit = await apply(tx, id, spans, ['removed', 'added'], progress);
    const taken = edit.changes.map((one) => ({
      ...one,
      first: Math.max(one.first, request.from),
      last: Math.min(one.last, request.to - 1),
    }));
    await markAlarms(tx, taken, id);
    await edit.finish(clock.present());
    await saveCorrection(tx, {
      ...{ id, action: name, ...owner, readings, reason, actor, time: clock.now() },
      settings: { ...settings, from: iso(request.from), to: iso(request.to) },
    });
    await tx.query('COMMIT');
    return String(id);
  });
}
