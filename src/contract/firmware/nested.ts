// An object whose lists hold the values of several sensors, or of several times.
import { parseReadingTime, YEAR_2000 } from '../instants.ts';
import { isRecord, MAX_DEPTH } from '../json.ts';
import { checkCount, type Finding, LONGEST_GIVEN_METRIC, Misfit, type Sample } from './firmware.ts';
import { flatten, joined, listOf, tagsText, without } from './payload.ts';

type Entry = Record<string, unknown>;
type Tags = [key: string, value: string][];

const TIME_KEY = /^(?:ts|time|time_?stamp|date_?time|measured?_?(?:at|time))$/i;
const SENSOR_ID = /^(?:sensor|probe|measurement|meter|channel)_?id$/i;
/** These may as well number a logger's records, or be measured. */
const ANY_ID =
  /^(?:id|sensor|probe|meter|channel|chn?|port|serial|addr(?:ess)?|mac|rom|obis|(?:dev(?:ice)?|node|slave)_?id)$/i;
const KIND = /^(?:name|type|kind|label|key|metric|variable|quantity|parameter|sensor|probe)$/i;
/** Such a key does not say what is measured. */
const BARE_VALUE = /^(?:v|val|value|reading|measurement_?value)$/i;
/** A list of such a name holds earlier values of the metrics beside it. */
const HISTORY = /hist|log|backfill|buffer|stored|past|^(?:records|samples|readings|measurements|data|values|batch)$/i;

/** Where an entry stands: its `path` names it, `place` has the numbers of list items too, and `tags` tell its sensor. */
interface Position {
  path: string;
  place?: string;
  tags: Tags;
  keepsPlace?: boolean;
  depth: number;
}

export const timeKeyOf = (entry: Entry): string | undefined =>
  Object.keys(entry).find((key) => entry[key] != null && TIME_KEY.test(key));

/** The time of something that may be long past, or why it is of no use. */
export function pastTime(given: unknown, now: number): number | string {
  const parsed = parseReadingTime(given, now);
  if ('reason' in parsed) return parsed.reason;
  return parsed.time >= YEAR_2000 ? parsed.time : 'the time is before the year 2000';
}

const hasBareValue = (entry: Entry): boolean => Object.keys(entry).some((key) => BARE_VALUE.test(key));

/** The fields that say which sensor an entry is of. One that is `alone` at its time needs to be told from no other. */
function tagsOf(entry: Entry, alone: boolean): Tags {
  const isBare = hasBareValue(entry);
  const tells = ([key, value]: [string, unknown]): boolean => {
    if (typeof value === 'string' ? value.length > 64 : !Number.isInteger(value)) return false;
    if (SENSOR_ID.test(key) || (!alone && ANY_ID.test(key))) return true;
    return KIND.test(key) && (alone ? isBare && typeof value === 'string' : true);
  };
  const fields = Object.entries(entry);
  const tags = fields.filter(tells).map(([key, value]): Tags[number] => [key, String(value)]);
  return tags.length < fields.length ? tags.sort(([a], [b]) => (a < b ? -1 : 1)) : [];
}

/** Gathers the samples of one message. */
export class NestedReader {
  readonly findings: Finding[] = [];
  readonly #now: number;
  readonly #device: string | undefined;
  #count = 0;

  constructor(now: number, device?: string) {
    [this.#now, this.#device] = [now, device];
  }

  /** Reads a whole message, or one of a list of them, as a sample with these properties. */
  read(entry: Entry, path: string, sample: Omit<Sample, 'type' | 'values'>, alone = true): Finding[] {
    const tags = tagsOf(entry, alone);
    // An id by itself is stored too, since nothing else may show it.
    const fields = alone
      ? entry
      : without(
          entry,
          tags.map(([key]) => key),
        );
    this.#sample(fields, { path, place: path, tags, keepsPlace: alone, depth: 0 }, sample);
    return this.findings;
  }

  #sample(entry: Entry, at: Position, properties: Omit<Sample, 'type' | 'values'>): void {
    const sample: Finding & Sample = { type: 'sample', device: this.#device, values: [], ...properties };
    const place = this.findings.push(sample) - 1;
    this.#object(entry, at, sample);
    if (sample.values.length === 0 && this.findings.length > place + 1) this.findings.splice(place, 1);
  }

  #object(entry: Entry, at: Position, sample: Sample): void {
    if (at.depth >= MAX_DEPTH) throw new Misfit(`it is nested more than ${MAX_DEPTH} deep`);
    for (const [key, part] of Object.entries(entry)) {
      const isOneOfHistory = isRecord(part) && /hist/i.test(key) && timeKeyOf(part);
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
      const byPlace =
        isTagged && place !== undefined
          ? { metric: place + metric.slice(path.length), preferred: keepsPlace }
          : undefined;
      sample.values.push(isTagged ? [metric + tagsText(tags), value, undefined, byPlace] : [metric, value]);
    }
  }

  #list(key: string, list: unknown[], parent: Position, sample: Sample): void {
    const items = list.flatMap((item, n): [string, unknown][] =>
      Array.isArray(item) ? listOf(item).map((entry, m) => [`${n}.${m}`, entry]) : [[`${n}`, item]],
    ) as [index: string, entry: Entry][];
    const timeKeys = items.map(([, entry]) => timeKeyOf(entry));
    const times = items.map(([, entry], n) => timeKeys[n] && pastTime(entry[timeKeys[n]], this.#now));
    // Elsewhere, a `time` that is no date is a duration or a time of day.
    const isTimed = times.some((time) => typeof time === 'number') || /hist/i.test(key);
    const shared = sharedAmong(times);
    const [at, taken] = [inside(parent, key), new Set<string>()];
    for (const [n, [index, entry]] of items.entries()) {
      const time = isTimed ? times[n] : undefined;
      if (typeof time === 'string') {
        this.findings.push({ type: 'refusal', device: this.#device, reason: `${joined(at.path, index)}: ${time}` });
        continue;
      }
      const timeless = time === undefined ? entry : without(entry, [timeKeys[n] as string]);
      const tags = tagsOf(timeless, time !== undefined && !shared.has(time));
      const fields = without(
        timeless,
        tags.map(([name]) => name),
      );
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
        ...(isHistory && { path: parent.path, place: tags.length > 0 ? undefined : parent.place }),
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
    place: at.place === undefined ? undefined : joined(at.place, key),
    depth: at.depth + 1,
  };
}

/** Those that come more than once. */
export function sharedAmong<Item>(items: Item[]): Set<Item> {
  const seen = new Set<Item>();
  return new Set(items.filter((item) => seen.size === seen.add(item).size));
}
