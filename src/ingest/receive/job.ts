import { deflateRawSync, inflateRawSync } from 'node:zlib';
import { keptLength, type Message } from '../message.ts';

/** Messages as they wait in the queue. This is a stored format. */
export interface StoreJob {
  stream: string;
  envelopes: [
    channel: Message['channel'],
    sender: string,
    length: number,
    receivedAt: number,
    seq: number,
    ord?: number,
    topic?: string,
  ][];
  /** Their bytes, one after the other, deflated and in base64. Deflating costs less than moving them through the queue would. */
  body: string;
}

export function encodeJob(stream: string, messages: Message[]): StoreJob {
  return {
    stream,
    envelopes: messages.map(({ channel, sender, length, receivedAt, seq, ord, topic }) =>
      topic ? [channel, sender, length, receivedAt, seq, ord, topic] : [channel, sender, length, receivedAt, seq, ord],
    ),
    body: deflateRawSync(Buffer.concat(messages.map(({ bytes }) => bytes)), { level: 1 }).toString('base64'),
  };
}

export function decodeJob({ envelopes, body }: StoreJob): Message[] {
  const bytes = inflateRawSync(Buffer.from(body, 'base64'), { chunkSize: 128 * 1024 });
  let end = 0;
  return envelopes.map(([channel, sender, length, receivedAt, seq, ord = seq, topic]) => {
    const start = end;
    end += keptLength(length, channel);
    return { channel, sender, topic, length, receivedAt, seq, ord, bytes: bytes.subarray(start, end) };
  });
}

/** When its first message reached ingest. */
export const arrivalOf = (job: StoreJob): number | undefined => job.envelopes[0]?.[3];
