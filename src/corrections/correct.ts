// A correction first notes what it will remove and add, and then does that. Undoing it does the same the other way round.
import { markAlarms, markAlarmsOf, unmarkAlarms } from '../alarms/changed-readings.ts';
import { notFound, Problem } from '../api/problem.ts';
import type { Progress } from '../api/progress-lines.ts';
import { UserError } from '../base/errors.ts';
import { iso } from '../base/time.ts';
import { firstCalculated } from '../calculations/calculations.ts';
import type { Clock } from '../platform/clock.ts';
import { type Database, LONG_TRANSACTION_MS, type Transaction } from '../platform/database.ts';
import { connect, disconnect, liftTimeouts } from '../platform/postgres/session.ts';
import { type Columns, noColumns, pickWhere, type SeriesColumns } from '../storage/columns.ts';
import { compactAll, compactSeries } from '../storage/compact/compact.ts';
import { upgrade } from '../storage/compact/upgrade.ts';
import { Edit } from '../storage/edit/edit.ts';
import { dropOverwritten } from '../storage/edit/overwrites.ts';
import { restoreSentSince } from '../storage/edit/sent-since.ts';
import {
  BLOCKS_AT_ONCE,
  extentsOf,
  forgetKept,
  keepForUndo,
  laterOverlap,
  READINGS_AT_ONCE,
  readKept,
  type Side,
} from '../storage/edit/undo-blocks.ts';
import { lockDevices } from '../storage/locks.ts';
import { inSteps, scanReadings } from '../storage/read/scan.ts';
import type { Span } from '../storage/read/spans.ts';
import { CALCULATED_ORD, END_OF_TIME, type Series } from '../storage/reading.ts';
import { Deleted } from '../storage/write/heads.ts';
import { type Action, changeOf, metricOf, shiftOf } from './actions.ts';
import {
  getCorrection,
  lockHistory,
  nextCorrectionId,
  type Owner,
  ownerOf,
  refuseExpired,
  saveCorrection,
} from './corrections.ts';
import { Outline } from './outline.ts';

const EXPIRED = 'retention has dropped some of its readings, so it cannot be undone';

export interface Context {
  db: Database;
  clock: Clock;
  author: string;
  progress: Progress;
}

export interface Request {
  device: string;
  action: Action;
  from: number;
  to: number;
}

async function spansOf(db: Database, { device, action, from, to }: Request): Promise<(Series & Span)[]> {
  if (from >= to) throw new UserError('to: must be later than from');
  const all: Series[] = [];
  for (const metric of [action.metric].flat()) all.push(await metricOf(db, device, metric));
  return [...new Map(all.map((one) => [one.series, { ...one, from, to }])).values()];
}

/** What a device has sent under the name of a calculation's results. */
const notCalculated = (columns: Columns): Columns =>
  pickWhere(columns, (place) => columns.ords[place] !== CALCULATED_ORD);

/** What the action makes of the spans, a few readings at a time. */
async function* changesIn(
  tx: Transaction,
  spans: (Series & Span)[],
  action: Action,
  { clock, progress }: Context,
): AsyncGenerator<Record<'removed' | 'added', SeriesColumns[]> & { readings: number }> {
  const moved = spans.map((span) => ({ ...span, from: span.from + shiftOf(action), to: span.to + shiftOf(action) }));
  await refuseExpired(tx, [...spans, ...moved]);
  const calculated = new Set<number>();
  for (const span of spans) if (await firstCalculated(tx, [span])) calculated.add(span.series);
  let readings = 0;
  const scan = scanReadings(tx, spans, BLOCKS_AT_ONCE);
  for await (const all of inSteps(scan, (key) => spans[key] as Series & Span, READINGS_AT_ONCE)) {
    const parts = all.map((part) => (calculated.has(part.series) ? { ...part, ...notCalculated(part) } : part));
    const changes = parts.map((part) => ({ part, ...changeOf(action, part, clock.now()) }));
    const side = (name: 'removed' | 'added'): SeriesColumns[] =>
      changes.flatMap((one) => (one[name].times.length > 0 ? { ...one.part, ...one[name] } : []));
    readings += changes.reduce((total, { removed }) => total + removed.times.length, 0);
    yield { removed: side('removed'), added: side('added'), readings };
    progress(readings, 'readings read');
  }
  const [refused] = readings === 0 ? spans.filter(({ series }) => calculated.has(series)) : [];
  if (refused) throw new Problem(409, `${refused.metric} is calculated; correct its inputs, and it follows`);
}

export async function tryCorrection(
  context: Context,
  request: Request,
): Promise<{ readings: number } & Record<'before' | 'after', Outline['points']>> {
  const { action, from, to } = request;
  const spans = await spansOf(context.db, request);
  const outlines = { removed: new Outline(from, to), added: new Outline(from + shiftOf(action), to + shiftOf(action)) };
  let readings = 0;
  await context.db.snapshot(async (tx) => {
    for await (const step of changesIn(tx, spans, action, context)) {
      readings = step.readings;
      for (const side of ['removed', 'added'] as const)
        for (const part of step[side]) if (part.series === spans[0]?.series) outlines[side].add(part);
    }
  }, LONG_TRANSACTION_MS);
  return { readings, before: outlines.removed.points, after: outlines.added.points };
}

/** Gives the work a connection of its own, once it is its turn. What it has not committed by its end is rolled back. */
async function inTurn<Result>(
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

async function begin(tx: Transaction, db: Database, all: Series[]): Promise<void> {
  await compactSeries(db, all);
  await tx.query('BEGIN');
  await lockDevices(tx, 'corrections', all);
}

/** Takes one side of a correction out of the blocks, and puts the other in. */
async function apply(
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

/** It is one transaction, so it is whole or absent. Gives its id. */
export async function correct(context: Context, request: Request): Promise<string> {
  const { db, clock, author, progress } = context;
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
      ...{ id, action: name, ...owner, readings, reason, author, time: clock.now() },
      settings: { ...settings, from: iso(request.from), to: iso(request.to) },
    });
    await tx.query('COMMIT');
    return String(id);
  });
}

export async function undo(context: Context, name: string): Promise<void> {
  const { db, clock, author, progress } = context;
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
    if (!(await tx.query(done, [id, iso(clock.now()), author])).rowCount) throw new Problem(409, EXPIRED);
    await tx.query('COMMIT');
    await compactAll(db, due);
    await dropOverwritten(db, clock.present(), markAlarmsOf);
  });
}
