import { type AckMessage, BINARY_VERSION, type Range } from '../messages.ts';
import { ByteReader, ByteWriter } from './bytes.ts';
import { readStream, writeStream } from './head.ts';

/** The longest that the backend holds the acknowledgement of a patient message. */
export const PATIENCE_MS = 5000;

export type Ack = Pick<AckMessage, 'stream' | 'ranges'>;

export function encodeAck({ stream, ranges }: Ack): Buffer {
  const writer = new ByteWriter();
  writer.byte(BINARY_VERSION);
  writeStream(writer, stream);
  for (const [first, last] of ranges) {
    writer.unsigned(first);
    writer.unsigned(last - first);
  }
  return writer.finish();
}

/** Throws `WireError`. */
export function decodeAck(payload: Buffer): Ack {
  const reader = new ByteReader(payload.subarray(1));
  const [stream, ranges] = [readStream(reader), [] as Range[]];
  while (reader.left > 0) {
    const first = reader.unsigned();
    ranges.push([first, first + reader.unsigned()]);
  }
  return { stream, ranges };
}
