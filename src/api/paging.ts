import { z } from 'zod';
import type { Found } from '../platform/database.ts';
import { Problem } from './problem.ts';

const LIMIT_RULE = 'must be a whole number from 1 to 10000';

export const pageQuery = z.object({
  limit: z.coerce.number(LIMIT_RULE).int(LIMIT_RULE).min(1, LIMIT_RULE).max(10_000, LIMIT_RULE).default(1000),
  cursor: z.string().max(1024).optional().describe('The `next` of the page before'),
});

export interface Page<Item> {
  items: Item[];
  next: string | null;
}

export function pageSchema<Item extends z.ZodType>(
  item: Item,
): z.ZodObject<{ items: z.ZodArray<Item>; next: z.ZodNullable<z.ZodString> }> {
  return z.object({ items: z.array(item), next: z.string().nullable() });
}

export const toCursor = (position: unknown): string => Buffer.from(JSON.stringify(position)).toString('base64url');

export function readCursor<Position>(schema: z.ZodType<Position>, cursor: string | undefined): Position | undefined {
  try {
    return cursor ? schema.parse(JSON.parse(Buffer.from(cursor, 'base64url').toString())) : undefined;
  } catch {
    throw new Problem(400, 'cursor: must be the "next" of an earlier page of this list');
  }
}

export const cursorTime = z.int().min(0).max(2.5e14);

export function page<Item>({ rows, more }: Found<Item>, positionOf: (item: Item) => unknown): Page<Item> {
  return { items: rows, next: more ? toCursor(positionOf(rows.at(-1) as Item)) : null };
}

/** For small rows, of which one more than `limit` was asked for. */
export const upTo = <Item>(limit: number, rows: Item[]): Found<Item> => ({
  rows: rows.slice(0, limit),
  more: rows.length > limit,
});

export function mapPage<Row, Item>({ items, next }: Page<Row>, view: (row: Row) => Item): Page<Item> {
  return { items: items.map(view), next };
}
