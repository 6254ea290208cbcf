import { MAX_TEXT_LENGTH } from './records.ts';

export const MAX_DEPTH = 100;

/** Stands in for a number that a double cannot hold. */
const INEXACT = '\u0000inexact';
const LONG_INTEGER = /(?:^|[\s,:[-])\d\d\d\d\d\d\d\d\d\d\d\d\d\d\d\d/;
/** How C, Arduino and Python print what is no finite number. */
const NOT_FINITE = /[+-]?(?:nan(?:\(\w{0,8}\))?|inf(?:inity)?|ovf)/iy;
const NUMBER = /-?\d[\d.eE+-]*/y;
const EXCERPT_LENGTH = 2 * MAX_TEXT_LENGTH;
const [QUOTE, BACKSLASH] = [0x22, 0x5c];

export function isExactInteger(digits: string): boolean {
  const number = Number(digits);
  return Number.isFinite(number) && (String(number) === digits || BigInt(number) === BigInt(digits));
}

function matchAt(pattern: RegExp, text: string, at: number): string | undefined {
  pattern.lastIndex = at;
  return pattern.exec(text)?.[0];
}

/** Passes over the text once, and replaces each inexact number outside a string. */
function replaceInexact(json: string, standIn: (token: string) => unknown): string {
  const parts: string[] = [];
  let copied = 0;
  for (let at = 0; at < json.length; ) {
    if (json.charCodeAt(at) === QUOTE) {
      for (at++; at < json.length && json.charCodeAt(at) !== QUOTE; ) at += json.charCodeAt(at) === BACKSLASH ? 2 : 1;
      at++;
      continue;
    }
    const number = matchAt(NUMBER, json, at);
    const token = number ?? matchAt(NOT_FINITE, json, at);
    if (token && (!number || (/^-?[1-9]\d{15,}$/.test(number) && !isExactInteger(number)))) {
      parts.push(json.slice(copied, at), JSON.stringify(standIn(token)));
      copied = at + token.length;
    }
    at += token?.length ?? 1;
  }
  return parts.join('') + json.slice(copied);
}

/**
 * `JSON.parse`, except that `NaN`, `inf` and the like, and integers that would be rounded, become markers.
 * They then fail as single values instead of changing in silence or sinking the message.
 */
export function parseJson(text: string, standIn = (token: string): unknown => ({ [INEXACT]: token })): unknown {
  const json = text.charCodeAt(0) === 0xfeff ? text.slice(1) : text;
  try {
    if (!LONG_INTEGER.test(json)) return JSON.parse(json);
  } catch {
    // It may only be a NaN.
  }
  try {
    return JSON.parse(replaceInexact(json, standIn));
  } catch {
    // So that the error speaks of the text as it was sent.
    return JSON.parse(json);
  }
}

/** The spelling of a number that `parseJson` would not round. */
export function inexactToken(value: unknown): string | undefined {
  const token = value instanceof Object && INEXACT in value ? value[INEXACT] : undefined;
  return typeof token === 'string' ? token : undefined;
}

export function isRecord(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value) && inexactToken(value) === undefined;
}

export function isTooDeep(value: unknown, depth = 0): boolean {
  if (!(value instanceof Object)) return false;
  return depth === MAX_DEPTH || Object.values(value).some((part) => isTooDeep(part, depth + 1));
}

/** The first number in a value that cannot be passed on as it was written. The value must not be too deep. */
export function firstInexact(value: unknown): string | undefined {
  if (typeof value === 'number') return Number.isFinite(value) ? undefined : String(value);
  if (!(value instanceof Object)) return undefined;
  let token = inexactToken(value);
  for (const part of Object.values(value)) token ??= firstInexact(part);
  return token;
}

/** The JSON of a value as it was sent, cut to a length that is worth keeping. */
export function excerpt(value: unknown): string {
  let text = '';
  const add = (part: unknown, depth: number): void => {
    if (typeof part === 'string') text += JSON.stringify(part.slice(0, EXCERPT_LENGTH));
    else if (!(part instanceof Object)) text += String(part ?? null);
    else if (inexactToken(part) !== undefined) text += inexactToken(part)?.slice(0, EXCERPT_LENGTH);
    else if (depth === MAX_DEPTH) text += '…';
    else {
      const list = Array.isArray(part);
      let separator = '';
      text += list ? '[' : '{';
      for (const key of list ? part.keys() : Object.keys(part)) {
        const item = (part as Record<string, unknown>)[key];
        if (text.length >= EXCERPT_LENGTH) return;
        if (item === undefined && !list) continue;
        text += list ? separator : `${separator}${JSON.stringify(key)}:`;
        separator = ',';
        add(item, depth + 1);
      }
      text += list ? ']' : '}';
    }
  };
  if (typeof value === 'string') text = value;
  else add(value, 0);
  return text.slice(0, EXCERPT_LENGTH);
}
