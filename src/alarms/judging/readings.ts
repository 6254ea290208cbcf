// Alarms on a metric are a function of its stored readings. New ones are judged by working that out anew around them.

import { DAY_MS } from '../../base/duration.ts';
import { groupBy } from '../../base/group-by.ts';
import type { Transaction } from '../../platform/database.ts';
import { findNearest, type Nearest } from '../../storage/find-nearest.ts';
import { scanReadings } from '../../storage/scan.ts';
import { seriesMeant } from '../../storage/series-ids.ts';
import type { Alarm, Ledger } from '../ledger.ts';
import { type Level, levelOf } from './levels.ts';
import { condensed, cutAt, joined, type Stretch } from './stretches.ts';
import { type Excursion, Tracer } from './tracer.ts';
import type { Turn } from './turns.ts';
import { alarmsWithin, type Watch } from './watches.ts';
import { LIVE_MS } from './watermarks.ts';

/** How far back the start of an excursion is looked for. */
const LOOK_BACK = { ms: 45 * DAY_MS, readings: 100_000 };
const EXCURSIONS_PER_TURN = 1000;

/** A turn that needs its readings. Those in [from, to) are read. */
interface Trace extends Turn {
  series: number;
  level: Level;
  from: number;
  to: number;
  /** Readings from then on are in the future, and not looked at. */
  ceiling: number;
  /** The alarms that this stretch of time has had so far. */
  alarms: Alarm[];
  /** What goes on at `from`, unless that is `atStart` of it. */
  resumed?: Excursion;
  atStart?: boolean;
}

/** A reading counts from its time on. Of the fresh stretches, and of those that have waited for that, only such parts stay fresh. */
export function keepAhead(watch: Watch, present: number): void {
  const { fresh, ahead = [] } = watch;
  if (ahead.length === 0 && fresh.every(({ to }) => to <= present)) return;
  // What is known of a whole stretch may not hold for a part of it.
  const all = [...ahead, ...fresh].map((stretch) =>
    stretch.to > present ? { ...stretch, steady: undefined } : stretch,
  );
  const [due, later] = cutAt(all, present + 1);
  [watch.fresh, watch.ahead] = [due, later.length > 0 ? condensed(later) : undefined];
}

/** Takes those of the fresh stretches that can only prolong the active alarm. */
export function prolong(watch: Watch, ledger: Ledger): void {
  const { active, rule } = watch;
  if (!active) return;
  watch.fresh = watch.fresh.filter(({ from, to, steady }) => {
    if (!steady || from <= active.startedAt + (steady.beyond ? 0 : rule.spanMs)) return true;
    const worst = levelOf(rule.condition).worseOf(active.worst ?? steady.worst, steady.worst);
    if (worst !== active.worst) ledger.amend(active, { worst, lastAt: Math.max(active.lastAt, to) });
    return false;
  });
}

/** The same for an excursion that is too short so far. Says whether that was all. */
function prolongPending({ watch: { pending, rule }, stretches }: Turn): boolean {
  if (!pending || !stretches.every(({ from, steady }) => steady?.beyond && from > pending.startedAt)) return false;
  const level = levelOf(rule.condition);
  for (const { to, steady } of stretches) {
    pending.worst = level.worseOf(pending.worst, steady?.worst ?? pending.worst);
    pending.lastAt = Math.max(pending.lastAt, to);
  }
  return true;
}

async function tracesOf(tx: Transaction, turns: Turn[], present: number): Promise<Trace[]> {
  const names = turns.map(({ watch }) => ({ device: watch.device ?? '', metric: watch.rule.condition.metric ?? '' }));
  const ids = await seriesMeant(tx, names);
  return turns.map((turn, place) => {
    const { watch, stretches } = turn;
    const to = stretches.reduce((end, stretch) => Math.max(end, stretch.to + 1), 0);
    return {
      ...turn,
      series: ids[place] as number,
      level: levelOf(watch.rule.condition),
      from: (stretches[0] as Stretch).from,
      to,
      ceiling: Math.max(present + 1, to),
      alarms: [],
    };
  });
}

/** Moves `to` on to the next reading that clears, after which nothing has changed. */
async function findEnds(tx: Transaction, traces: Trace[], now: number): Promise<void> {
  const far = traces.filter((trace) => trace.to < now - LIVE_MS);
  const ends = await findNearest(
    tx,
    far.map(({ series, level, to, ceiling }) => ({
      series,
      start: to,
      end: ceiling,
      most: Infinity,
      test: (value) => level.zoneOf(value) === 'clear',
    })),
  );
  for (const trace of traces) trace.to = trace.ceiling;
  for (const [place, { found }] of ends.entries()) if (found !== undefined) (far[place] as Trace).to = found + 1;
}

/** Moves `from` back to where it is known how things stood. Says whether an alarm or a pending excursion has told that. */
function startAtKnown(trace: Trace): boolean {
  const { from, watch, alarms } = trace;
  const going = alarms.find(({ startedAt }) => startedAt < from);
  const known = going ?? (watch.pending && watch.pending.startedAt < from ? watch.pending : undefined);
  if (!known) return false;
  if (going && from > going.startedAt + watch.rule.spanMs && from > going.lastAt) {
    const { startedAt, lastAt, worst } = going;
    trace.resumed = { startedAt, lastAt, worst: worst ?? 0, endedAt: null, count: null };
  } else [trace.from, trace.atStart] = [known.startedAt, true];
  return true;
}

async function findStarts(tx: Transaction, traces: Trace[]): Promise<void> {
  const unknown = traces.filter((trace) => !startAtKnown(trace));
  const starts = await findNearest(
    tx,
    unknown.map(({ series, level, from, floor }) => ({
      series,
      start: from,
      end: Math.max(floor, from - LOOK_BACK.ms),
      most: LOOK_BACK.readings,
      test: (value) => (level.zoneOf(value) ?? 'beyond') !== 'beyond',
    })),
  );
  for (const [place, trace] of unknown.entries()) {
    const { found, reached } = starts[place] as Nearest;
    trace.from = found === undefined ? reached : found + 1;
  }
}

/** Rules that need the same readings share them. */
async function trace(tx: Transaction, traces: Trace[]): Promise<Map<Trace, Tracer>> {
  const tracers = new Map(
    traces.map((one) => [one, new Tracer(one.level, one.watch.rule.spanMs, EXCURSIONS_PER_TURN, one.resumed)]),
  );
  const groups = [...groupBy(traces, ({ series, from, to }) => `${series} ${from} ${to}`).values()];
  for await (const [place, columns] of scanReadings(tx, groups.map(([first]) => first) as Trace[]))
    for (const one of groups[place] as Trace[]) tracers.get(one)?.read(columns);
  return tracers;
}

const meet = (a: { from: number; to: number }, { startedAt, endedAt }: Excursion): boolean =>
  startedAt <= a.to && a.from <= (endedAt ?? Infinity);

/** Gives each alarm the excursion that it stands for, and the result is those that are left. */
function matchAlarms(alarms: Alarm[], excursions: Excursion[], ledger: Ledger): Excursion[] {
  const left = [...excursions];
  for (const alarm of alarms) {
    const { startedAt, endedAt } = alarm;
    // One that was told as over does not come back.
    const place = left.findIndex(
      (found) =>
        meet({ from: startedAt, to: endedAt ?? Infinity }, found) && (endedAt === null || found.endedAt !== null),
    );
    if (place < 0) ledger.amend(alarm, { endedAt: startedAt }, 'withdrawn');
    else ledger.amend(alarm, left.splice(place, 1)[0] as Excursion);
  }
  return left;
}

/** The records that are still to come may lie within an excursion, and one that is over can wait for them. */
function putOff(watch: Watch, { startedAt, lastAt }: Excursion): void {
  const stretch: Stretch = { from: startedAt, to: lastAt, count: 0, mayBeBeyond: true };
  watch.unproven = joined(watch.unproven ?? stretch, stretch);
}

/** Brings the alarms into line with what was traced. */
function settle({ watch, stretches, ceiling, ...one }: Trace, { ended, open, fullAt }: Tracer, ledger: Ledger): void {
  const to = fullAt === undefined ? one.to : fullAt + 1;
  const alarms = one.alarms.filter(({ startedAt, endedAt }) => startedAt < to && (endedAt ?? 0) < ceiling);
  const pending = watch.pending && watch.pending.startedAt < to ? [watch.pending] : [];
  // Only these may raise an alarm, and so imported readings do not.
  const suspect: Stretch[] = [
    ...stretches,
    ...[...alarms, ...pending].map(({ startedAt, endedAt, lastAt }) => ({
      from: startedAt,
      to: endedAt === null ? Math.min(ceiling - 1, Math.max(ledger.now, lastAt)) : endedAt - 1,
      count: 0,
      mayBeBeyond: true,
    })),
  ];
  watch.waiting.push(...cutAt(suspect, to)[1]);
  if (pending.length > 0) watch.pending = undefined;
  // Going back to the millisecond in which an alarm began also meets the ends of those before it.
  const excursions = ended.filter(({ endedAt }) => !one.atStart || endedAt !== one.from).concat(open ?? []);
  for (const found of matchAlarms(alarms, excursions, ledger)) {
    if (!suspect.some((stretch) => stretch.mayBeBeyond && meet(stretch, found))) continue;
    if (found === open) watch.pending = found;
    else if (one.floor > 0 && watch.rule.spanMs > 0) putOff(watch, found);
    else ledger.raise(watch.rule, watch, found);
  }
  if (watch.active?.endedAt !== null) watch.active = undefined;
}

/** An excursion that is still going on is left as `pending`, however long it has lasted. */
export async function judgeReadings(tx: Transaction, turns: Turn[], ledger: Ledger, present: number): Promise<void> {
  const unclear = turns.filter((turn) => !prolongPending(turn));
  if (unclear.length === 0) return;
  const traces = await tracesOf(tx, unclear, present);
  await findEnds(tx, traces, ledger.now);
  for (const [place, alarms] of (await alarmsWithin(tx, traces)).entries()) (traces[place] as Trace).alarms = alarms;
  await findStarts(tx, traces);
  for (const [one, tracer] of await trace(tx, traces)) {
    if (ledger.full) one.watch.waiting.push(...one.stretches);
    else settle(one, tracer, ledger);
  }
}
