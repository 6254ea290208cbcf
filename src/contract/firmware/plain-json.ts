import { isRecord, parseJson } from '../json.ts';
import { rawMessage } from './control/control.ts';
import { type Firmware, type FirmwareItem, FormatError, ownSettings } from './firmware.ts';
import { NestedReader, pastTime, sharedAmong, timeKeyOf, timeKeyOfItem } from './nested.ts';
import {
  bareValue,
  flatten,
  joined,
  listOf,
  looksLikeJson,
  presenceIn,
  tagsText,
  trustedTime,
  without,
} from './payload.ts';
import { type Entry, tagsOfItem } from './sensor-tags.ts';

/** These say nothing of what is measured; the second is ThingsBoard's. */
const PLAIN_TOPICS = ['telemetry', 'v1/devices/me/telemetry'];
/** The year 2020 in seconds, and 18 days of Arduino's millis(). */
const UPTIME_BELOW = Date.UTC(2020, 0, 1) / 1000;
/** An uptime in 32 bits begins anew here. */
const UPTIME_ENDS = 2 ** 32;
const LOCAL_TIME = /^\d{4}-\d\d-\d\d[T ]\d\d:/;

/** ThingsBoard's messages have their metrics under `values`. */
const unwrapped = (entry: Entry): Entry =>
  isRecord(entry.values) ? { ...entry.values, ...without(entry, ['values', ...Object.keys(entry.values)]) } : entry;

/** A message by itself has just been measured, so its arrival can stand in for a time of no use. */
function readOne(entry: Entry, path: string, now: number): FirmwareItem[] {
  const key = timeKeyOf(entry) ?? '';
  const [given, count] = [entry[key], Number(typeof entry[key] === 'object' ? undefined : entry[key])];
  const time = count < UPTIME_BELOW ? undefined : trustedTime(given, now);
  // What is no time of day may be an uptime, or a duration.
  const isTime = time !== undefined || count >= UPTIME_ENDS || (typeof given === 'string' && LOCAL_TIME.test(given));
  const uptime: [string, number] | undefined = isTime && count < UPTIME_ENDS ? [joined(path, key), count] : undefined;
  return new NestedReader().read(unwrapped(isTime ? without(entry, [key]) : entry), path, {
    time,
    timing: 'coarse',
    uptime,
  });
}

/** A list is history. */
function readList(entries: Entry[], path: string): FirmwareItem[] {
  const reader = new NestedReader();
  const keys = entries.map(timeKeyOfItem);
  const times = keys.map((key, n) => key && pastTime(entries[n]?.[key]));
  const shared = sharedAmong(times);
  const items = entries.map((given, n) => {
    const [entry, time] = [unwrapped(without(given, [keys[n] ?? ''])), times[n]];
    const isTimed = time !== undefined;
    return { entry, time, tags: tagsOfItem(entry, { isTimed, isNumbered: isTimed && !shared.has(time) }) };
  });
  const isOfOne = new Set(items.map(({ tags }) => tagsText(tags))).size === 1;
  for (const { entry, time, tags } of items) {
    if (typeof time === 'string') reader.items.push({ type: 'refusal', reason: time });
    else if (isOfOne && time !== undefined) reader.read(entry, path, { time }, tags);
    else reader.readItem(entry, path, time, tags);
  }
  return reader.items;
}

export const plainJson: Firmware = {
  silenceLimit: 300,
  commands: { raw: rawMessage({ default: 'commands' }) },

  read({ topic, text, now }) {
    const presence = presenceIn(topic, text);
    if (presence) return [presence];
    // Two topics may end alike, and may carry the same keys.
    const path = PLAIN_TOPICS.includes(topic) ? '' : topic.split('/').filter(Boolean).join('.');
    const body = looksLikeJson(text) ? parseJson(text) : bareValue(text);
    if (isRecord(body)) return readOne(body, path, now);
    if (Array.isArray(body) && listOf(body).every(isRecord)) return readList(body, path);
    if (!path && body === text.trim())
      throw new FormatError('it is no JSON and no number, and no topic gives it a name');
    return [{ type: 'sample', values: flatten(body, path || 'value') }];
  },

  settings: (access) =>
    ownSettings(
      access,
      'Publish a value or JSON to any topic under the prefix, and "offline" to …/status as a last will.',
      `Topic prefix: ${access.topicPrefix}\nCommands: ${access.topicPrefix}/commands`,
    ),
};
