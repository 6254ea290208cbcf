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

const [NEWLINE, SPACE, COMMA, MINUS, POINT, ZERO, EQUALS, BACKSLASH] = [10, 32, 44, 45, 46, 48, 61, 92];
/** So many digits are a whole number that a double holds, and dividing that by a power of ten rounds as parsing does. */
const EXACT_DIGITS = 15;

/** The place of the first of these characters from `at` on that no backslash precedes; else the end of the line. */
function scan(text: string, at: number, a = NEWLINE, b = a, c = a): number {
  let end = at;
  for (; end < text.length; end++) {
    const code = text.charCodeAt(end);
    if (code === NEWLINE || ((code === a || code === b || code === c) && text.charCodeAt(end - 1) !== BACKSLASH)) break;
  }
  return end;
}

/** The place after the quote that closes a string; 0 if none does. In a string, a backslash can be escaped too. */
function scanString(text: string, at: number): number {
  for (let end = at + 1; end < text.length; end += text[end] === '\\' ? 2 : 1) if (text[end] === '"') return end + 1;
  return 0;
}

/** Only a string value can hold a line break. One that is never closed spoils only its own line. */
function endOfLine(text: string, start: number): number {
  let at = scan(text, start, SPACE);
  while (at < text.length && text[at] !== '\n') {
    at = scan(text, at + 1, EQUALS);
    if (text[at] !== '=' || text[at + 1] !== '"') continue;
    const closed = scanString(text, at + 1);
    if (closed && /^(?:[ ,\r\n]|$)/.test(text.slice(closed, closed + 1))) at = closed;
  }
  return at;
}

/** The lines that are neither empty nor a comment. */
export function* linesOf(text: string): Generator<string> {
  const find = (char: string, from: number): number => (text.indexOf(char, from) + 1 || text.length + 1) - 1;
  for (let at = 0, quote = -1; at < text.length; at++) {
    if (' \t\r\n\ufeff'.includes(text[at] as string)) continue;
    const start = at;
    if (quote < start) quote = find('"', start);
    at = find('\n', start);
    if (text[start] === '#') continue;
    if (quote < at) at = endOfLine(text, start);
    yield text.slice(start, at).trimEnd();
  }
}

const unescaped = (text: string, escapable: RegExp): string =>
  text.includes('\\') ? text.replace(escapable, '$1') : text;
const nameIn = (line: string, from: number, to: number): string => unescaped(line.slice(from, to), /\\([ ,=])/g);

/** The commonest value, read in place. NaN for all else. */
function plainDecimal(line: string, from: number, to: number): number {
  const start = line.charCodeAt(from) === MINUS ? from + 1 : from;
  let digits = 0;
  let scale = 0;
  for (let at = start; at < to; at++) {
    const code = line.charCodeAt(at);
    if (code === POINT && scale === 0 && at > start) scale = 1;
    else if (code < ZERO || code > ZERO + 9) return Number.NaN;
    else {
      digits = 10 * digits + (code - ZERO);
      scale *= 10;
    }
  }
  return to === start || to - start > EXACT_DIGITS ? Number.NaN : (start > from ? -digits : digits) / (scale || 1);
}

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
  let at = scan(line, 0, COMMA, SPACE);
  const point: Point = { measurement: nameIn(line, 0, at), tags: [], fields: [], timestamp: undefined };
  if (!point.measurement) return 'the measurement is missing';
  while (line[at] === ',') {
    const equals = scan(line, at + 1, EQUALS, COMMA, SPACE);
    const end = line[equals] === '=' ? scan(line, equals + 1, COMMA, SPACE) : equals;
    if (equals === at + 1 || end <= equals + 1) return 'a tag must be key=value';
    point.tags.push([nameIn(line, at + 1, equals), nameIn(line, equals + 1, end)]);
    at = end;
  }
  while (line[at + 1] === ' ') at++;
  const hasEscapes = line.includes('\\');
  do {
    const equals = scan(line, at + 1, EQUALS, COMMA, SPACE);
    if (line[equals] !== '=' || equals === at + 1) return 'a field must be key=value, after a space';
    const key = hasEscapes ? nameIn(line, at + 1, equals) : line.slice(at + 1, equals);
    const isString = line[equals + 1] === '"';
    at = isString ? scanString(line, equals + 1) : scan(line, equals + 1, COMMA, SPACE);
    if (at === 0) return `the string of ${key.slice(0, 128)} is not closed`;
    let value: unknown = plainDecimal(line, equals + 1, at);
    if (isString) value = unescaped(line.slice(equals + 2, at - 1), /\\(["\\])/g);
    else if (Number.isNaN(value)) value = fieldValue(line.slice(equals + 1, at));
    if (value === undefined) return `${key.slice(0, 128)} is no number, no boolean and no string in quotes`;
    point.fields.push([key, value]);
  } while (line[at] === ',');
  if (at === line.length) return point;
  const timestamp = /^ +(-?\d{1,19})$/.exec(line.slice(at))?.[1];
  if (!timestamp) return 'the timestamp must be a whole number, after a space';
  point.timestamp = BigInt(timestamp);
  return point;
}
