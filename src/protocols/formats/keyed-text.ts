import { asBuffer, toText } from '../bytes.ts';
import { parseDecimal, scaled } from '../mapping/numbers.ts';
import type { Entries, Entry } from './entries.ts';

const PAIR = /(?<![\w.-])([A-Za-z_][\w.-]*) *[=:] *("[^"]*"|[^\s,;&=]+)(?![^\s,;&])(?<!:)/g;
const STRING_OR_LONG_INTEGER = /"[^"\\]*(?:\\.[^"\\]*)*"|(?<![\d.eE+-])-?\d{16,}(?![\d.eE])/g;
const MAX_DEPTH = 8;

function flatten(value: unknown, path: string[]): [string, Entry][] {
  if (!(value instanceof Object))
    return value === null || path.length === 0 ? [] : [[path.join('.'), { value: value as Entry['value'] }]];
  return path.length < MAX_DEPTH ? Object.entries(value).flatMap(([key, inner]) => flatten(inner, [...path, key])) : [];
}

function entryOf(text: string): Entry {
  const number = parseDecimal(text);
  return { value: number === undefined ? text.replace(/^"(.*)"$/, '$1') : scaled(number, {}) };
}

/** A line like `t=21.5 h=40`. */
export function readKeyValue(bytes: Uint8Array): Entries {
  return new Map(
    [...asBuffer(bytes).toString().matchAll(PAIR)].map(([, key = '', value = '']) => [key, entryOf(value)]),
  );
}

/** Lines of a label, a tab and a value. */
export function readLabelledLines(bytes: Uint8Array): Entries {
  const entries: Entries = new Map();
  for (const line of toText(bytes).split('\n')) {
    const tab = line.indexOf('\t');
    if (tab > 0) entries.set(line.slice(0, tab), entryOf(line.slice(tab + 1).trim()));
  }
  return entries;
}

/** Nested keys are joined with dots. */
export function readJson(bytes: Uint8Array): Entries {
  try {
    const exact = asBuffer(bytes)
      .toString()
      .replace(STRING_OR_LONG_INTEGER, (token) =>
        token[0] === '"' || Number.isSafeInteger(Number(token)) ? token : `"${token}"`,
      );
    return new Map(flatten(JSON.parse(exact), []));
  } catch {
    return new Map();
  }
}
