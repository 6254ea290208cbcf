import { isMetricName, METRIC_RULE } from '../contract/names.ts';
import { ORD_RANGE } from '../history/copy-readings.ts';
import { type Instant, parseReadingTime } from '../history/instants.ts';
import { excerpt, inexactToken, storedValue, valueProblem } from '../history/values.ts';
import type { Entry, MessageId } from './entries.ts';

const MAX_ID_LENGTH = 128;
const SHAPE = 'a message must look like {"values": {"temperature": 21.5}}, with "time" and "id" if wanted';

/** Where a direct device's body stands among all that one process received. */
export interface Arrival {
  device: string;
  receivedAt: number;
  seq: number;
  /** The `ord` of its first reading. */
  ord: number;
}

function isRecord(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value) && inexactToken(value) === undefined;
}

function idOf(given: unknown): string | undefined {
  const id = typeof given === 'number' ? String(given) : (inexactToken(given) ?? given);
  return typeof id === 'string' && id.length > 0 && id.length <= MAX_ID_LENGTH && !valueProblem(id) ? id : undefined;
}

/** Other keys are the device's own business, but one that is meant as the time must not be passed over. */
function timeOfArrival(message: Record<string, unknown>, time: number): Instant {
  const meant = Object.keys(message).find(
    (key) => key !== 'time' && /^(ts|time.?stamp|time|date.?(time)?)$/i.test(key),
  );
  return meant ? { reason: `the time must be named "time", not "${meant}"` } : { time };
}

/** Reads what a direct device sent: one `{time?, id?, values}` or an array of them. */
export function readTelemetry(body: unknown, { device, receivedAt, seq, ord }: Arrival): Entry[] {
  const entries: Entry[] = [];
  const setAside = (reason: string, raw: unknown, messageId?: MessageId): void => {
    entries.push({ type: 'set-aside', seq, time: receivedAt, device, reason, raw: excerpt(raw), messageId });
  };

  for (const message of Array.isArray(body) ? body : [body]) {
    if (!isRecord(message) || !isRecord(message.values)) {
      setAside(SHAPE, message);
      continue;
    }
    const id = idOf(message.id);
    const when = message.time == null ? timeOfArrival(message, receivedAt) : parseReadingTime(message.time, receivedAt);
    if (message.id != null && !id)
      setAside(`an id must be a number or 1 to ${MAX_ID_LENGTH} characters of text`, message);
    // Its id stays free, so that the message can be sent again with its time mended.
    else if ('reason' in when) setAside(when.reason, message);
    else {
      const messageId = id ? { device, id } : undefined;
      const { time } = when;
      for (const metric of Object.keys(message.values)) {
        const value = message.values[metric];
        const problem = isMetricName(metric) ? valueProblem(value) : METRIC_RULE;
        if (problem)
          setAside(
            `${metric.slice(0, 128)}: ${problem}`,
            { time: message.time, values: { [metric]: value } },
            messageId,
          );
        else {
          const place = (ord + entries.length) % ORD_RANGE;
          entries.push({
            type: 'reading',
            seq,
            time,
            device,
            metric,
            value: storedValue(value),
            series: 0,
            ord: place,
            seenAt: receivedAt,
            messageId,
          });
        }
      }
    }
  }
  return entries;
}

/** Numbers left free after a body of this many bytes, so that the next one's readings sort behind its own. */
export const ordSpan = (bytes: number): number => 1 + (bytes >> 2);
