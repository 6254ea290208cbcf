// Turns messages into batches.
import { isUtf8 } from 'node:buffer';
import { messageOf } from '../../base/errors.ts';
import { FormatError } from '../../contract/firmware/firmware.ts';
import { FIRMWARE } from '../../contract/firmware/registry.ts';
import { isHubFormat } from '../../contract/formats.ts';
import { excerpt } from '../../contract/json.ts';
import { MAX_TEXT_LENGTH } from '../../contract/records.ts';
import { WireError } from '../../contract/wire2/bytes.ts';
import { isBinary } from '../../contract/wire2/head.ts';
import type { Clock } from '../../platform/clock.ts';
import { type Batch, markBatch, newBatch, sizeOf } from '../batch.ts';
import { longestOn, type Message, spanOf } from '../message.ts';
import { decodeDeviceStatus, decodeResult } from './device-reports.ts';
import { decodeFirmware } from './firmware.ts';
import { decodeBinaryRecords, decodeJsonRecords } from './gateway-records.ts';
import { decodeTelemetry } from './telemetry.ts';

const DIRECT_BATCH_SIZE = 10_000;

const hasBinaryRecords = ({ channel, bytes }: Message): boolean => channel === 'records' && isBinary(bytes);

/** Adds what a message holds to the batch, or gives the reason why it holds nothing. */
function decodeByChannel(batch: Batch, message: Message, clock: Clock): string | undefined {
  const { channel, length, bytes } = message;
  if (length > longestOn(channel)) return `the message has ${length} bytes; the limit is ${longestOn(channel)}`;
  if (hasBinaryRecords(message)) return decodeBinaryRecords(batch, message, clock);
  if (!isUtf8(bytes)) return 'the message is not UTF-8';
  const text = bytes.toString();
  switch (channel) {
    case 'records':
      return decodeJsonRecords(batch, message, text, clock);
    case 'telemetry':
      // An empty message is how a publisher clears a retained one.
      return text === '' ? undefined : decodeTelemetry(batch, message, text, clock);
    case 'results':
      return decodeResult(batch, message, text);
    case 'status':
      return decodeDeviceStatus(batch, message, text);
    default:
      return decodeFirmware(batch, message, channel, text, clock);
  }
}

function reasonOf(error: unknown, { channel }: Message): string {
  if (error instanceof FormatError) return `not the format ${channel}: ${error.message}`;
  if (error instanceof WireError) return `not wire version 2: ${error.message}`;
  return `${error instanceof SyntaxError ? 'not JSON' : 'it cannot be read'}: ${messageOf(error)}`;
}

function setAsideWhole(batch: Batch, message: Message, reason: string): void {
  const { channel, sender, topic, receivedAt: time, seq, bytes } = message;
  const format = Object.hasOwn(FIRMWARE, channel) ? channel : undefined;
  const from = channel === 'records' || isHubFormat(channel) ? { gateway: sender } : { device: sender };
  const raw = excerpt(hasBinaryRecords(message) ? bytes.toString('hex', 0, MAX_TEXT_LENGTH) : bytes.toString());
  batch.events.push({ type: 'set-aside', seq, time, ...from, format, topic, reason, raw });
}

/** Never throws: a message that cannot be decoded is set aside with the reason, which is also the result. */
export function decodeMessage(batch: Batch, message: Message, clock: Clock): string | undefined {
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
export function* decodeGatewayMessages(messages: Message[], clock: Clock): Generator<Batch> {
  for (const message of messages) {
    const batch = newBatch(message.sender);
    decodeMessage(batch, message, clock);
    yield batch;
  }
}

/** Direct devices' and hubs' messages are numbered by ingest, so that a job that runs twice changes nothing either. */
export function* decodeDirectMessages(stream: string, messages: Message[], clock: Clock): Generator<Batch> {
  let batch = newBatch();
  for (const message of messages) {
    batch.origin ??= { stream, range: [message.seq, message.seq] };
    batch.origin.range[1] = message.seq + spanOf(message.length) - 1;
    decodeMessage(batch, message, clock);
    if (sizeOf(batch) < DIRECT_BATCH_SIZE) continue;
    yield batch;
    batch = newBatch();
  }
  if (batch.origin) yield batch;
}
