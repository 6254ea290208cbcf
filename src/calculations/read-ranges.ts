// Computes ranges of some calculations from what is stored.
import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Transaction } from '../platform/database.ts';
import { type Columns, concat, noColumns, pickWhere, placeOf, within } from '../storage/columns.ts';
import { beforeLast } from '../storage/read/numbers.ts';
import { scanReadings } from '../storage/read/scan.ts';
import { cutSpans } from '../storage/read/sizes.ts';
import { readUncompacted, type Span } from '../storage/read/spans.ts';
import { CALCULATED_ORD, type SeriesKey } from '../storage/reading.ts';
import { compute } from './compute.ts';
import type { Formula } from './formula.ts';

export const READINGS_AT_ONCE = 100_000;

export interface Wanted {
  formula: Formula;
  inputs: SeriesKey[];
  /** Where its results so far are, if it has any that matter. */
  output?: SeriesKey;
  from: number;
  to: number;
}

export interface Computed {
  /** It ends sooner than was wanted if that holds too many readings. */
  to: number;
  results: Columns;
  /** The results so far. */
  stored: Columns;
  /** How many readings it took. */
  read: number;
}

/** For some series, the time of a reading that it has had. Scanning from there spares looking for the last one before a range. */
export type Hints = Map<number, number>;

/** Scans each span from its `start` on, and drops most of what lies before the span. */
async function readFrom(tx: Transaction, spans: Span[], starts: number[]): Promise<Columns[]> {
  const parts = spans.map((): Columns[] => []);
  const wider = spans.map((span, place) => ({ ...span, from: starts[place] as number }));
  for await (const [place, columns] of scanReadings(tx, wider)) {
    if ((columns.times[0] as number) < (spans[place] as Span).from) parts[place] = [];
    parts[place]?.push(columns);
  }
  return parts.map(concat);
}

async function searchAndRead(tx: Transaction, given: Span[]): Promise<Columns[]> {
  if (given.length === 0) return [];
  const all = given.map((span) => ({ ...span, from: 0 }));
  const uncompacted = await readUncompacted(tx, all);
  const spans = given.map((span, place) => ({ ...span, uncompacted: uncompacted[place] }));
  return readFrom(tx, spans, await beforeLast(tx, 'reading', spans));
}

/** For each span, its readings, and at least the last one before it. */
async function readWithLast(tx: Transaction, spans: Span[], hints: Hints): Promise<Columns[]> {
  const hinted = spans.filter(({ series, from }) => (hints.get(series) ?? from) < from);
  const starts = hinted.map(({ series }) => hints.get(series) as number);
  const tried = await readFrom(tx, hinted, starts);
  const found = new Map(hinted.map((span, place) => [span, tried[place] as Columns]));
  const rest = spans.filter((span) => (found.get(span)?.times[0] ?? span.from) >= span.from);
  for (const [place, columns] of (await searchAndRead(tx, rest)).entries()) found.set(rest[place] as Span, columns);
  return spans.map((span) => {
    const columns = found.get(span) as Columns;
    const last = columns.times.at(-1);
    if (last !== undefined && span.to > (hints.get(span.series) ?? 0)) hints.set(span.series, last);
    return columns;
  });
}

/** A device may have sent a metric of that name too. */
const calculatedIn = (columns: Columns): Columns =>
  pickWhere(columns, (place) => columns.ords[place] === CALCULATED_ORD);

/** `tx` must be a snapshot. */
export async function computeRanges(tx: Transaction, all: Wanted[], hints: Hints = new Map()): Promise<Computed[]> {
  const spans = all.map(({ inputs, output, from, to }) =>
    inputs.concat(output ?? []).map((one): Span => ({ ...one, from, to })),
  );
  const cuts = await cutSpans(tx, spans.flat(), Math.ceil(READINGS_AT_ONCE / spans.flat().length));
  for (const own of spans) {
    const to = Math.min(...cuts.splice(0, own.length));
    for (const span of own) span.to = to;
  }
  const found = await readWithLast(tx, spans.flat(), hints);
  const computed: Computed[] = [];
  for (const [place, { formula, inputs, output, from }] of all.entries()) {
    const [{ to }] = spans[place] as [Span];
    const given = found.splice(0, inputs.length);
    const before = output ? calculatedIn(found.shift() as Columns) : noColumns();
    const total = Number(before.values[placeOf(before.times, from) - 1]) || 0;
    const read = given.reduce((sum, { times }) => sum + times.length - placeOf(times, from), before.times.length);
    computed.push({ to, results: compute(formula, given, from, to, total), stored: within(before, from, to), read });
    if (read > 1000) await nextTurn();
  }
  return computed;
}
