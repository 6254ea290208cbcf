// Alarms on a metric are a function of its stored readings. New ones are evaluated by working that out anew around them.

import { DAY_MS } from '../../base/duration.ts';
import { groupBy } from '../../base/group-by.ts';
import type { Transaction } from '../../platform/database.ts';
import { scanReadings } from '../../storage/read/scan.ts';
import type { SeriesKey } from '../../storage/reading.ts';
import { seriesMeant } from '../../storage/series.ts';
import type { Alarm, AlarmChanges } from './alarm-changes.ts';
import { type AlarmState, alarmsWithin } from './alarm-states.ts';
import { type Excursion, ExcursionFinder } from './excursions.ts';
import { condensed, cutAt, type Interval, joined } from './intervals.ts';
import { findNearest, type Nearest } from './nearest.ts';
import type { Evaluation } from './schedule.ts';
import { type Threshold, thresholdOf } from './thresholds.ts';
import { LIVE_MS } from './watermarks.ts';

/** How far back the start of an excursion is looked for. */
const LOOK_BACK = { ms: 45 * DAY_MS, readings: 100_000 };
const EXCURSIONS_AT_ONCE = 1000;

/** An evaluation that needs its readings. Those in [from, to) are read. */
interface Trace extends Evaluation, SeriesKey {
  threshold: Threshold;
  from: number;
  to: number;
  /** Readings from then on are in the future, and not looked at. */
  ceiling: number;
  /** The alarms that this interval has had so far. */
  alarms: Alarm[];
  /** What goes on at `from`, unless that is `atStart` of it. */
  resumed?: Excursion;
  atStart?: boolean;
}

/** A reading counts from its time on. Of the fresh intervals, and of those that have waited for that, only such parts stay fresh. */
export function keepAhead(state: AlarmState, present: number): void {
  const { fresh, ahead = [] } = state;
  if (ahead.length === 0 && fresh.every(({ to }) => to <= present)) return;
  // What is known of a whole interval may not hold for a part of it.
  const all = [...ahead, ...fresh].map((interval) =>
    interval.to > present ? { ...interval, steady: undefined } : interval,
  );
  const [due, later] = cutAt(all, present + 1);
  [state.fresh, state.ahead] = [due, later.length > 0 ? condensed(later) : undefined];
}

/** Takes those of the fresh intervals that can only prolong the active alarm. */
export function prolong(state: AlarmState, changes: AlarmChanges): void {
  const { active, rule } = state;
  if (!active) return;
  state.fresh = state.fresh.filter(({ from, to, steady }) => {
    if (!steady || from <= (steady.beyond ? active.startedAt : rule.dueAt(active.startedAt))) return true;
    const worst = thresholdOf(rule.condition).worseOf(active.worst ?? steady.worst, steady.worst);
    if (worst !== active.worst) changes.amend(active, { worst, lastAt: Math.max(active.lastAt, to) });
    return false;
  });
}

/** The same for an excursion that is too short so far. Says whether that was all. */
function prolongPending({ state: { pending, rule }, intervals }: Evaluation): boolean {
  if (!pending || !intervals.every(({ from, steady }) => steady?.beyond && from > pending.startedAt)) return false;
  const threshold = thresholdOf(rule.condition);
  for (const { to, steady } of intervals) {
    pending.worst = threshold.worseOf(pending.worst, steady?.worst ?? pending.worst);
    pending.lastAt = Math.max(pending.lastAt, to);
  }
  return true;
}

async function tracesOf(tx: Transaction, evaluations: Evaluation[], present: number): Promise<Trace[]> {
  const names = evaluations.map(({ state }) => ({
    device: state.device ?? '',
    metric: state.rule.condition.metric ?? '',
  }));
  const found = await seriesMeant(tx, names);
  return evaluations.map((evaluation, place) => {
    const { state, intervals } = evaluation;
    const to = intervals.reduce((end, interval) => Math.max(end, interval.to + 1), 0);
    return {
      ...evaluation,
      ...(found[place] as SeriesKey),
      threshold: thresholdOf(state.rule.condition),
      from: (intervals[0] as Interval).from,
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
    far.map(({ device, series, head, threshold, to, ceiling }) => ({
      ...{ device, series, head },
      start: to,
      end: ceiling,
      most: Infinity,
      test: (value) => threshold.zoneOf(value) === 'clear',
    })),
  );
  for (const trace of traces) trace.to = trace.ceiling;
  for (const [place, { found }] of ends.entries()) if (found !== undefined) (far[place] as Trace).to = found + 1;
}

/** Moves `from` back to where it is known how things stood. Says whether an alarm or a pending excursion has told that. */
function startAtKnown(trace: Trace): boolean {
  const { from, state, alarms } = trace;
  const going = alarms.find(({ startedAt }) => startedAt < from);
  const known = going ?? (state.pending && state.pending.startedAt < from ? state.pending : undefined);
  if (!known) return false;
  if (going && from > state.rule.dueAt(going.startedAt) && from > going.lastAt) {
    const { startedAt, lastAt, worst } = going;
    trace.resumed = { startedAt, lastAt, worst: worst ?? 0, endedAt: null, count: null };
  } else [trace.from, trace.atStart] = [known.startedAt, true];
  return true;
}

async function findStarts(tx: Transaction, traces: Trace[]): Promise<void> {
  const unknown = traces.filter((trace) => !startAtKnown(trace));
  const starts = await findNearest(
    tx,
    unknown.map(({ device, series, head, threshold, from, floor }) => ({
      ...{ device, series, head },
      start: from,
      end: Math.max(floor, from - LOOK_BACK.ms),
      most: LOOK_BACK.readings,
      test: (value) => (threshold.zoneOf(value) ?? 'beyond') !== 'beyond',
    })),
  );
  for (const [place, trace] of unknown.entries()) {
    const { found, reached } = starts[place] as Nearest;
    trace.from = found === undefined ? reached : found + 1;
  }
}

/** Rules that need the same readings share them. */
async function trace(tx: Transaction, traces: Trace[]): Promise<Map<Trace, ExcursionFinder>> {
  const finders = new Map(
    traces.map((one) => [
      one,
      new ExcursionFinder(one.threshold, one.state.rule.dueAt, EXCURSIONS_AT_ONCE, one.resumed),
    ]),
  );
  const groups = [...groupBy(traces, ({ series, from, to }) => `${series} ${from} ${to}`).values()];
  for await (const [place, columns] of scanReadings(tx, groups.map(([first]) => first) as Trace[]))
    for (const one of groups[place] as Trace[]) finders.get(one)?.read(columns);
  return finders;
}

const meet = (a: { from: number; to: number }, { startedAt, endedAt }: Excursion): boolean =>
  startedAt <= a.to && a.from <= (endedAt ?? Infinity);

/** Gives each alarm the excursion that it stands for, and the result is those that are left. */
function matchAlarms(state: AlarmState, alarms: Alarm[], excursions: Excursion[], changes: AlarmChanges): Excursion[] {
  const left = [...excursions];
  const isTooShort = ({ startedAt, lastAt, endedAt }: Excursion): boolean =>
    endedAt === null && Math.max(lastAt, changes.now - (state.lagMs ?? 0)) < state.rule.dueAt(startedAt);
  for (const alarm of alarms) {
    const { startedAt, endedAt } = alarm;
    const place = left.findIndex(
      (found) =>
        meet({ from: startedAt, to: endedAt ?? Infinity }, found) &&
        // One that was notified as over does not come back.
        (endedAt === null || found.endedAt !== null) &&
        // A late reading may have cut its beginning off.
        !(found.startedAt > startedAt && isTooShort(found)),
    );
    if (place < 0) changes.amend(alarm, { endedAt: startedAt }, 'withdrawn');
    else changes.amend(alarm, left.splice(place, 1)[0] as Excursion);
  }
  return left;
}

/** The records that are still to come may lie within an excursion, and one that is over can wait for them. */
function putOff(state: AlarmState, { startedAt, lastAt }: Excursion): void {
  const interval: Interval = { from: startedAt, to: lastAt, count: 0, mayBeBeyond: true };
  state.unproven = joined(state.unproven ?? interval, interval);
}

/** Brings the alarms into line with what was traced. */
function settle(
  { state, intervals, ceiling, ...one }: Trace,
  { ended, open, fullAt }: ExcursionFinder,
  changes: AlarmChanges,
): void {
  const to = fullAt === undefined ? one.to : fullAt + 1;
  const alarms = one.alarms.filter(({ startedAt, endedAt }) => startedAt < to && (endedAt ?? 0) < ceiling);
  const pending = state.pending && state.pending.startedAt < to ? [state.pending] : [];
  // Only these may raise an alarm, and so imported readings do not.
  const suspect: Interval[] = [
    ...intervals,
    ...[...alarms, ...pending].map(({ startedAt, endedAt, lastAt }) => ({
      from: startedAt,
      to: endedAt === null ? Math.min(ceiling - 1, Math.max(changes.now, lastAt)) : endedAt - 1,
      count: 0,
      mayBeBeyond: true,
    })),
  ];
  state.waiting.push(...cutAt(suspect, to)[1]);
  if (pending.length > 0) state.pending = undefined;
  // Going back to the millisecond in which an alarm began also meets the ends of those before it.
  const excursions = ended.filter(({ endedAt }) => !one.atStart || endedAt !== one.from).concat(open ?? []);
  for (const found of matchAlarms(state, alarms, excursions, changes)) {
    if (!suspect.some((interval) => interval.mayBeBeyond && meet(interval, found))) continue;
    if (found === open) state.pending = found;
    else if (one.floor > 0 && state.rule.dueAt(found.startedAt) > found.startedAt) putOff(state, found);
    else changes.raise(state.rule, state, found);
  }
  if (state.active?.endedAt !== null) state.active = undefined;
}

/** An excursion that is still going on is left as `pending`, however long it has lasted. */
export async function evaluateReadings(
  tx: Transaction,
  evaluations: Evaluation[],
  changes: AlarmChanges,
  present: number,
): Promise<void> {
  const unclear = evaluations.filter((evaluation) => !prolongPending(evaluation));
  if (unclear.length === 0) return;
  const traces = await tracesOf(tx, unclear, present);
  await findEnds(tx, traces, changes.now);
  for (const [place, alarms] of (await alarmsWithin(tx, traces)).entries()) (traces[place] as Trace).alarms = alarms;
  await findStarts(tx, traces);
  for (const [one, finder] of await trace(tx, traces)) {
    if (changes.full) one.state.waiting.push(...one.intervals);
    else settle(one, finder, changes);
  }
}
