import type { KeyPath } from './config-error.ts';
import type { Description } from './mapping/description.ts';
import { type Field, sizeOf } from './mapping/field.ts';
import type { LayoutKeys } from './mapping/layout.ts';
import { type Point, spanOf } from './modbus/register-map.ts';
import type { SlaveOptions } from './modbus/slave.ts';

/** What looks wrong in a description, such as two fields that share some of their bytes. */
export interface Overlap {
  path: KeyPath;
  message: string;
  /** Else it may be meant, as a field that lies wholly within another is: the high word of a counter, say. */
  certain: boolean;
}

interface Extent {
  path: KeyPath;
  space: string;
  start: number;
  end: number;
}

type Keys = LayoutKeys<Field | Point> & { repeat?: Keys[] };

/** A field with `bits` takes only a part of its bytes, and one with `when` may be another's alternative. */
function extentOf(field: Field | Point, path: KeyPath): Extent[] {
  if (field.bits || field.when !== undefined) return [];
  const [start, size] = 'table' in field ? [field.register, spanOf(field)] : [field.at, sizeOf(field)];
  const space = 'table' in field ? field.table : '';
  return start === undefined || size === undefined ? [] : [{ path, space, start, end: start + size }];
}

function overlapsOf({ fields, metrics, repeat = [] }: Keys, path: KeyPath): Overlap[] {
  const extents = Object.entries({ fields, metrics })
    .flatMap(([section, entries = {}]) =>
      Object.entries(entries).flatMap(([name, field]) => extentOf(field, [...path, section, name])),
    )
    .sort((a, b) => Number(a.space > b.space) - Number(a.space < b.space) || a.start - b.start || b.end - a.end);
  const found: Overlap[] = [];
  /** Of those so far, the one that reaches farthest. */
  let wide: Extent | undefined;
  for (const extent of extents) {
    const { space, start, end } = extent;
    if (wide?.space === space && start < wide.end && (start !== wide.start || end !== wide.end)) {
      const taken = `${space ? 'registers' : 'bytes'} ${wide.start} to ${wide.end - 1}`;
      const certain = end > wide.end;
      const advice = certain ? 'check their places and types' : 'check its type, or read a part of it with bits';
      found.push({
        path: extent.path,
        certain,
        message: `overlaps ${String(wide.path.at(-1))}, which takes the ${taken}; ${advice}`,
      });
    }
    if (wide?.space !== space || end > wide.end) wide = extent;
  }
  return [...found, ...repeat.flatMap((group, index) => overlapsOf(group, [...path, 'repeat', index]))];
}

/** Looks through the options of a device that has a built-in driver. */
export function findOverlaps(options: Partial<Description> | SlaveOptions): Overlap[] {
  const { messages = [], commands = {}, poll, wake, onOpen = [] } = options as Partial<Description>;
  const { models = [] } = options as Partial<SlaveOptions>;
  const requests = [
    ...Object.entries(commands).map(([name, { reply }]) => ({ reply, path: ['commands', name] })),
    ...(Array.isArray(poll) ? poll : []).map(({ reply }, index) => ({ reply, path: ['poll', index] })),
    ...onOpen.map(({ reply }, index) => ({ reply, path: ['onOpen', index] })),
    { reply: wake?.reply, path: ['wake'] },
  ];
  return [
    ...overlapsOf(options, []),
    ...messages.flatMap((message, index) => overlapsOf(message, ['messages', index])),
    ...models.flatMap((model, index) => overlapsOf(model, ['models', index])),
    ...requests.flatMap(({ reply, path }) => (reply instanceof Object ? overlapsOf(reply, [...path, 'reply']) : [])),
  ];
}
