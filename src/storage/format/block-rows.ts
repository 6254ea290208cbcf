// Blocks as rows of a table.
import type { Transaction } from '../../platform/database.ts';
import { copyInto, readFloat8Array } from '../../platform/postgres/binary.ts';
import type { Columns } from '../columns.ts';
import type { SeriesKey } from '../reading.ts';
import { type Block, type Content, ENCODING, unpackBlock } from './block.ts';

/** A block that is not `merged` is small, and waits for more. One that is written again keeps its `id`. */
export type BlockRow = Block & Omit<SeriesKey, 'head'> & { merged: boolean; id?: number };

const COLUMNS = `device_id, series_id, first_time, last_time, first_number, count, encoding, merged, expired,
  bits, numbers, texts, quarters, trends`;
const FIELDS = COLUMNS.split(',').length;

/** What unpacking the block `b` needs. */
export const CONTENT = 'b.encoding, b.count, b.bits, array_send(b.numbers) AS numbers, to_json(b.texts) AS texts';

export type ContentRow = Omit<Content, 'numbers' | 'texts'> & { numbers: Buffer | null; texts: string[] | null };

export const contentOf = ({ encoding, count, bits, numbers, texts }: ContentRow): Content => ({
  encoding,
  count,
  bits,
  numbers: readFloat8Array(numbers),
  texts: texts ?? [],
});

export const unpack = (row: ContentRow): Columns => unpackBlock(contentOf(row));

export const temporaryBlocksSql = (table: string): string =>
  `CREATE TEMPORARY TABLE ${table} (LIKE block INCLUDING STORAGE); ALTER TABLE ${table} DROP id`;

export async function copyBlocks(tx: Transaction, blocks: BlockRow[], table = 'block'): Promise<void> {
  if (blocks.length === 0) return;
  const size = blocks.reduce((total, { bits }) => total + bits.length + 256, 0);
  const withIds = blocks[0]?.id !== undefined;
  await copyInto(tx, `${table} (${withIds ? 'id, ' : ''}${COLUMNS})`, size, (writer) => {
    for (const block of blocks) {
      writer.row(FIELDS + Number(withIds));
      if (withIds) writer.int8(block.id as number);
      writer.text(block.device);
      writer.int4(block.series);
      writer.time(block.firstTime);
      writer.time(block.lastTime);
      writer.time(block.firstNumber);
      writer.int4(block.count);
      writer.int4(block.encoding);
      writer.boolean(block.merged);
      writer.boolean(block.encoding === ENCODING.rollups);
      writer.bytea(block.bits);
      writer.list('float8', block.numbers);
      writer.list('text', block.texts);
      writer.list('float8', block.quarters);
      writer.bytea(block.trends);
    }
  });
}

export const rowsOf = ({ device, series }: Omit<SeriesKey, 'head'>, blocks: Block[], merged: boolean): BlockRow[] =>
  blocks.map((block) => Object.assign(block, { device, series, merged }));
