import type { Transaction } from '../../platform/database.ts';
import { type Change, noteChanges } from '../changes.ts';
import { noColumns, type SeriesColumns } from '../columns.ts';
import { mergeIntoBlocks } from '../compact/merge.ts';
import { lockDevices } from '../locks.ts';
import { readRollups } from '../read/rollups.ts';
import { END_OF_TIME, type SeriesKey, type Value } from '../reading.ts';
import { NOTHING, saveTotals, type Total, tally, totalsWith } from '../totals.ts';
import { Heads } from '../write/heads.ts';
import { renewLatest } from './renew-latest.ts';
import { subtract } from './subtract.ts';

/** What has been done to one series. `left` has some of the values that it has afterwards. */
interface Edited extends SeriesKey, Change, Record<'removed' | 'added' | 'left', typeof NOTHING> {}

const SERIES_PER_RECOUNT = 8;

/**
 * Takes readings out of blocks and puts others in, in a transaction that may take blocks away. Only `finish` needs
 * the locks that ingest and compaction wait for.
 */
export class Edit {
  readonly #tx: Transaction;
  readonly #all = new Map<number, Edited>();

  constructor(tx: Transaction) {
    this.#tx = tx;
  }

  /** Where readings have been removed or added. */
  get changes(): (SeriesKey & Change)[] {
    return [...this.#all.values()];
  }

  /** They must have been compacted, and go before any are added. Here and below, each series comes once, in order. */
  async remove(all: SeriesColumns[]): Promise<void> {
    if (all.length === 0) return;
    // What an earlier call has left may go now.
    for (const { series } of all) Object.assign(this.#all.get(series)?.left ?? {}, NOTHING);
    await subtract(this.#tx, all, (removed, kept) => tally(this.#note(removed, 'removed').left, kept));
  }

  async add(all: SeriesColumns[]): Promise<void> {
    await mergeIntoBlocks(this.#tx, all, false);
    for (const added of all) tally(this.#note(added, 'added').left, added.values);
  }

  /** The transaction will store these as chunks. Knowing that may spare reading all of a series for its extremes. */
  expect({ series }: SeriesKey, values: Value[]): void {
    const edited = this.#all.get(series);
    if (edited) tally(edited.left, values);
  }

  /**
   * Brings the totals and the latest values into line. It throws `Deleted` if a device is gone. The heads of `others` are
   * locked along with its own, since taking more locks later could deadlock.
   */
  async finish(present: number, others: SeriesKey[] = []): Promise<void> {
    const [tx, all] = [this.#tx, [...this.#all.values()]];
    await lockDevices(tx, 'blocks', all);
    if (all.length > 0) await this.#renewTotals(all);
    await lockDevices(tx, 'heads', [...all, ...others]);
    if (all.length === 0) return;
    const heads = await Heads.of(tx, all, present);
    await renewLatest(tx, heads, all, present);
    await heads.update(heads.all.map((head) => head.close()));
    const watched = all.filter((one) => heads.get(one).row.watched?.includes(one.series));
    await noteChanges(tx, watched, false);
  }

  #note({ device, head, series, times, values }: SeriesColumns, side: 'removed' | 'added'): Edited {
    const edited = this.#all.get(series) ?? {
      ...{ device, head, series, first: Infinity, last: -Infinity },
      ...{ removed: { ...NOTHING }, added: { ...NOTHING }, left: { ...NOTHING } },
    };
    this.#all.set(series, edited);
    edited.first = Math.min(edited.first, times[0] as number);
    edited.last = Math.max(edited.last, times.at(-1) as number);
    tally(edited[side], values);
    return edited;
  }

  async #renewTotals(all: Edited[]): Promise<void> {
    const keys = all.map((one) => ({ ...one, ...noColumns() }));
    const totals = await totalsWith(this.#tx, keys);
    const unsure = all.flatMap((edited, place) => {
      const [total, { removed, added, left }] = [totals[place] as Total, edited];
      // Taking an extreme out of a sum may also leave nothing but rounding.
      const isUnsure =
        (removed.min <= total.min && left.min > removed.min) || (removed.max >= total.max && left.max < removed.max);
      for (const key of ['count', 'numbers', 'sum'] as const) total[key] += added[key] - removed[key];
      [total.min, total.max] = [Math.min(total.min, added.min), Math.max(total.max, added.max)];
      return isUnsure ? { ...edited, from: 0, to: END_OF_TIME, uncompacted: noColumns(), total } : [];
    });
    while (unsure.length > 0) {
      const some = unsure.splice(-SERIES_PER_RECOUNT);
      for (const [place, rollups] of (await readRollups(this.#tx, some)).entries()) {
        const { total } = some[place] as (typeof some)[number];
        total.numbers = rollups.reduce((all, { count }) => all + count, 0);
        total.sum = rollups.reduce((all, { sum }) => all + sum, 0);
        total.min = rollups.reduce((least, { min }) => Math.min(least, min), Infinity);
        total.max = rollups.reduce((most, { max }) => Math.max(most, max), -Infinity);
      }
    }
    await saveTotals(this.#tx, totals);
  }
}
