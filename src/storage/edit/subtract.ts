// Takes readings out of the blocks that they lie in.
import { rows, type Transaction } from '../../platform/database.ts';
import { msSql } from '../../platform/time-range.ts';
import { type Columns, pick, placeOf, type SeriesColumns, without } from '../columns.ts';
import { type BlockKey, READINGS_PER_STEP, takeBlocks, WEIGHT } from '../compact/merge.ts';
import { packBlocks } from '../format/block.ts';
import { copyBlocks, rowsOf, unpack } from '../format/block-rows.ts';
import { overlappingSql, SPANS, spanOf, spanValues } from '../read/spans.ts';
import type { Value } from '../reading.ts';

/** In place of a value, it stands for the first reading of its time and `ord`. No reading has it. */
export const ANY_VALUE = Infinity;

const BLOCKS = `SELECT s.key, s.device_id AS device, s.series, b.id, ${msSql('b.first_time')} AS first, ${msSql('b.last_time')} AS last, b.weight
  FROM ${SPANS}, LATERAL (
    SELECT id, merged, first_time, last_time, ${WEIGHT} AS weight FROM ${overlappingSql({ blocks: 'block' })} AND NOT expired OFFSET 0) b
  ORDER BY key, NOT b.merged, b.id`;

type Found = BlockKey & Record<'key' | 'first' | 'weight', number>;

/** The places in `stored` of those of `unwanted` that are not `done` yet, which they are then. Both must be in order. */
function match(stored: Columns, unwanted: Columns, done: Uint8Array): number[] {
  const { times, ords, values } = unwanted;
  const places: number[] = [];
  let start = placeOf(times, stored.times[0] as number);
  for (let place = 0; place < stored.times.length; place++) {
    const [time, ord] = [stored.times[place] as number, stored.ords[place] as number];
    while (
      start < times.length &&
      (done[start] || ((times[start] as number) - time || (ords[start] as number) - ord) < 0)
    )
      start++;
    for (let tie = start; times[tie] === time && ords[tie] === ord; tie++) {
      if (done[tie] || !(values[tie] === ANY_VALUE || Object.is(values[tie], stored.values[place]))) continue;
      done[tie] = 1;
      places.push(place);
      break;
    }
  }
  return places;
}

/**
 * Each series comes once. What is not there is passed over. `onBlock` hears what a block has lost, and the values that it
 * has kept. It keeps its id too, and so its place among ties.
 */
export async function subtract(
  tx: Transaction,
  all: SeriesColumns[],
  onBlock: (removed: SeriesColumns, kept: Value[]) => void,
): Promise<void> {
  const done = all.map(({ times }) => new Uint8Array(times.length));
  const blocks = (await rows<Found>(tx, BLOCKS, ...spanValues(all.map(spanOf)))).filter(({ key, first, last }) => {
    const { times } = all[key] as Columns;
    return placeOf(times, first) < placeOf(times, last + 1);
  });
  for (let start = 0, end = 0; start < blocks.length; start = end) {
    for (let weight = 0; end < blocks.length && weight < READINGS_PER_STEP; end++) weight += blocks[end]?.weight ?? 0;
    const some = blocks.slice(start, end);
    const taken = new Map((await takeBlocks(tx, some)).map((block) => [block.id, block]));
    const rewritten = some.flatMap(({ key, id }) => {
      const [block, unwanted] = [taken.get(id), all[key] as SeriesColumns];
      if (!block) return [];
      const stored = unpack(block);
      const places = match(stored, unwanted, done[key] as Uint8Array);
      const kept = without(stored, places);
      if (places.length > 0) onBlock({ ...unwanted, ...pick(stored, places) }, kept.values);
      return rowsOf(unwanted, packBlocks(kept, 'thorough'), block.merged).map((row) => ({ ...row, id }));
    });
    await copyBlocks(tx, rewritten);
  }
}
