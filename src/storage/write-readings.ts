import { codeOf } from '../base/errors.ts';
import type { Database, Transaction } from '../platform/database.ts';
import { type Block, packBlocks } from './blocks/block.ts';
import { copyBlocks } from './blocks/table.ts';
import { type Columns, inOrder, placeOf, type SeriesColumns } from './columns.ts';
import { NO_PARTITION, Partitions } from './partitions.ts';
import type { Reading } from './reading.ts';
import { copyRows } from './row-runs.ts';
import { quarterOf, rollUp, Summary, totalOf } from './summaries.ts';
import { type Addition, addToRollups, addToTotals, NEVER_SEEN } from './write-summaries.ts';

/** So many readings of a series at once are cheaper as a block, to write and to read. */
const BLOCK_FROM = 4;

/** Whether readings may go straight into blocks. */
export type Packing = 'blocks' | 'rows';

const goesIntoBlocks = ({ times }: SeriesColumns, packing: Packing): boolean =>
  packing === 'blocks' && times.length >= BLOCK_FROM;

type Gathered = SeriesColumns & { seenAt: number };

/** Sorts readings by series, as they come. */
export class Gathering {
  readonly #series = new Map<number, Gathered>();

  get all(): SeriesColumns[] {
    return [...this.#series.values()];
  }

  /** Whoever asks must add to them. */
  of(series: number): Gathered {
    const known = this.#series.get(series);
    if (known) return known;
    const columns = { series, seenAt: NEVER_SEEN, times: [], ords: [], values: [] };
    this.#series.set(series, columns);
    return columns;
  }

  add({ series, time, ord, value }: Omit<Reading, 'device' | 'metric'>): void {
    const { times, ords, values } = this.of(series);
    times.push(time);
    ords.push(ord);
    values.push(value);
  }
}

export function bySeries(readings: Reading[]): SeriesColumns[] {
  const gathering = new Gathering();
  for (const reading of readings) gathering.add(reading);
  return gathering.all;
}

/** The total of ordered readings that reach into the future. It ends with the last whose time has come, or else with the first. */
function withAhead(whole: Summary, { times, ords, values }: Columns, seenAt: number, present: number): Addition {
  const next = placeOf(times, present + 1);
  const last = Math.max(0, next - 1);
  const total = Object.assign(new Summary(whole.series), whole, {
    lastTime: times[last],
    lastOrd: ords[last],
    last: values[last],
  });
  return { total, seenAt, ahead: { from: times[next] as number, to: whole.lastTime } };
}

/** Stores readings with their totals and latest values. Each series comes once, and the partitions for rows must exist. Those after `present` wait for their time. */
export async function writeReadings(
  tx: Transaction,
  all: SeriesColumns[],
  packing: Packing,
  present: number,
): Promise<void> {
  if (all.length === 0) return;
  const [additions, blocks, rows, rollups] = [[], [], [], []] as [Addition[], Block[], SeriesColumns[], Summary[]];
  // All writers lock their rows in this order.
  for (const given of all.toSorted((a, b) => a.series - b.series)) {
    const { series, seenAt = NEVER_SEEN } = given;
    const [total, columns] = [totalOf(series, given), inOrder(given)];
    additions.push(total.lastTime > present ? withAhead(total, columns, seenAt, present) : { total, seenAt });
    if (goesIntoBlocks(given, packing)) {
      for (const block of packBlocks(series, columns, 'quick')) blocks.push(block);
      continue;
    }
    rows.push(columns === given ? given : { ...columns, series });
    // As a rule they are all numbers of one quarter of an hour, and then the total is the rollup too.
    if (total.numbers === total.count && quarterOf(total.firstTime) === quarterOf(total.lastTime)) rollups.push(total);
    else for (const rollup of rollUp(series, columns)) rollups.push(rollup);
  }
  await copyBlocks(tx, 'partitions.block_loose', blocks);
  if (rows.length > 0) await copyRows(tx, rows);
  await addToTotals(tx, additions, present);
  await addToRollups(tx, rollups);
}

/** The same in a transaction of its own, with the partitions that it needs. */
export async function storeReadings(
  db: Database,
  all: SeriesColumns[],
  packing: Packing,
  present: number,
): Promise<void> {
  const times = all.flatMap((columns) => (goesIntoBlocks(columns, packing) ? [] : columns.times));
  for (let attempt = 1; ; attempt++) {
    try {
      await new Partitions(db).ensure(times);
      return await db.transaction((tx) => writeReadings(tx, all, packing, present));
    } catch (error) {
      if (attempt === 4 || !NO_PARTITION.includes(codeOf(error))) throw error;
    }
  }
}
