// Stores what has been computed. Only what differs from the results so far is written.
import { markAlarmsOf } from '../alarms/changed-readings.ts';
import { writeToOutbox } from '../alarms/outbox/outbox.ts';
import type { WatchedMetrics } from '../alarms/outbox/watched-metrics.ts';
import type { Range } from '../contract/messages.ts';
import { rangeWith } from '../contract/ranges.ts';
import type { Transaction } from '../platform/database.ts';
import { emitEvents } from '../platform/events.ts';
import { type Columns, pickWhere, without } from '../storage/columns.ts';
import type { DueHead } from '../storage/compact/compact.ts';
import { Edit } from '../storage/edit/edit.ts';
import { lockDevices } from '../storage/locks.ts';
import type { Series, Value } from '../storage/reading.ts';
import { Heads } from '../storage/write/heads.ts';
import { addHistory } from '../storage/write/history.ts';

export interface Results extends Record<'removed' | 'added', Columns> {
  output: Series;
  live: Range[];
  /** When its inputs were last heard. */
  seenAt: number;
  /** Its device was made for calculations, so results are that one's sign of life. */
  ownsDevice: boolean;
}

/** Both must be in order, with one reading for each time. */
export function differenceOf(stored: Columns, results: Columns): Record<'removed' | 'added', Columns> {
  const [kept, known] = [[] as number[], [] as number[]];
  for (let old = 0, place = 0; old < stored.times.length && place < results.times.length; ) {
    const order = (stored.times[old] as number) - (results.times[place] as number);
    if (order === 0 && Object.is(stored.values[old], results.values[place])) {
      kept.push(old);
      known.push(place);
    }
    if (order <= 0) old++;
    if (order >= 0) place++;
  }
  return { removed: without(stored, kept), added: without(results, known) };
}

function partsOf(all: Results[], side: 'removed' | 'added', live?: boolean): (Results & Series & Columns)[] {
  return all.flatMap((one) => {
    const { times } = one[side];
    const isWanted = (place: number): boolean =>
      live === undefined || live === Boolean(rangeWith(one.live, times[place] as number));
    const own = pickWhere(one[side], isWanted);
    return own.times.length > 0 ? { ...one, ...one.output, ...own } : [];
  });
}

async function remove(tx: Transaction, all: Results[], present: number): Promise<void> {
  const removed = partsOf(all, 'removed');
  await lockDevices(tx, 'blocks', removed);
  const edit = new Edit(tx);
  await edit.remove(removed);
  for (const { output, added } of all) edit.expect(output, added.values);
  await markAlarmsOf(tx, partsOf(all, 'removed', false));
  await edit.finish(
    present,
    all.map(({ output }) => output),
  );
}

async function addLive(tx: Transaction, all: Results[], watched: WatchedMetrics, present: number): Promise<DueHead[]> {
  const added = partsOf(all, 'added', true);
  if (added.length === 0) return [];
  const heads = await Heads.of(tx, added, present);
  for (const one of added) {
    const { times, ords, values, seenAt, ownsDevice } = one;
    for (const [n, time] of times.entries())
      heads.add(one, time, ords[n] as number, values[n] as Value, seenAt, ownsDevice ? seenAt : 0);
  }
  const due = await heads.write();
  const { anyReaders, metrics } = await watched.read(tx);
  const told = added.filter(({ metric }) => metrics.has(metric.trim()));
  await writeToOutbox(tx, new Map(told.map((one) => [one.series, one])), [], []);
  if (anyReaders) await emitEvents(tx, [{ type: 'log', data: {} }]);
  return due;
}

/** Each output comes once. `tx` may take away the blocks of those that lose readings. Gives the heads to compact. */
export async function writeResults(
  tx: Transaction,
  all: Results[],
  watched: WatchedMetrics,
  present: number,
): Promise<DueHead[]> {
  const changed = all.filter(({ removed, added }) => removed.times.length + added.times.length > 0);
  await remove(tx, changed, present);
  const due = await addHistory(tx, partsOf(changed, 'added', false), present);
  const live = await addLive(tx, changed, watched, present);
  return [...new Map([...due, ...live].map((one) => [one.head, one])).values()];
}
