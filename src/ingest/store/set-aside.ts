import { iso } from '../../base/time.ts';
import { excerpt } from '../../contract/json.ts';
import { gatewayOf } from '../../contract/names.ts';
import { MAX_MESSAGE_BYTES } from '../../contract/topics.ts';
import { jsonb, type Sql } from '../../platform/database.ts';
import { type Batch, type EventOf, type Item, ofType } from '../batch.ts';

type SetAside = EventOf<'set-aside'>;

/** So many values of one message get a row each. */
export const EXAMPLES = 100;
const MAX_REASON_LENGTH = 1024;

export const restReason = (count: number, first: string): string =>
  `${count} more of this message; the first: ${first}`;

export function setAside(item: Item, reason: string, time: number, gateway?: string): SetAside {
  const { seq, device, messageId } = item;
  const raw = excerpt('metric' in item ? [item.time, device, item.metric, item.value] : item);
  const owner = gateway ?? (device && gatewayOf(device)) ?? undefined;
  return { type: 'set-aside', seq, time, gateway: owner, device, reason, raw, messageId };
}

/** After the examples of a message, the rest share rows, one to a line. */
function condense({ gateway, events }: Batch): SetAside[] {
  const kept: SetAside[] = [];
  const messages = new Map<number, { examples: number; rest?: SetAside & { count: number; first: string } }>();
  for (const event of ofType(events, 'set-aside')) {
    const key = gateway ? 0 : event.seq;
    const message = messages.get(key) ?? { examples: 0 };
    messages.set(key, message);
    const { rest } = message;
    if (event.count || message.examples++ < EXAMPLES) kept.push(event);
    else if (rest && rest.raw.length < MAX_MESSAGE_BYTES) {
      rest.raw += `\n${event.raw}`;
      rest.reason = restReason(++rest.count, rest.first);
      if (rest.device !== event.device) rest.device = undefined;
    } else {
      message.rest = { ...event, count: 1, first: event.reason };
      kept.push(message.rest);
    }
  }
  return kept;
}

export const countOf = (events: SetAside[]): number => events.reduce((total, { count = 1 }) => total + count, 0);

/** Gives the number of values and messages. */
export async function writeSetAside(tx: Sql, batches: Batch[]): Promise<number> {
  const events = batches.flatMap(condense);
  if (events.length === 0) return 0;
  const list = events.map(({ time, gateway, device, topic, reason, raw, count = 1 }) => ({
    time: iso(time),
    gateway,
    device,
    topic,
    reason: reason.slice(0, MAX_REASON_LENGTH),
    raw,
    count,
  }));
  await tx.query(
    `INSERT INTO set_aside (time, gateway_id, device_id, topic, reason, raw, count)
     SELECT * FROM jsonb_to_recordset($1) AS s (time timestamptz, gateway text, device text, topic text, reason text, raw text, count int)`,
    [jsonb(list)],
  );
  return countOf(events);
}
