import { isUtf8 } from 'node:buffer';
import { deviceStatusSchema, parseMessage, type Range } from '../contract/messages.ts';
import { messageOf } from '../contract/mistake.ts';
import { reportSchema } from '../contract/records.ts';
import { MAX_MESSAGE_BYTES } from '../contract/topics.ts';
import { excerpt, parseJson } from '../history/values.ts';
import type { Entry, Parcel, Share } from './entries.ts';
import { readRecordsMessage } from './gateway-records.ts';
import { type Envelope, type Message, type StoreJob, spanOf, unpackJob } from './job.ts';
import { readTelemetry } from './telemetry.ts';

function directEntries([channel, device, , time, seq]: Envelope, payload: string): Entry[] | string {
  if (channel === 'results') {
    const parsed = parseMessage(reportSchema, payload);
    return 'reason' in parsed
      ? parsed.reason
      : [{ type: 'command', seq, time, sender: device, direct: true, report: parsed.message }];
  }
  if (channel === 'status') {
    const parsed = parseMessage(deviceStatusSchema, payload);
    if ('reason' in parsed) return parsed.reason;
    const { online, commands } = parsed.message;
    return [
      { type: 'device', seq, time, device, commands, present: online },
      { type: 'counters', seq, time, subject: device, device, counts: {}, seen: online },
    ];
  }
  // An empty message is how a publisher clears a retained one.
  if (payload === '') return [];
  try {
    return readTelemetry(parseJson(payload), { device, receivedAt: time, seq, ord: seq });
  } catch (error) {
    return `not JSON: ${messageOf(error)}`;
  }
}

/** A message's text, or why it has none. */
function textOf({ envelope: [, , length], bytes }: Message): { text: string; problem?: string } {
  const text = bytes.toString();
  if (length > MAX_MESSAGE_BYTES)
    return { text, problem: `the message has ${length} bytes; the limit is ${MAX_MESSAGE_BYTES}` };
  return text.includes('\ufffd') && !isUtf8(bytes) ? { text, problem: 'the message is not UTF-8' } : { text };
}

/** A message that cannot be read is not acknowledged, so it stays in the gateway's spool. */
function openRecords(message: Message): Parcel {
  const [, gateway, , time] = message.envelope;
  const { text, problem } = textOf(message);
  const read = problem ?? readRecordsMessage(gateway, text, time);
  return typeof read === 'string'
    ? { entries: [{ type: 'set-aside', seq: 0, time, gateway, reason: read, raw: excerpt(text) }] }
    : read;
}

/** Direct devices' messages are numbered by ingest, so that a job that runs twice changes nothing either. */
function openDirect(stream: string, messages: Message[]): Parcel {
  const entries: Entry[] = [];
  const range: Range = [messages[0]?.envelope[4] ?? 0, 0];
  for (const message of messages) {
    const [, device, length, time, seq] = message.envelope;
    const { text, problem } = textOf(message);
    const read = problem ?? directEntries(message.envelope, text);
    if (typeof read === 'string')
      entries.push({ type: 'set-aside', seq, time, device, reason: read, raw: excerpt(text) });
    else for (const entry of read) entries.push(entry);
    range[1] = seq + spanOf(length) - 1;
  }
  return { origin: { gateway: null, stream, range }, entries };
}

/** Bytes of a message for each entry, roughly. */
const ENTRY_BYTES = 36;

/** One share for each gateway, and one for all direct devices. Opening never throws: what cannot be read becomes an entry that says why. */
export function sharesOf(job: StoreJob): Share[] {
  const bySource = new Map<string, Message[]>();
  for (const message of unpackJob(job)) {
    const gateway = message.envelope[0] === 'records' ? message.envelope[1] : '';
    if (!bySource.get(gateway)?.push(message)) bySource.set(gateway, [message]);
  }
  return [...bySource].map(([gateway, messages]) => ({
    source: gateway,
    size: Math.ceil(messages.reduce((total, { bytes }) => total + bytes.length, 0) / ENTRY_BYTES),
    open: () => (gateway ? messages.map(openRecords) : [openDirect(job.stream, messages)]),
  }));
}
