import { Problem } from '../api/problem.ts';
import { UserError } from '../base/errors.ts';
import { firstCalculated } from '../calculations/calculations.ts';
import type { Database, Transaction } from '../platform/database.ts';
import { type Columns, pickWhere, type SeriesColumns } from '../storage/columns.ts';
import { BLOCKS_AT_ONCE, READINGS_AT_ONCE } from '../storage/edit/undo-blocks.ts';
import { inSteps, scanReadings } from '../storage/read/scan.ts';
import type { Span } from '../storage/read/spans.ts';
import { CALCULATED_ORD, type Series } from '../storage/reading.ts';
import { type Action, changeOf, metricOf, shiftOf } from './actions.ts';
import type { Context } from './apply.ts';
import { refuseExpired } from './corrections.ts';

export interface Request {
  device: string;
  action: Action;
  from: number;
  to: number;
}

export async function spansOf(db: Database, { device, action, from, to }: Request): Promise<(Series & Span)[]> {
  if (from >= to) throw new UserError('to: must be later than from');
  const all: Series[] = [];
  for (const metric of [action.metric].flat()) all.push(await metricOf(db, device, metric));
  return [...new Map(all.map((one) => [one.series, { ...one, from, to }])).values()];
}

/** What a device has sent under the name of a calculation's results. */
const notCalculated = (columns: Columns): Columns =>
  pickWhere(columns, (place) => columns.ords[place] !== CALCULATED_ORD);

/** What the action makes of the spans, a few readings at a time. */
export async function* changesIn(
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
