import { asBuffer } from '../bytes.ts';
import { parseDecimal } from './field.ts';
import { scaled } from './numbers.ts';

const PAIR = /(?<![\w.-])([A-Za-z_][\w.-]*) *[=:] *("[^"]*"|[^\s,;&=]+)(?![^\s,;&])(?<!:)/g;
const STRING_OR_LONG_INTEGER = /"[^"\\]*(?:\\.[^"\\]*)*"|(?<![\d.eE+-])-?\d{16,}(?![\d.eE])/g;
const MAX_DEPTH = 8;

function flatten(value: unknown, path: string[]): [string, unknown][] {
  if (!(value instanceof Object)) return value === null || path.length === 0 ? [] : [[path.join('.'), value]];
  return path.length < MAX_DEPTH ? Object.entries(value).flatMap(([key, inner]) => flatten(inner, [...path, key])) : [];
}

/** The values of a line like `t=21.5 h=40`, or of a JSON object, whose nested keys are joined with dots. */
export function readKeys(format: 'key-value' | 'json', bytes: Uint8Array): Map<string, unknown> {
  const text = asBuffer(bytes).toString();
  if (format === 'key-value') {
    return new Map(
      [...text.matchAll(PAIR)].map(([, key = '', value = '']) => {
        const number = parseDecimal(value);
        return [key, number === undefined ? value.replace(/^"(.*)"$/, '$1') : scaled(number, {})];
      }),
    );
  }
  try {
    const exact = text.replace(STRING_OR_LONG_INTEGER, (token) =>
      token[0] === '"' || Number.isSafeInteger(Number(token)) ? token : `"${token}"`,
    );
    return new Map(flatten(JSON.parse(exact), []));
  } catch {
    return new Map();
  }
}
