import { Problem } from '../api/problem.ts';
import { UserError } from '../base/errors.ts';
import { iso } from '../base/time.ts';
import { isOfNewMeter, type MeterChange, readMeterChanges } from '../history/meter/changes.ts';
import { DISPLAYED } from '../history/meter/steps.ts';
import type { Transaction } from '../platform/database.ts';
import { firstReadings } from '../storage/read/first-readings.ts';
import { END_OF_TIME, type Series } from '../storage/reading.ts';

/** So many readings on each side show where a change lies. */
const NEAR = 3;
const TIMES_THE_RATE = 10;

type Near = { time: number; value: number };

async function readNear(tx: Transaction, series: Series, time: number): Promise<Near[]> {
  const search = { all: [series], wanted: NEAR };
  const earlier = await firstReadings(tx, { ...search, order: 'desc', from: 0, to: time });
  const later = await firstReadings(tx, { ...search, order: 'asc', from: time, to: END_OF_TIME });
  return [...earlier.reverse(), ...later].filter(({ value }) => typeof value === 'number') as Near[];
}

const neverFall = (all: Near[]): boolean => all.every(({ value }, n) => value >= (all[n - 1] ?? { value }).value);

/** The meter goes on as before, while the change would give it far more than it counts in such a time. */
function isUnseen({ oldFinal, newStart }: MeterChange, before: Near, after: Near, near: Near[]): boolean {
  const rateOf = (from: Near, to: Near): number => (to.value - from.value) / Math.max(1, to.time - from.time);
  const fastest = Math.max(...near.slice(1).map((one, place) => rateOf(near[place] as Near, one)));
  const use = Math.abs(oldFinal - before.value) + Math.abs(after.value - newStart);
  const isMuch = use > TIMES_THE_RATE * fastest * (after.time - before.time) && 2 * use > Math.abs(oldFinal - newStart);
  return after.value >= before.value && isMuch;
}

function check(change: MeterChange, near: Near[], others: MeterChange[]): void {
  const { oldFinal, newStart } = change;
  const isNew = ({ time, value }: Near): boolean => isOfNewMeter(change, time, value);
  const [earlier, later] = [near.filter((one) => !isNew(one)), near.filter(isNew)];
  const [before, after] = [earlier.at(-1), later[0]];
  const beside = others.filter(({ time }) => (before?.time ?? 0) <= time && time <= (after?.time ?? Infinity));
  const same = beside.find(
    (other) => Math.abs(other.oldFinal - oldFinal) < Math.abs(other.oldFinal - other.newStart) / 100,
  );
  if (same) throw new Problem(409, `this exchange is recorded already, at ${iso(same.time)}; delete that first`);
  if (beside.length > 0) return;
  const shown = ({ value, time }: Near): string => `${value} at ${iso(time)}`;
  if (before && after && near.length > NEAR && isUnseen(change, before, after, near))
    throw new UserError(
      `time: the readings show no such change then, with ${shown(before)} and ${shown(after)}; give a time between the old meter's last reading and the new one's first`,
    );
  // One wrong reading beside the change does not contradict it.
  if (before && neverFall(earlier) && earlier.every(({ value }) => oldFinal <= value - DISPLAYED))
    throw new UserError(`oldFinal: the old meter showed more before, ${shown(before)}`);
  if (after && neverFall(later) && later.every(({ value }) => newStart >= value + DISPLAYED))
    throw new UserError(`newStart: the new meter showed less afterwards, ${shown(after)}`);
}

export async function checkMeterChange(tx: Transaction, series: Series, change: MeterChange): Promise<void> {
  const [others = []] = await readMeterChanges(tx, [series]);
  check(change, await readNear(tx, series, change.time), others);
}
