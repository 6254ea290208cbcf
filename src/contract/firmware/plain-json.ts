import { parseReadingTime } from '../instants.ts';
import { isRecord, parseJson } from '../json.ts';
import { type Finding, type Firmware, Misfit, ownSettings } from './firmware.ts';
import { bareValue, flatten, listOf, looksLikeJson, presenceIn, trustedTime, without } from './payload.ts';

/** These say nothing of what is measured; the second is ThingsBoard's. */
const PLAIN_TOPICS = ['telemetry', 'v1/devices/me/telemetry'];
const TIME_KEYS = ['ts', 'time', 'timestamp'];
/** The year 2020 in seconds, and 18 days of Arduino's millis(). */
const UPTIME_BELOW = Date.UTC(2020, 0, 1) / 1000;
const LOCAL_TIME = /^\d{4}-\d\d-\d\d[T ]\d\d:/;

/** A message by itself has just been measured, so its arrival can stand in for a time of no use. A list is history. */
function readEntry(entry: Record<string, unknown>, path: string, now: number, isHistory: boolean): Finding {
  const key = Object.keys(entry).find((name) => entry[name] != null && TIME_KEYS.includes(name.toLowerCase()));
  const given = key && entry[key];
  const mayBeUptime = !isHistory && typeof given === 'number' && given < UPTIME_BELOW;
  const time = mayBeUptime ? undefined : trustedTime(given, now);
  if (key && time === undefined && isHistory) {
    const parsed = parseReadingTime(given, now);
    return { type: 'refusal', reason: 'reason' in parsed ? parsed.reason : 'the time is before the year 2000' };
  }
  // What is no time of day may be an uptime, or a duration.
  const isTime = key && (time !== undefined || (typeof given === 'string' && LOCAL_TIME.test(given)));
  const fields = isTime ? without(entry, [key]) : entry;
  const parts = isRecord(fields.values) ? [fields.values, without(fields, ['values'])] : [fields];
  return {
    type: 'sample',
    values: parts.flatMap((part) => flatten(part, path)),
    time,
    timing: isHistory ? undefined : 'coarse',
  };
}

export const plainJson: Firmware = {
  silenceLimit: 300,

  read({ topic, text, now }) {
    const presence = presenceIn(topic, text);
    if (presence) return [presence];
    // Two topics may end alike, and may carry the same keys.
    const path = PLAIN_TOPICS.includes(topic) ? '' : topic.split('/').filter(Boolean).join('.');
    const body = looksLikeJson(text) ? parseJson(text) : bareValue(text);
    const entries: unknown[] = Array.isArray(body) ? listOf(body) : [body];
    if (entries.every(isRecord)) return entries.map((entry) => readEntry(entry, path, now, entries === body));
    if (!path && body === text.trim()) throw new Misfit('it is no JSON and no number, and no topic gives it a name');
    return [{ type: 'sample', values: flatten(body, path || 'value') }];
  },

  settings: (access) =>
    ownSettings(
      access,
      'Publish a value or JSON to any topic under the prefix, and "offline" to …/status as a last will.',
      `Topic prefix: ${access.topicPrefix}`,
    ),
};
