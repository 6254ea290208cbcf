// An object whose lists hold the values of several sensors, or of several times.
import { parseReadingTime, YEAR_2000 } from '../../base/time.ts';
import { isRecord, MAX_DEPTH } from '../json.ts';
import { checkCount, type FirmwareItem, FormatError, LONGEST_GIVEN_METRIC, type Sample } from './firmware.ts';
import { flatten, joined, listOf, tagsText, without } from './payload.ts';
import { type Entry, hasBareValue, type Tags, tagsOfItem, tagsOfMessage } from './sensor-tags.ts';

const TIME_KEY = /^(?:ts|time|time_?stamp|date_?time|measured?_?(?:at|time))$/i;
/** In a list's item, these are its time if they hold one. */
const OTHER_TIME_KEY = /^(?:date|epoch|utc|(?:created|recorded|sampled)_?at)$/i;
/** A list of such a name holds earlier values of the metrics beside it. */
const HISTORY = /hist|log|backfill|buffer|stored|past|^(?:records|samples|readings|measurements|data|values|batch)$/i;
/** In such a list, an `id` numbers the records. */
const LOG = /hist|log|records/i;

/** Where an entry stands: its `path` names it, `place` has the numbers of list items too, and `tags` tell its sensor. */
interface Position {
  path: string;
  place: string;
  tags: Tags;
  keepsPlace?: boolean;
  depth: number;
}

export const timeKeyOf = (entry: Entry): string | undefined =>
  Object.keys(entry).find((key) => entry[key] != null && TIME_KEY.test(key));

export const timeKeyOfItem = (item: Entry): string | undefined =>
  timeKeyOf(item) ??
  Object.keys(item).find((key) => OTHER_TIME_KEY.test(key) && typeof pastTime(item[key]) === 'number');

/** The time of something that may be long past, or why it is of no use. Whether it is too far ahead is checked later. */
export function pastTime(given: unknown): number | string {
  const parsed = parseReadingTime(given, Infinity);
  if ('reason' in parsed) return parsed.reason;
  return parsed.time >= YEAR_2000 ? parsed.time : 'the time is before the year 2000';
}

const untagged = (entry: Entry, tags: Tags): Entry =>
  without(
    entry,
    tags.map(([key]) => key),
  );

/** Gathers the samples of one message. */
export class NestedReader {
  readonly items: FirmwareItem[] = [];
  readonly #device: string | undefined;
  #count = 0;

  constructor(device?: string) {
    this.#device = device;
  }

  /** Reads a whole message as a sample with these properties. Its first sensor gets the plain names. */
  read(
    entry: Entry,
    path: string,
    sample: Omit<Sample, 'type' | 'values'>,
    tags = tagsOfMessage(entry),
  ): FirmwareItem[] {
    this.#sample(entry, { path, place: path, tags, keepsPlace: true, depth: 0 }, sample);
    return this.items;
  }

  /** Reads one of a list of messages that are of several sensors. */
  readItem(entry: Entry, path: string, time: number | undefined, tags: Tags): void {
    this.#sample(untagged(entry, tags), { path, place: path, tags, depth: 0 }, { time });
  }

  #sample(entry: Entry, at: Position, properties: Omit<Sample, 'type' | 'values'>): void {
    const sample: FirmwareItem & Sample = { type: 'sample', device: this.#device, values: [], ...properties };
    const place = this.items.push(sample) - 1;
    this.#object(entry, at, sample);
    if (sample.values.length === 0 && this.items.length > place + 1) this.items.splice(place, 1);
  }

  #object(entry: Entry, at: Position, sample: Sample): void {
    if (at.depth >= MAX_DEPTH) throw new FormatError(`it is nested more than ${MAX_DEPTH} deep`);
    for (const [key, part] of Object.entries(entry)) {
      const isOneOfHistory = isRecord(part) && /hist/i.test(key) && timeKeyOfItem(part);
      const list = isOneOfHistory ? [part] : listOf(part);
      if (list.length > 0 && list.flat().every(isRecord)) this.#list(key, list, at, sample);
      else if (isRecord(part)) this.#object(part, inside(at, key), sample);
      else this.#values(part, inside(at, key), sample);
    }
  }

  #values(part: unknown, { path, place, tags, keepsPlace, depth }: Position, sample: Sample): void {
    for (const [metric, value] of flatten(part, path, depth)) {
      checkCount(++this.#count);
      const isTagged = tags.length > 0 && metric.length <= LONGEST_GIVEN_METRIC;
      const byPlace = isTagged ? { metric: place + metric.slice(path.length), preferred: keepsPlace } : undefined;
      sample.values.push(isTagged ? [metric + tagsText(tags), value, undefined, byPlace] : [metric, value]);
    }
  }

  #list(key: string, list: unknown[], parent: Position, sample: Sample): void {
    const items = list.flatMap((item, n): [string, unknown][] =>
      Array.isArray(item) ? listOf(item).map((entry, m) => [`${n}.${m}`, entry]) : [[`${n}`, item]],
    ) as [index: string, entry: Entry][];
    const timeKeys = items.map(([, entry]) => timeKeyOfItem(entry));
    const times = items.map(([, entry], n) => timeKeys[n] && pastTime(entry[timeKeys[n]]));
    // Elsewhere, a `time` that is no date is a duration or a time of day.
    const isTimed = times.some((time) => typeof time === 'number') || /hist/i.test(key);
    const shared = sharedAmong(times);
    const [at, taken] = [inside(parent, key), new Set<string>()];
    for (const [n, [index, entry]] of items.entries()) {
      const time = isTimed ? times[n] : undefined;
      if (typeof time === 'string') {
        this.items.push({ type: 'refusal', device: this.#device, reason: `${joined(at.path, index)}: ${time}` });
        continue;
      }
      const timeless = time === undefined ? entry : without(entry, [timeKeys[n] as string]);
      const isLogged = LOG.test(key) || (time !== undefined && HISTORY.test(key));
      const tags = tagsOfItem(timeless, {
        isTimed: time !== undefined,
        isNumbered: isLogged && !(time && shared.has(time)),
      });
      const fields = untagged(timeless, tags);
      const identity = `${time} ${tagsText(tags)} ${Object.keys(fields)}`;
      // Only its place tells an item from one like it.
      const goesByPlace = taken.has(identity) || (time === undefined && tags.length === 0);
      taken.add(identity);
      const isHistory = time !== undefined && HISTORY.test(key) && (tags.length > 0 || !hasBareValue(fields));
      const position = {
        ...inside(at, index),
        tags: [...at.tags, ...tags],
        ...(tags.length > 0 && { keepsPlace: false }),
        ...(!goesByPlace && { path: at.path }),
        ...(isHistory && { path: parent.path }),
        ...(isHistory && tags.length === 0 && { place: parent.place }),
      };
      if (time === undefined) this.#object(fields, position, sample);
      else this.#sample(fields, position, { time });
    }
  }
}

function inside(at: Position, key: string): Position {
  return {
    ...at,
    path: joined(at.path, key),
    place: joined(at.place, key),
    depth: at.depth + 1,
  };
}

/** Those that come more than once. */
export function sharedAmong<Item>(items: Item[]): Set<Item> {
  const seen = new Set<Item>();
  return new Set(items.filter((item) => seen.size === seen.add(item).size));
}
