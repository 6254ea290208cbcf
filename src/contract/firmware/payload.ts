import { parseReadingTime, YEAR_2000 } from '../../base/time.ts';
import { inexactToken, isRecord, MAX_DEPTH, parseJson } from '../json.ts';
import { checkCount, type FirmwareItem, FormatError, LONGEST_GIVEN_METRIC, type Value } from './firmware.ts';

/** With a leading zero, it is a code rather than a number. */
const DECIMAL = /^[+-]?(?:(?:0|[1-9]\d*)(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?$/i;
/** As a decoder writes a number with so many decimals. A double holds 15 whole digits. */
const PLAIN_DECIMAL = /^[+-]?(?:0|[1-9]\d{0,14})(?:\.\d{1,20})?$/;
/** What has such a name is text, though it may be written in digits: 1.10 is not 1.1. */
const CODE_WORD = /(?:^|[._ -])(?:id|sn|fw|hw|sw|ver|rev|mac|pin|hex|uu?id)$|^raw$/i;
const CODE_ENDING =
  /(?:[Vv]ersion|[Rr]evision|[Ff]irmware|[Ss]erial(?:_?[Nn]\w+)?|[Cc]ode|[Cc]olou?r|[Nn]ame|[Mm]odel|[Pp]ayload|[a-z\d]I[dD]|imei|IMEI|iccid|ssid|eui|EUI|VERSION)$/;
/** A sender's clock may be so far ahead of the backend's. */
const AHEAD_MS = 60_000;
const LITERAL = /^(?:true|false|null|".*"|-?[1-9]\d{15,}|[+-]?(?:nan|NaN|NAN|inf|Inf|INF|Infinity|ovf))$/s;
const AVAILABILITY_TOPIC = /(?:^|\/)(?:status|state|availability|online|lwt)$/i;
/** A `status` of 0 could mean anything. */
const FLAG_TOPIC = /(?:^|\/)(?:availability|online|lwt)$/i;

/** The end of a path, which is all that a pattern needs to see of it. */
const ENDING = 64;

export const recordOf = (value: unknown): Record<string, unknown> => (isRecord(value) ? value : {});
export const textOf = (value: unknown): string | undefined => (typeof value === 'string' && value ? value : undefined);

export function listOf(value: unknown): unknown[] {
  const list = Array.isArray(value) ? value : [];
  checkCount(list.length);
  return list;
}

export const looksLikeJson = (text: string): boolean => /^\s*[{[]/.test(text);

export function jsonObject(text: string, what: string): Record<string, unknown> {
  const parsed = looksLikeJson(text) ? parseJson(text) : undefined;
  if (isRecord(parsed)) return parsed;
  throw new FormatError(`${what} must be a JSON object`);
}

/** Empty for all that is no JSON object. */
export function recordIn(text: string): Record<string, unknown> {
  try {
    return recordOf(parseJson(text, String));
  } catch {
    return {};
  }
}

/** A payload that is one value, as C or Python prints it. */
export function bareValue(text: string): unknown {
  const word = text.trim();
  if (LITERAL.test(word)) return parseJson(word.replace(/^\+/, ''));
  if (word === 'True' || word === 'False') return word === 'True';
  return word.length <= 400 && DECIMAL.test(word) ? Number(word) : word;
}

/** NaN for a text that is no such number. */
export const quotedNumber = (text: string): number =>
  text.length <= 32 && PLAIN_DECIMAL.test(text.trim()) ? Number(text) : Number.NaN;

function unquoted(path: string, value: unknown): unknown {
  if (typeof value !== 'string' || Number.isNaN(quotedNumber(value))) return value;
  return [CODE_WORD, CODE_ENDING].some((name) => name.test(path.slice(-ENDING))) ? value : Number(value);
}

/** One that is too long already does not grow, so that many parts do not each copy it. */
export function joined(path: string, key: string): string {
  if (path.length > LONGEST_GIVEN_METRIC) return path;
  return path && key ? `${path}.${key}` : path || key;
}

/** Each value within, named by its path. A null is no value, and a number in quotes is a number. */
export function flatten(value: unknown, path = '', depth = 0, values: Value[] = []): Value[] {
  if (!(value instanceof Object) || inexactToken(value) !== undefined) {
    if (value != null) checkCount(values.push([path, unquoted(path, value)]));
  } else if (depth === MAX_DEPTH) throw new FormatError(`it is nested more than ${MAX_DEPTH} deep`);
  else {
    for (const [key, part] of Object.entries(Array.isArray(value) ? listOf(value) : value))
      flatten(part, joined(path, key), depth + 1, values);
  }
  return values;
}

/** Tags, as they stand behind a metric: `{path=/,host=a}`. */
export const tagsText = (tags: [string, string][]): string =>
  tags.length > 0
    ? `{${tags.map((tag) => tag.map((text) => text.replace(/[\\,={}]/g, '\\$&')).join('=')).join()}}`
    : '';

export function without(record: Record<string, unknown>, keys: readonly string[]): Record<string, unknown> {
  return Object.fromEntries(Object.entries(record).filter(([key]) => !keys.includes(key)));
}

/** Gives each number the unit of the first pattern that its metric ends with. */
export function withUnits(values: Value[], units: [RegExp, string | undefined][]): Value[] {
  return values.map(([metric, value]) => {
    const ending = typeof value === 'number' ? metric.slice(-ENDING) : '';
    return [metric, value, units.find(([pattern]) => pattern.test(ending))?.[1]];
  });
}

/** So that a switch can be charted. */
export const onOff = (value: unknown): unknown => (value === 'ON' || value === 'OFF' ? value === 'ON' : value);
export const withSwitches = (values: Value[]): Value[] => values.map(([metric, value]) => [metric, onOff(value)]);

/**
 * The time of something that has just happened, if its sender's clock can be believed: not one without an offset,
 * not an uptime, not a clock that was never set, and not one that is ahead.
 */
export function trustedTime(given: unknown, now: number): number | undefined {
  const parsed = parseReadingTime(given, now);
  return 'time' in parsed && parsed.time >= YEAR_2000 && parsed.time <= now + AHEAD_MS ? parsed.time : undefined;
}

/** What a will or a birth message says, as a word or as the one key of an object. */
export function presenceIn(topic: string, text: string): FirmwareItem | undefined {
  if (text.length > 64 || !AVAILABILITY_TOPIC.test(topic)) return undefined;
  const [[key, said] = [], ...others] = looksLikeJson(text)
    ? Object.entries(recordOf(parseJson(text)))
    : [[topic, bareValue(text)]];
  const isFlag = FLAG_TOPIC.test(key ?? '') && [true, false, 0, 1].includes(said as number);
  const word = isFlag ? (said ? 'online' : 'offline') : textOf(said)?.toLowerCase();
  const isAboutItself = others.length === 0 && AVAILABILITY_TOPIC.test(key ?? '');
  return isAboutItself && (word === 'online' || word === 'offline')
    ? { type: 'presence', online: word === 'online' }
    : undefined;
}
