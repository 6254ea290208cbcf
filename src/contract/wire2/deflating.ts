import { deflateRawSync, inflateRawSync } from 'node:zlib';
import { codeOf, messageOf } from '../../base/errors.ts';
import { WireError } from './bytes.ts';

/** What deflate may refer back to. It is part of the format, so it never changes. */
export const DICTIONARY =
  '{"type":"error","time":,"device":"","code":"TIMEOUT","name":"","description":""},{"type":"command","time":,"id":"","status":"acknowledged"succeeded","result":null,"attempts":1},"framesRejected":,"rejected.checksum":,"noiseBytes":,"retries":,"timeouts":,"heldBack":[{"type":"counters","time":1,"of":"link","name":"","counts":{"bytesOut":,"framesOk":,"bytesIn":}},{"type":"counters","time":1,"of":"device","name":"';

const dictionary = Buffer.from(DICTIONARY);

export const deflate = (body: Buffer): Buffer =>
  deflateRawSync(body, { dictionary, chunkSize: Math.min(16_384, body.length + 64) });

/** Stops at the length that was announced, however much the bytes would give. */
export function inflate(bytes: Buffer, length: number): Buffer {
  let body: Buffer | undefined;
  try {
    body = inflateRawSync(bytes, { dictionary, maxOutputLength: length || 1, chunkSize: length + 64 });
  } catch (error) {
    if (codeOf(error) !== 'ERR_BUFFER_TOO_LARGE') throw new WireError(`it does not inflate: ${messageOf(error)}`);
  }
  if (body?.length !== length) throw new WireError(`it does not inflate to the ${length} bytes that it announces`);
  return body;
}
