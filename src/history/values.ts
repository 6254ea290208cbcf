import { MAX_MAGNITUDE, MAX_TEXT_LENGTH } from '../contract/records.ts';

/** Stands in for a JSON number that a double cannot hold. */
const INEXACT = '\u0000inexact';
const LONG_INTEGER = /[\s,:[-]\d\d\d\d\d\d\d\d\d\d\d\d\d\d\d\d/;
const TOKEN = /"[^"\\]*(?:\\.[^"\\]*)*"|NaN|-?Infinity|-?\d[\d.eE+-]*/g;

export function isExactInteger(digits: string): boolean {
  const number = Number(digits);
  return Number.isFinite(number) && (String(number) === digits || BigInt(number) === BigInt(digits));
}

/**
 * `JSON.parse`, except that `NaN`, `Infinity` (Python writes both) and integers that would be rounded
 * become markers. They then fail as single values instead of changing in silence or sinking the message.
 */
export function parseJson(text: string): unknown {
  const json = text.charCodeAt(0) === 0xfeff ? text.slice(1) : text;
  try {
    if (!LONG_INTEGER.test(json)) return JSON.parse(json);
  } catch {
    // It may only be a NaN.
  }
  return JSON.parse(
    json.replace(TOKEN, (token) => {
      const inexact = /^-?(NaN|Infinity)$/.test(token) || (/^-?\d{16,}$/.test(token) && !isExactInteger(token));
      return inexact ? JSON.stringify({ [INEXACT]: token }) : token;
    }),
  );
}

/** The digits of a number that `parseJson` would not round. */
export function inexactToken(value: unknown): string | undefined {
  return value instanceof Object && INEXACT in value ? String(value[INEXACT]) : undefined;
}

/** A value as it was sent, cut to a length that is worth keeping. */
export function excerpt(value: unknown): string {
  try {
    const json = typeof value === 'string' ? value : (JSON.stringify(value, keepInfinity) ?? '');
    return json.replace(/\{"\\u0000inexact":"([^"]*)"\}/g, '$1').slice(0, 2 * MAX_TEXT_LENGTH);
  } catch {
    return '(nested too deeply to show)';
  }
}

function keepInfinity(_: string, value: unknown): unknown {
  return typeof value === 'number' && !Number.isFinite(value) ? { [INEXACT]: String(value) } : value;
}

/** Why a value cannot be stored; undefined if it can. */
export function valueProblem(value: unknown): string | undefined {
  if (typeof value === 'number') {
    if (Math.abs(value) <= MAX_MAGNITUDE) return undefined;
    return Number.isFinite(value) ? `a number must be within ±${MAX_MAGNITUDE}` : 'the number is not finite';
  }
  if (typeof value === 'string') {
    if (value.length > MAX_TEXT_LENGTH) return `the text is longer than ${MAX_TEXT_LENGTH} characters`;
    if (value.includes('\0')) return 'the text holds a NUL character';
    return value.isWellFormed() ? undefined : 'the text holds a lone surrogate';
  }
  if (typeof value === 'boolean') return undefined;
  const token = inexactToken(value)?.slice(0, 64);
  if (!token) return 'a value must be a number, a boolean or text';
  return /\d/.test(token) ? `the number ${token} would be rounded; send it as text` : `${token} is not a finite number`;
}

/** For a value without a problem. */
export function storedValue(value: unknown): number | string {
  return typeof value === 'string' ? value : Number(value);
}
