// Blocks as rows of the table `block`.
import type { Transaction } from '../../platform/database.ts';
import { copyInto, readFloat8Array } from '../binary.ts';
import type { Columns } from '../columns.ts';
import { BLOCK_VERSION, type Block, unpackBlock } from './block.ts';

const COLUMNS = 'series_id, first_time, last_time, first_number, count, version, loose, bits, numbers, texts, quarters';
const FIELDS = COLUMNS.split(',').length;

/** For a block `b` that has something in [from, to). A block stays within its month, which ends the search in the index. */
export const overlapsSql = (from: string, to: string): string =>
  `b.last_time >= ${from} AND b.first_time < ${to} AND b.last_time < partitions.month_end(${to})`;

/** Some columns of the blocks `b` of the series `s.id` in $1 that have something in [from, to). */
export const blocksSql = (from: string, to: string, columns: string, which: string): string =>
  `unnest($1::int[]) s (id), LATERAL (
    SELECT ${columns} FROM block b WHERE b.series_id = s.id AND ${overlapsSql(from, to)} AND ${which} OFFSET 0) b`;

/** What unpacking the block `b` needs. */
export const CONTENT = 'b.version, b.count, b.bits, array_send(b.numbers) AS numbers, to_json(b.texts) AS texts';

export interface Content {
  version: number;
  count: number;
  bits: Buffer;
  numbers: Buffer | null;
  texts: string[] | null;
}

export function unpack({ version, count, bits, numbers, texts }: Content): Columns {
  if (version !== BLOCK_VERSION) throw new Error(`a block has version ${version}, which this release cannot read`);
  return unpackBlock({ count, bits, numbers: numbers ? readFloat8Array(numbers) : [], texts: texts ?? [] });
}

export async function copyBlocks(tx: Transaction, table: string, blocks: Block[]): Promise<void> {
  if (blocks.length === 0) return;
  const size = blocks.reduce((total, { bits }) => total + bits.length + 256, 0);
  await copyInto(tx, `${table} (${COLUMNS})`, size, (writer) => {
    for (const block of blocks) {
      writer.row(FIELDS);
      writer.int4(block.series);
      writer.time(block.firstTime);
      writer.time(block.lastTime);
      if (block.firstNumber === undefined) writer.null();
      else writer.time(block.firstNumber);
      writer.int4(block.count);
      writer.int4(BLOCK_VERSION);
      writer.boolean(block.loose);
      writer.bytes(block.bits);
      writer.list(block.numbers);
      writer.list(block.texts);
      writer.list(block.quarters);
    }
  });
}
