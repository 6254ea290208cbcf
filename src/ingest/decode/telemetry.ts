import { type Instant, parseReadingTime } from '../../base/time.ts';
import { excerpt, inexactToken, isRecord, parseJson } from '../../contract/json.ts';
import { isMetricName, METRIC_RULE } from '../../contract/names.ts';
import { storedValue, valueProblem } from '../../contract/values.ts';
import type { Clock } from '../../platform/clock.ts';
import { ORD_RANGE } from '../../storage/reading.ts';
import type { Batch } from '../batch.ts';
import type { Message } from '../message.ts';
import type { MessageId } from '../readings.ts';
import { EXAMPLES, restReason } from '../store/set-aside.ts';

const MAX_ID_LENGTH = 128;
const SHAPE = 'a message must look like {"values": {"temperature": 21.5}}, with "time" and "id" if wanted';
/** Such items may be two bytes each, and one tells as much as the next. */
const SHAPE_EXAMPLES = 5;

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
export function decodeTelemetry({ readings, events }: Batch, message: Message, text: string, clock: Clock): undefined {
  const { sender: device, receivedAt, seq, ord: firstOrd } = message;
  const body = parseJson(text);
  const horizon = Math.max(receivedAt, clock.horizon());
  const aside = { type: 'set-aside', seq, time: receivedAt, device } as const;
  const rest = { count: 0, first: '' };
  let [examples, ord] = [0, firstOrd];
  const setAside = (reason: string, raw: unknown, messageId?: MessageId): void => {
    if (examples < (reason === SHAPE ? SHAPE_EXAMPLES : EXAMPLES)) {
      events.push({ ...aside, reason, raw: excerpt(raw), messageId });
      examples++;
    } else if (rest.count++ === 0) rest.first = reason;
  };

  for (const item of Array.isArray(body) ? body : [body]) {
    if (!isRecord(item) || !isRecord(item.values)) {
      setAside(SHAPE, item);
      continue;
    }
    const id = idOf(item.id);
    const when = item.time == null ? timeOfArrival(item, receivedAt) : parseReadingTime(item.time, horizon);
    if (item.id != null && !id) setAside(`an id must be a number or 1 to ${MAX_ID_LENGTH} characters of text`, item);
    // Its id stays free, so that the message can be sent again with its time mended.
    else if ('reason' in when) setAside(when.reason, item);
    else {
      const messageId = id ? { device, id } : undefined;
      const { time } = when;
      const own =
        id || item.time == null ? undefined : { message, timing: item === body ? ('coarse' as const) : undefined };
      for (const metric of Object.keys(item.values)) {
        const given = item.values[metric];
        const problem = isMetricName(metric) ? valueProblem(given) : METRIC_RULE;
        if (problem)
          setAside(`${metric.slice(0, 128)}: ${problem}`, { time: item.time, values: { [metric]: given } }, messageId);
        else {
          const value = storedValue(given);
          readings.add({
            device,
            metric,
            time,
            value,
            ord: ord++ % ORD_RANGE,
            series: 0,
            head: 0,
            seenAt: receivedAt,
            seq,
            messageId,
            own,
          });
        }
      }
    }
  }
  if (rest.count > 0)
    events.push({ ...aside, count: rest.count, reason: restReason(rest.count, rest.first), raw: text });
}
