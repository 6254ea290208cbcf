// Computes as much of some calculations' backlogs as one transaction can take.
import type { Range } from '../contract/messages.ts';
import type { Transaction } from '../platform/database.ts';
import { concat } from '../storage/columns.ts';
import type { Latest } from '../storage/format/latest.ts';
import { readLatest } from '../storage/read/latest.ts';
import type { Series } from '../storage/reading.ts';
import { type Backlog, withoutDone } from './backlog.ts';
import type { Formula } from './formula.ts';
import { type Computed, computeRanges, type Hints, READINGS_AT_ONCE, type Wanted } from './read-ranges.ts';
import { differenceOf, type Results } from './write-results.ts';

/** A time is computed once each input has reached it, or else when it is so long ago. That spares correcting most results. */
const SETTLE_MS = 3000;
/** All the chunks of so many series are held at once. */
const SERIES_AT_ONCE = 256;
const READINGS_PER_ROUND = 2 * READINGS_AT_ONCE;

export interface Runnable {
  formula: Formula;
  output: Series;
  inputs: Series[];
  ownsDevice: boolean;
}

export interface Task extends Runnable {
  backlog: Backlog;
}

export interface Outcome<Own extends Task> extends Results {
  task: Own;
  /** What is left, and when that can go on. */
  backlog: Backlog;
  dueAt: number;
}

interface Plan extends Pick<Outcome<Task>, 'backlog' | 'seenAt'> {
  /** The last time that can be computed now. */
  settled: number;
  wanted: Wanted[];
}

/** The oldest range and the newest, so that history holds up nothing new. */
const turnOf = (ranges: Range[]): Range[] => ranges.filter((_, place) => place === 0 || place === ranges.length - 1);

function plan(task: Task, inputs: (Latest | undefined)[], output: Latest | undefined, now: number): Plan {
  const ends = inputs.map((latest) => latest?.end ?? -1);
  const [settled, end] = [Math.max(Math.min(...ends), now - SETTLE_MS), Math.max(...ends, output?.end ?? -1)];
  // Whatever comes after the end will be noted as a change.
  const backlog = withoutDone(task.backlog, [end + 1, Infinity]);
  const wanted = turnOf(backlog.all.filter(([first]) => first <= settled)).map(([from, last]): Wanted => {
    const needsOutput = output && (task.formula.isIntegral || from <= output.end);
    return { ...task, output: needsOutput ? task.output : undefined, from, to: Math.min(last, settled) + 1 };
  });
  return { backlog, settled, wanted, seenAt: Math.max(...inputs.map((latest) => latest?.seenAt ?? 0)) };
}

async function computeSome<Own extends Task>(
  tx: Transaction,
  tasks: Own[],
  now: number,
  hints: Hints,
): Promise<{ outcomes: Outcome<Own>[]; read: number }> {
  const keys = tasks.flatMap(({ inputs, output }) => [...inputs, output]);
  const latest = await readLatest(tx, keys);
  const plans = tasks.map((task) => plan(task, latest.splice(0, task.inputs.length), latest.shift(), now));
  const ranges = plans.flatMap(({ wanted }) => wanted);
  const computed = ranges.length > 0 ? await computeRanges(tx, ranges, hints) : [];
  const read = computed.reduce((total, one) => total + one.read, 0);
  const outcomes = plans.map(({ backlog, settled, wanted, seenAt }, place): Outcome<Own> => {
    const [task, own] = [tasks[place] as Own, computed.splice(0, wanted.length)];
    const left = wanted.reduce((rest, { from }, n) => withoutDone(rest, [from, (own[n] as Computed).to - 1]), backlog);
    const next = left.all[0]?.[0] ?? 0;
    return {
      ...differenceOf(concat(own.map(({ stored }) => stored)), concat(own.map(({ results }) => results))),
      ...{ task, output: task.output, ownsDevice: task.ownsDevice, live: backlog.live, seenAt },
      ...{ backlog: left, dueAt: next <= settled ? now : next + SETTLE_MS },
    };
  });
  return { outcomes, read };
}

/** For the first of the tasks. `tx` must be a snapshot. */
export async function computeRound<Own extends Task>(
  tx: Transaction,
  tasks: Own[],
  now: number,
  hints: Hints,
): Promise<Outcome<Own>[]> {
  const all: Outcome<Own>[] = [];
  for (let [end, total] = [0, 0]; all.length < tasks.length && total < READINGS_PER_ROUND; ) {
    for (let series = 0; end < tasks.length && series < SERIES_AT_ONCE; end++) series += tasks[end]?.inputs.length ?? 0;
    const { outcomes, read } = await computeSome(tx, tasks.slice(all.length, end), now, hints);
    all.push(...outcomes);
    total += read;
  }
  return all;
}
