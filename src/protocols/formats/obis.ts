import { usualSpelling } from '../../base/units.ts';
import { toText } from '../bytes.ts';
import { parseDecimal, scaled } from '../mapping/numbers.ts';
import type { Entries, Entry } from './entries.ts';

/** A code at the start of a line, and its bracketed values, which DSMR 2 and 3 continue on the next line. */
const LINE = /^([\dA-Z][\dA-Z.:*&-]{0,31})(\([^\r\n]*\)(?:\r?\n\([^\r\n]*\))?)\r?$/gm;
const BETWEEN = /\)(?:\r?\n)?\(/;

function entryOf(brackets: string): Entry {
  const groups = brackets.indexOf('(', 1) < 0 ? [brackets.slice(1, -1)] : brackets.slice(1, -1).split(BETWEEN);
  const last = groups.at(-1) ?? '';
  const star = last.indexOf('*');
  const parts = groups.map((group) => (group.includes('*') ? group.slice(0, group.indexOf('*')) : group));
  const text = parts.at(-1) ?? '';
  const number = star < 0 ? undefined : parseDecimal(text);
  // DSMR 2 and 3 give the unit of the gas meter in brackets of its own.
  if (number === undefined)
    return { value: text, unit: parts.length === 7 ? usualSpelling(parts[5] ?? '') : undefined, parts, aside: true };
  // A line of more than a time and a value is a log, whose last entry is no present value.
  return { value: scaled(number, {}), unit: usualSpelling(last.slice(star + 1)), parts, aside: parts.length > 2 };
}

/** The data lines of IEC 62056-21 and DSMR, such as `1-0:1.8.1(001234.567*kWh)`, by their code. */
export function readObis(bytes: Uint8Array): Entries {
  const entries: Entries = new Map();
  for (const [, code = '', brackets = ''] of toText(bytes).matchAll(LINE))
    entries.set(code.endsWith('*255') ? code.slice(0, -4) : code, entryOf(brackets));
  return entries;
}
