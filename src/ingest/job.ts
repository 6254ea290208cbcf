import { deflateRawSync, inflateRawSync } from 'node:zlib';
import { MAX_MESSAGE_BYTES } from '../contract/topics.ts';
import { ordSpan } from './telemetry.ts';

/** An MQTT message, less its bytes. `seq` numbers a direct device's within the job's stream. */
export type Envelope = [
  channel: 'records' | 'telemetry' | 'results' | 'status',
  sender: string,
  length: number,
  receivedAt: number,
  seq: number,
];

/** Messages as they wait in the queue. */
export interface StoreJob {
  stream: string;
  envelopes: Envelope[];
  /** Their bytes, one after the other, deflated and in base64. Deflating costs less than moving them through the queue would. */
  body: string;
}

export interface Message {
  envelope: Envelope;
  bytes: Buffer;
}

/** Of a message that is too long, only the beginning is kept, to show what it was. */
export const keptLength = (length: number): number => (length > MAX_MESSAGE_BYTES ? 4096 : length);

/** The numbers that a message takes up in its job's stream. They double as its readings' order. */
export const spanOf = (length: number): number => ordSpan(keptLength(length));

export function packJob(stream: string, messages: Message[]): StoreJob {
  const body = deflateRawSync(Buffer.concat(messages.map(({ bytes }) => bytes)), { level: 1 });
  return { stream, envelopes: messages.map(({ envelope }) => envelope), body: body.toString('base64') };
}

export function unpackJob({ envelopes, body }: StoreJob): Message[] {
  const bytes = inflateRawSync(Buffer.from(body, 'base64'), { chunkSize: 128 * 1024 });
  let end = 0;
  return envelopes.map((envelope) => {
    const start = end;
    end += keptLength(envelope[2]);
    return { envelope, bytes: bytes.subarray(start, end) };
  });
}
