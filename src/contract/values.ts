import { inexactToken } from './json.ts';
import { MAX_MAGNITUDE, MAX_TEXT_LENGTH } from './records.ts';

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
  return /^-?\d+$/.test(token)
    ? `the number ${token} would be rounded; send it as text`
    : `${token} is not a finite number`;
}

/** For a value without a problem. */
export function storedValue(value: unknown): number | string {
  return typeof value === 'string' ? value : Number(value);
}
