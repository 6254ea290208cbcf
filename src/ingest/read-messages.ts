// Turns messages into batches.
import { isUtf8 } from 'node:buffer';
import { messageOf } from '../base/errors.ts';
import { Misfit } from '../contract/firmware/firmware.ts';
import { FIRMWARE } from '../contract/firmware/registry.ts';
import { isHubFormat } from '../contract/formats.ts';
import { excerpt } from '../contract/json.ts';
import { MAX_TEXT_LENGTH } from '../contract/records.ts';
import { Malformed } from '../contract/wire2/bytes.ts';
import { isPacked } from '../contract/wire2/head.ts';
import type { Clock } from '../platform/clock.ts';
import { type Batch, markBatch, newBatch, sizeOf } from './batch.ts';
import { readDeviceStatus, readResult } from './device-reports.ts';
import { readFirmware } from './firmware-messages.ts';
import { readPackedRecords, readRecords } from './gateway-records.ts';
import { longestOn, type Message, spanOf } from './message.ts';
import { readTelemetry } from './telemetry.ts';

const DIRECT_BATCH_SIZE = 10_000;

const isBinary = ({ channel, bytes }: Message): boolean => channel === 'records' && isPacked(bytes);

/** Adds what a message holds to the batch, or gives the reason why it holds nothing. */
function decodeByChannel(batch: Batch, message: Message, clock: Clock): string | undefined {
  const { channel, length, bytes } = message;
  if (length > longestOn(channel)) return `the message has ${length} bytes; the limit is ${longestOn(channel)}`;
  if (isBinary(message)) return readPackedRecords(batch, message, clock);
  if (!isUtf8(bytes)) return 'the message is not UTF-8';
  const text = bytes.toString();
  switch (channel) {
    case 'records':
      return readRecords(batch, message, text, clock);
    case 'telemetry':
      // An empty message is how a publisher clears a retained one.
      return text === '' ? undefined : readTelemetry(batch, message, text, clock);
    case 'results':
      return readResult(batch, message, text);
    case 'status':
      return readDeviceStatus(batch, message, text);
    default:
      return readFirmware(batch, message, channel, text, clock);
  }
}

function reasonOf(error: unknown, { channel }: Message): string {
  if (error instanceof Misfit) return `not the format ${channel}: ${error.message}`;
  if (error instanceof Malformed) return `not wire version 2: ${error.message}`;
  return `${error instanceof SyntaxError ? 'not JSON' : 'it cannot be read'}: ${messageOf(error)}`;
}

function setAsideWhole(batch: Batch, message: Message, reason: string): void {
  const { channel, sender, topic, receivedAt: time, seq, bytes } = message;
  const format = Object.hasOwn(FIRMWARE, channel) ? channel : undefined;
  const from = channel === 'records' || isHubFormat(channel) ? { gateway: sender } : { device: sender };
  const raw = excerpt(isBinary(message) ? bytes.toString('hex', 0, MAX_TEXT_LENGTH) : bytes.toString());
  batch.events.push({ type: 'set-aside', seq, time, ...from, format, topic, reason, raw });
}

/** Never throws: a message that cannot be decoded is set aside with the reason, which is also the result. */
export function readMessage(batch: Batch, message: Message, clock: Clock): string | undefined {
  const takeBack = markBatch(batch);
  let reason: string | undefined;
  try {
    reason = decodeByChannel(batch, message, clock);
  } catch (error) {
    takeBack();
    reason = reasonOf(error, message);
  }
  if (reason) setAsideWhole(batch, message, reason);
  return reason;
}

/** A message that cannot be decoded gets no origin, so it is not acknowledged, and stays in the gateway's spool. */
export function* readGatewayMessages(messages: Message[], clock: Clock): Generator<Batch> {
  for (const message of messages) {
    const batch = newBatch(message.sender);
    readMessage(batch, message, clock);
    yield batch;
  }
}

/** Direct devices' and hubs' messages are numbered by ingest, so that a job that runs twice changes nothing either. */
export function* readDirectMessages(stream: string, messages: Message[], clock: Clock): Generator<Batch> {
  let batch = newBatch();
  for (const message of messages) {
    batch.origin ??= { stream, range: [message.seq, message.seq] };
    batch.origin.range[1] = message.seq + spanOf(message.length) - 1;
    readMessage(batch, message, clock);
    if (sizeOf(batch) < DIRECT_BATCH_SIZE) continue;
    yield batch;
    batch = newBatch();
  }
  if (batch.origin) yield batch;
}
