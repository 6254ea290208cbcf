import { isUtf8 } from 'node:buffer';
import { deviceStatusSchema, parseMessage } from '../contract/messages.ts';
import { messageOf } from '../contract/mistake.ts';
import { reportSchema } from '../contract/records.ts';
import { MAX_MESSAGE_BYTES } from '../contract/topics.ts';
import { excerpt, parseJson } from '../history/values.ts';
import type { Entry, Parcel } from './entries.ts';
import { readRecordsMessage } from './gateway-records.ts';
import { bytesOf, type Envelope, keptLength, type StoreJob, spanOf } from './job.ts';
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

/** Reads a job's messages. It never throws: what cannot be read becomes an entry that says why. */
export function openJob(job: StoreJob): Parcel[] {
  const { stream, envelopes } = job;
  const bytes = bytesOf(job);
  let end = 0;
  const parcels: Parcel[] = [];
  let own: Required<Omit<Parcel, 'stored'>> | undefined;
  for (const envelope of envelopes) {
    const [channel, sender, length, time, seq] = envelope;
    const start = end;
    end += keptLength(length);
    const payload = bytes.toString('utf8', start, end);
    let problem: string | undefined;
    if (length > MAX_MESSAGE_BYTES) problem = `the message has ${length} bytes; the limit is ${MAX_MESSAGE_BYTES}`;
    else if (payload.includes('\ufffd') && !isUtf8(bytes.subarray(start, end))) problem = 'the message is not UTF-8';
    const read =
      problem ?? (channel === 'records' ? readRecordsMessage(sender, payload, time) : directEntries(envelope, payload));
    if (typeof read !== 'string' && !Array.isArray(read)) {
      parcels.push(read);
      continue;
    }
    // All else is numbered by ingest, so that a job that runs twice changes nothing either.
    own ??= { origin: { gateway: null, stream, range: [0, 0] }, entries: [] };
    if (typeof read === 'string') {
      const from = channel === 'records' ? { gateway: sender } : { device: sender };
      own.entries.push({ type: 'set-aside', seq, time, ...from, reason: read, raw: excerpt(payload) });
    } else for (const entry of read) own.entries.push(entry);
  }
  const [first, last] = [envelopes[0], envelopes.at(-1)];
  if (own && first && last) {
    own.origin.range = [first[4], last[4] + spanOf(last[2]) - 1];
    parcels.push(own);
  }
  return parcels;
}
