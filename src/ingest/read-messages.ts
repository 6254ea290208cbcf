import { isUtf8 } from 'node:buffer';
import { Misfit } from '../contract/firmware/firmware.ts';
import { FIRMWARE } from '../contract/firmware/registry.ts';
import { isHubFormat } from '../contract/formats.ts';
import { excerpt, isTooDeep, MAX_DEPTH, parseJson } from '../contract/json.ts';
import { deviceStatusSchema, parseMessage } from '../contract/messages.ts';
import { messageOf } from '../contract/mistake.ts';
import { MAX_TEXT_LENGTH, reportSchema } from '../contract/records.ts';
import { Malformed } from '../contract/wire2/bytes.ts';
import { isPacked } from '../contract/wire2/head.ts';
import { type Batch, markBatch, newBatch, sizeOf } from './batch.ts';
import { readFirmware } from './firmware-messages.ts';
import { readPackedRecords, readRecords } from './gateway-records.ts';
import { longestOn, type Message, spanOf } from './message.ts';
import { readTelemetry } from './telemetry.ts';

const DIRECT_BATCH_SIZE = 10_000;

/** Adds what a message holds to the batch, or gives the reason why it holds nothing. */
function readInto(batch: Batch, message: Message, text: string): string | undefined {
  const { channel, sender, receivedAt: time, seq } = message;
  if (channel === 'records') return readRecords(batch, message, text);
  // An empty message is how a publisher clears a retained one.
  if (channel === 'telemetry') return text === '' ? undefined : readTelemetry(batch, message, text);
  if (channel === 'results') {
    const parsed = parseMessage(reportSchema, text, (json) => parseJson(json, String));
    if ('reason' in parsed) return parsed.reason;
    batch.events.push({ type: 'command', seq, time, device: sender, sender, direct: true, report: parsed.message });
    return undefined;
  }
  if (channel !== 'status') return readFirmware(batch, message, channel, text);
  const parsed = parseMessage(deviceStatusSchema, text);
  if ('reason' in parsed) return parsed.reason;
  if (isTooDeep(parsed.message)) return `the status is nested more than ${MAX_DEPTH} deep`;
  const { online, commands } = parsed.message;
  batch.events.push(
    { type: 'device', seq, time, device: sender, commands, present: online },
    { type: 'counters', seq, time, subject: sender, device: sender, counts: {}, seen: online },
  );
  return undefined;
}

/** `text` is undefined for a packed message. */
function problemOf(batch: Batch, message: Message, text: string | undefined): string | undefined {
  const { length, bytes } = message;
  const limit = longestOn(message.channel);
  if (length > limit) return `the message has ${length} bytes; the limit is ${limit}`;
  if (text?.includes('\ufffd') && !isUtf8(bytes)) return 'the message is not UTF-8';
  const takeBack = markBatch(batch);
  try {
    return text === undefined ? readPackedRecords(batch, message) : readInto(batch, message, text);
  } catch (error) {
    takeBack();
    if (error instanceof Misfit) return `not the format ${message.channel}: ${error.message}`;
    if (error instanceof Malformed) return `not wire version 2: ${error.message}`;
    return `${error instanceof SyntaxError ? 'not JSON' : 'it cannot be read'}: ${messageOf(error)}`;
  }
}

/** Never throws: a message that cannot be read becomes an event that says why, which is also the result. */
export function readMessage(batch: Batch, message: Message): string | undefined {
  const { channel, sender, topic, receivedAt: time, seq, bytes } = message;
  const text = channel === 'records' && isPacked(bytes) ? undefined : bytes.toString();
  const reason = problemOf(batch, message, text);
  if (!reason) return undefined;
  const format = Object.hasOwn(FIRMWARE, channel) ? channel : undefined;
  const from = channel === 'records' || isHubFormat(channel) ? { gateway: sender } : { device: sender };
  const raw = excerpt(text ?? bytes.toString('hex', 0, MAX_TEXT_LENGTH));
  batch.events.push({ type: 'set-aside', seq, time, ...from, format, topic, reason, raw });
  return reason;
}

/** A message that cannot be read gets no origin, so it is not acknowledged, and stays in the gateway's spool. */
export function* readGatewayMessages(messages: Message[]): Generator<Batch> {
  for (const message of messages) {
    const batch = newBatch(message.sender);
    readMessage(batch, message);
    yield batch;
  }
}

/** Direct devices' and hubs' messages are numbered by ingest, so that a job that runs twice changes nothing either. */
export function* readDirectMessages(stream: string, messages: Message[]): Generator<Batch> {
  let batch = newBatch();
  for (const message of messages) {
    batch.origin ??= { stream, range: [message.seq, message.seq] };
    batch.origin.range[1] = message.seq + spanOf(message.length) - 1;
    readMessage(batch, message);
    if (sizeOf(batch) < DIRECT_BATCH_SIZE) continue;
    yield batch;
    batch = newBatch();
  }
  if (batch.origin) yield batch;
}
