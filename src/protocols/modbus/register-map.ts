import { z } from 'zod';
import { view } from '../bytes.ts';
import { bitsFit, bitsSchema, readField } from '../mapping/field.ts';
import { orderKeys, SIZES, scaleKeys } from '../mapping/numbers.ts';
import type { ByteOrder } from '../options.ts';
import { bitAt } from './codec.ts';

export const TABLES = ['coil', 'discrete', 'holding', 'input'] as const;
const REGISTER_TYPES = ['int16', 'uint16', 'int32', 'uint32', 'int64', 'uint64', 'float32', 'float64'] as const;
export type Table = (typeof TABLES)[number];

export const holdsBits = (table: Table): boolean => table === 'coil' || table === 'discrete';

const pointKeys = z.strictObject({
  table: z.enum(TABLES).default('holding'),
  register: z.int().min(0).max(65_535),
  type: z.enum([...REGISTER_TYPES, 'text', 'bool']).optional(),
  /** Of a text, in bytes. */
  length: z.int().min(1).max(250).optional(),
  bits: bitsSchema.optional(),
  writable: z.boolean().default(false),
  ...orderKeys,
  ...scaleKeys,
});
export type Point = z.output<typeof pointKeys>;

export const pointSchema = pointKeys
  .refine(({ table, type }) => !type || holdsBits(table) === (type === 'bool'), {
    path: ['type'],
    message: 'coils and discrete inputs are bool, and registers are not',
  })
  .refine(({ type, length }) => (type === 'text') === (length !== undefined), {
    path: ['length'],
    message: 'goes together with the type text',
  })
  .refine(({ bits, type = 'uint16' }) => bitsFit({ bits, type }), {
    path: ['bits'],
    message: 'must lie inside an integer type',
  })
  .refine((point) => !(point.register + spanOf(point) > 65_536), {
    path: ['register'],
    message: 'reaches past the last register',
  })
  .refine(
    ({ writable, table, bits, type }) =>
      !writable || ((table === 'coil' || table === 'holding') && !bits && type !== 'text'),
    {
      path: ['writable'],
      message: 'works only for coils and for whole numbers of holding registers',
    },
  );

export function spanOf({ table, type = 'uint16', length = 0 }: Point): number {
  return holdsBits(table) || type === 'bool' ? 1 : Math.ceil((type === 'text' ? length : SIZES[type]) / 2);
}

/** What one request reads. */
export interface Block {
  table: Table;
  start: number;
  count: number;
  points: [metric: string, point: Point][];
}

/** Joins neighbours. Registers between them are read only up to `maxGap`, because many devices refuse those they lack. */
export function planBlocks(
  metrics: Record<string, Point>,
  { maxGap, maxRegisters }: { maxGap: number; maxRegisters: number },
): Block[] {
  const blocks: Block[] = [];
  for (const [metric, point] of Object.entries(metrics).sort(
    ([, a], [, b]) => a.table.localeCompare(b.table) || a.register - b.register,
  )) {
    const { table, register } = point;
    const end = register + spanOf(point);
    const last = blocks.at(-1);
    if (
      last?.table === table &&
      register <= last.start + last.count + maxGap &&
      end - last.start <= maxRegisters * (holdsBits(table) ? 16 : 1)
    ) {
      last.count = Math.max(last.count, end - last.start);
      last.points.push([metric, point]);
    } else blocks.push({ table, start: register, count: end - register, points: [[metric, point]] });
  }
  return blocks;
}

export function readPoint(
  point: Point,
  block: Block,
  data: Uint8Array,
  orders: { byteOrder: ByteOrder; wordOrder: ByteOrder },
): number | string | undefined {
  const index = point.register - block.start;
  const { type = 'uint16', byteOrder = orders.byteOrder, wordOrder = orders.wordOrder } = point;
  if (holdsBits(point.table) || type === 'bool') return bitAt(data, index);
  const read = readField(
    { ...point, type, wordOrder, byteOrder },
    { bytes: view(data, index * 2, data.length), byteOrder, separator: '' },
  );
  return read && 'value' in read ? read.value : undefined;
}
