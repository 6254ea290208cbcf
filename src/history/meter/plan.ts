// Which quarters of an hour a meter need not read. Far enough from all that is not smooth, each step counts as it is.
import { HOUR_MS } from '../../base/duration.ts';
import { QUARTER_MS, quarterOf } from '../../storage/calendar.ts';
import { FALLS, ROUGH, type Rollup, stepBetween } from '../../storage/rollup.ts';
import type { Window } from '../buckets.ts';
import { type Plan, planOf } from '../feed.ts';
import type { MeterChange } from './changes.ts';
import { CONTEXT } from './steps.ts';

/** Whether the meter has further readings on each side. */
type More = Record<'before' | 'after', boolean>;

/** What is read beside a rough step. A fall may begin or end outliers, so beside it a day more is, and that again. */
const RISES = 2 * CONTEXT + 1;
const OUTLIERS_MS = 25 * HOUR_MS;

/** Going through the places in the given order, marks those that are near enough behind one that is not smooth. */
function markBehind(rollups: Rollup[], kinds: number[], places: number[], unknown: boolean, read: boolean[]): void {
  let rises = 0;
  let outliers: { rises: number; since?: number } | undefined = unknown ? { rises: RISES } : undefined;
  for (const place of places) {
    const [kind, { firstTime }] = [kinds[place] as number, rollups[place] as Rollup];
    if (kind === FALLS) outliers = { rises: RISES };
    if (outliers?.since !== undefined && Math.abs(firstTime - outliers.since) > OUTLIERS_MS)
      [outliers, rises] = [undefined, RISES];
    if (kind === ROUGH) rises = RISES;
    read[place] ||= rises > 0 || outliers !== undefined;
    if (kind <= 0) continue;
    rises -= kind;
    if (outliers) outliers.rises -= kind;
    if (outliers && outliers.rises <= 0) outliers.since ??= firstTime;
  }
}

/** `rollups` are all those of `range`. What lies beyond a skipped quarter outside the window is left out. */
export function planMeter(
  rollups: Rollup[],
  range: Pick<Window, 'from' | 'to'>,
  window: Window,
  more: More,
  changes: MeterChange[] = [],
): { plan: Plan; more: More } {
  const cut = [window.from, window.to].filter((edge) => edge % QUARTER_MS).map(quarterOf);
  const kinds = rollups.map(({ rises, firstTime }) =>
    cut.includes(quarterOf(firstTime)) ? Math.min(rises, ROUGH) : rises,
  );
  for (let place = 1; place < rollups.length; place++) {
    const step = stepBetween(rollups[place - 1] as Rollup, rollups[place] as Rollup);
    for (const side of step < 0 ? [place - 1, place] : []) kinds[side] = Math.min(kinds[side] as number, step);
  }
  for (const { time } of changes.filter((one) => one.time >= range.from && one.time < range.to)) {
    const next = rollups.findIndex(({ firstTime }) => firstTime > time);
    const last = (next < 0 ? rollups.length : next) - 1;
    kinds.fill(FALLS, Math.max(0, last - 1), last + 2);
  }
  const [places, read] = [[...rollups.keys()], rollups.map(() => false)];
  markBehind(rollups, kinds, places, more.before, read);
  markBehind(rollups, kinds, places.reverse(), more.after, read);
  const skipped = read.map((one) => !one);
  const plan = planOf(rollups, skipped, range.from, range.to);
  const start = plan.findLastIndex((item) => 'count' in item && item.firstTime < window.from);
  const end = plan.findIndex((item) => 'count' in item && item.lastTime >= window.to);
  return {
    plan: plan.slice(Math.max(0, start), end < 0 ? undefined : end + 1),
    more: { before: more.before && start < 0, after: more.after && end < 0 },
  };
}
