import { z } from 'zod';
import { bitsFit, bitsSchema } from '../mapping/field.ts';
import { orderKeys, SIZES } from '../mapping/numbers.ts';
import { ruleKeys } from '../mapping/rule.ts';
import { interval } from '../options.ts';

export const TABLES = ['coil', 'discrete', 'holding', 'input'] as const;
const REGISTER_TYPES = ['int16', 'uint16', 'int32', 'uint32', 'int64', 'uint64', 'float32', 'float64'] as const;
export type Table = (typeof TABLES)[number];

export const holdsBits = (table: Table): boolean => table === 'coil' || table === 'discrete';

const TABLE_DIGITS: Record<string, Table> = { 0: 'coil', 1: 'discrete', 3: 'input', 4: 'holding' };

export const tableOf = (ref: unknown): Table | undefined => TABLE_DIGITS[String(ref).charAt(0)];

/** A register as manuals print it: a digit for the table, and four or five that count from 1. */
const reference = z.unknown().transform((given, context) => {
  const [, number] = /^\d[x:]?(\d{4,5})$/.exec(String(given)) ?? [];
  const table = tableOf(given);
  if (table && Number(number) >= 1 && Number(number) <= 65_536) return { table, register: Number(number) - 1 };
  context.addIssue({ code: 'custom', message: 'must be a number such as 00001, 10001, 30001, 40001 or 400001' });
  return z.NEVER;
});

const pointKeys = z
  .strictObject({
    table: z.enum(TABLES).optional(),
    register: z.int().min(0).max(65_535).optional(),
    ref: reference.optional(),
    type: z.enum([...REGISTER_TYPES, 'bcd', 'text', 'bool']).optional(),
    /** Of a text or of BCD, in bytes. */
    length: z.int().min(1).max(250).optional(),
    bits: bitsSchema.optional(),
    writable: z.boolean().default(false),
    poll: interval.optional(),
    ...orderKeys,
    ...ruleKeys,
  })
  .refine(({ ref, register, table }) => !ref || (register === undefined && (table ?? ref.table) === ref.table), {
    path: ['ref'],
    message: 'names both table and register, so leave those out',
  })
  .refine(({ ref, register, value }) => (ref ?? register ?? value) !== undefined, {
    path: ['register'],
    message: 'is missing',
  })
  .transform(({ ref, table = 'holding', ...point }) => ({ ...point, table, ...ref }));
/** Without a register, it is only worked out from others. */
export type Point = z.output<typeof pointKeys>;

export const pointSchema = pointKeys
  .refine(({ table, type }) => !type || holdsBits(table) === (type === 'bool'), {
    path: ['type'],
    message: 'coils and discrete inputs are bool, and registers are not',
  })
  .refine(({ type, length }) => type === 'bcd' || (type === 'text') === (length !== undefined), {
    path: ['length'],
    message: 'goes together with the type text, or with bcd',
  })
  .refine(({ bits, type = 'uint16' }) => bitsFit({ bits, type }), {
    path: ['bits'],
    message: 'must lie inside an integer type',
  })
  .refine((point) => !(endOf(point) > 65_536), {
    path: ['register'],
    message: 'reaches past the last register',
  })
  .refine(
    ({ writable, table, bits, type, value }) =>
      !writable || ((table === 'coil' || table === 'holding') && !bits && !value && type !== 'text' && type !== 'bcd'),
    {
      path: ['writable'],
      message: 'works only for coils and for whole numbers of holding registers, without a value',
    },
  );

export function spanOf({ table, type = 'uint16', length = 2 }: Point): number {
  return holdsBits(table) || type === 'bool'
    ? 1
    : Math.ceil((type === 'text' || type === 'bcd' ? length : SIZES[type]) / 2);
}

/** The register after its last. */
export function endOf(point: Point): number {
  return (point.register ?? 0) + spanOf(point);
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
  points: Block['points'],
  { maxGap, maxRegisters }: { maxGap: number; maxRegisters: number },
): Block[] {
  const blocks: Block[] = [];
  for (const [metric, point] of points.toSorted(
    ([, a], [, b]) => TABLES.indexOf(a.table) - TABLES.indexOf(b.table) || (a.register ?? 0) - (b.register ?? 0),
  )) {
    const { table, register = 0 } = point;
    const end = endOf(point);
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

/** The halves of a block that a device refused; undefined if it holds just one place. */
export function splitBlock({ table, points }: Block): [Block, Block] | undefined {
  const placeOf = ([, point]: Block['points'][number]): string => `${point.register} ${spanOf(point)}`;
  const places = [...new Set(points.map(placeOf))];
  if (places.length < 2) return undefined;
  const lower = new Set(places.slice(0, places.length >> 1));
  const half = (wanted: boolean): Block => {
    const own = points.filter((entry) => lower.has(placeOf(entry)) === wanted);
    const start = Math.min(...own.map(([, { register = 0 }]) => register));
    const end = Math.max(...own.map(([, point]) => endOf(point)));
    return { table, start, count: end - start, points: own };
  };
  return [half(true), half(false)];
}
