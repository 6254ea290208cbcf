import { isExactInteger } from '../json.ts';

/** One line of InfluxDB's line protocol, with its escapes undone. */
export interface Point {
  measurement: string;
  tags: [key: string, value: string][];
  fields: [key: string, value: unknown][];
  timestamp?: bigint;
}

const FLOAT = /^-?(?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?$/i;
const BOOLEAN = /^(?:t|T|true|True|TRUE|f|F|false|False|FALSE)$/;
const MAX_NUMBER_LENGTH = 400;

/** The place of the first of `stops` from `at` on that no backslash precedes; else the end of the line. */
function scan(text: string, at: number, stops: string): number {
  let end = at;
  while (end < text.length && text[end] !== '\n' && (!stops.includes(text[end] as string) || text[end - 1] === '\\'))
    end++;
  return end;
}

/** The place after the quote that closes a string; 0 if none does. In a string, a backslash can be escaped too. */
function scanString(text: string, at: number): number {
  for (let end = at + 1; end < text.length; end += text[end] === '\\' ? 2 : 1) if (text[end] === '"') return end + 1;
  return 0;
}

/** Only a string value can hold a line break. One that is never closed spoils only its own line. */
function endOfLine(text: string, start: number): number {
  let at = scan(text, start, ' ');
  while (at < text.length && text[at] !== '\n') {
    at = scan(text, at + 1, '=');
    if (text[at] !== '=' || text[at + 1] !== '"') continue;
    const closed = scanString(text, at + 1);
    if (closed && /^(?:[ ,\r\n]|$)/.test(text.slice(closed, closed + 1))) at = closed;
  }
  return at;
}

/** The lines that are neither empty nor a comment. */
export function* linesOf(text: string): Generator<string> {
  for (let at = 0; at < text.length; at++) {
    if (' \t\r\n\ufeff'.includes(text[at] as string)) continue;
    const start = at;
    at = text[at] === '#' ? scan(text, at, '') : endOfLine(text, at);
    if (text[start] !== '#') yield text.slice(start, at).trimEnd();
  }
}

const unescaped = (text: string, escapable: RegExp): string =>
  text.includes('\\') ? text.replace(escapable, '$1') : text;
const nameIn = (line: string, from: number, to: number): string => unescaped(line.slice(from, to), /\\([ ,=])/g);

/** Undefined for what is no value. */
function fieldValue(text: string): unknown {
  if (text.length > MAX_NUMBER_LENGTH) return undefined;
  if (FLOAT.test(text)) return Number(text);
  if (/^(?:-?\d+i|\d+u)$/.test(text)) {
    // As text, no digit is lost of one that a double would round.
    const digits = String(BigInt(text.slice(0, -1)));
    return isExactInteger(digits) ? Number(digits) : digits;
  }
  // InfluxDB refuses the whole line for these, which would lose the fields beside them.
  if (/^[+-]?(?:nan|inf(?:inity)?)$/i.test(text)) return Number.NaN;
  return BOOLEAN.test(text) ? /^t/i.test(text) : undefined;
}

/** Gives the reason if it is no point. */
export function parsePoint(line: string): Point | string {
  let at = scan(line, 0, ', ');
  const point: Point = { measurement: nameIn(line, 0, at), tags: [], fields: [] };
  if (!point.measurement) return 'the measurement is missing';
  while (line[at] === ',') {
    const equals = scan(line, at + 1, '=, ');
    const end = line[equals] === '=' ? scan(line, equals + 1, ', ') : equals;
    if (equals === at + 1 || end <= equals + 1) return 'a tag must be key=value';
    point.tags.push([nameIn(line, at + 1, equals), nameIn(line, equals + 1, end)]);
    at = end;
  }
  while (line[at + 1] === ' ') at++;
  do {
    const equals = scan(line, at + 1, '=, ');
    if (line[equals] !== '=' || equals === at + 1) return 'a field must be key=value, after a space';
    const [key, isString] = [nameIn(line, at + 1, equals), line[equals + 1] === '"'];
    at = isString ? scanString(line, equals + 1) : scan(line, equals + 1, ', ');
    if (at === 0) return `the string of ${key.slice(0, 128)} is not closed`;
    const value = isString
      ? unescaped(line.slice(equals + 2, at - 1), /\\(["\\])/g)
      : fieldValue(line.slice(equals + 1, at));
    if (value === undefined) return `${key.slice(0, 128)} is no number, no boolean and no string in quotes`;
    point.fields.push([key, value]);
  } while (line[at] === ',');
  if (at === line.length) return point;
  const timestamp = /^ +(-?\d{1,19})$/.exec(line.slice(at))?.[1];
  return timestamp ? { ...point, timestamp: BigInt(timestamp) } : 'the timestamp must be a whole number, after a space';
}
