import { allMatch, type Column, holdsNumbers, holdsText, referenceTo } from './columns.ts';
import { endsInId, namesKind, namesRemark, namesSource, namesValue } from './headings.ts';
import type { Table } from './tables.ts';

/** A column that may say whose readings a row holds. */
export interface Label {
  index: number;
  name: string;
  /** How much its heading speaks for that. */
  source?: 'sure' | 'maybe';
  /** An id may be that of the row, and a number may be a measurement. */
  holds: 'names' | 'ids' | 'numbers';
}

const MAX_LABELS = 20;

function holdsOf(column: Column): Label['holds'] | undefined {
  if (holdsText(column)) return endsInId(column.name) ? 'ids' : 'names';
  if (namesKind(column.name) || endsInId(column.name) || namesSource(column.name, false) === 'sure') return 'ids';
  const recurs = new Set(column.sample).size * 2 <= column.sample.length;
  return recurs && allMatch(column, /^\d+$/) ? 'numbers' : undefined;
}

/** `values` are the columns that are stored. */
export function labelsAmong(columns: Column[], values: Column[], { header }: Table): Label[] {
  // An annotation of InfluxDB's, which marks the columns that make a series.
  const grouped = header.titles.findLast(({ cells }) => cells[0] === '#group')?.cells ?? [];
  const measured = values.filter((column) => holdsNumbers(column) && !namesKind(column.name) && !endsInId(column.name));
  // A heading such as "value" does not say of what, so another column may.
  const isUnnamed = measured.some(({ name }) => namesValue(name));
  const labels = columns.flatMap((column) => {
    const { index, name } = column;
    const holds = holdsOf(column);
    let source = grouped[index] === 'true' ? 'sure' : namesSource(name, holdsText(column));
    if (isUnnamed && holds && holds !== 'numbers' && !namesRemark(name)) source ??= 'maybe';
    // In a log of nothing but text, rows with one time are just two events.
    const isLabel = source === 'sure' || (holds && (source || measured.some((other) => other !== column)));
    return isLabel ? { index, name: referenceTo(column), source, holds: holds ?? 'ids' } : [];
  });
  const rank = ({ source, holds }: Label): number => (source ? 0 : holds === 'numbers' ? 2 : 1);
  return labels.sort((a, b) => rank(a) - rank(b)).slice(0, MAX_LABELS);
}
