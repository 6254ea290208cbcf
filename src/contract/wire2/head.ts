import { BINARY_VERSION, MAX_RECORDS_PER_MESSAGE } from '../messages.ts';
import { NAME, NAME_RULE } from '../names.ts';
import { MAX_MESSAGE_BYTES } from '../topics.ts';
import { ByteReader, type ByteWriter, WireError } from './bytes.ts';

/** What a message of records says of itself before anything is unpacked. */
export interface Head {
  stream: string;
  seq: number;
  count: number;
  /** Its acknowledgement may wait for those of the next ones. */
  patient: boolean;
  /** The length of its body once inflated; undefined if that is not deflated. */
  inflated?: number;
}

const [DEFLATED, PATIENT] = [1, 2];
const HEX = 128;
/** What a reading takes in version 1, roughly. */
const RECORD_WEIGHT = 32;

/** No JSON text begins with this byte. */
export const isBinary = (payload: Uint8Array): boolean => payload[0] === BINARY_VERSION;

export function writeStream(writer: ByteWriter, stream: string): void {
  const hex = /^([0-9a-f]{2})+$/.test(stream);
  const bytes = Buffer.from(stream, hex ? 'hex' : 'latin1');
  writer.byte(bytes.length + (hex ? HEX : 0));
  writer.bytes(bytes);
}

export function readStream(reader: ByteReader): string {
  const length = reader.byte();
  const stream = reader.bytes(length % HEX).toString(length >= HEX ? 'hex' : 'latin1');
  if (!NAME.test(stream)) throw new WireError(`the stream ${NAME_RULE}`);
  return stream;
}

export function writeHead(writer: ByteWriter, { stream, seq, count, patient, inflated }: Head): void {
  writer.byte(BINARY_VERSION);
  writer.byte((inflated === undefined ? 0 : DEFLATED) + (patient ? PATIENT : 0));
  writeStream(writer, stream);
  writer.unsigned(seq);
  writer.unsigned(count);
  if (inflated !== undefined) writer.unsigned(inflated);
}

export function readHead(reader: ByteReader): Head {
  reader.byte();
  const flags = reader.byte();
  if (flags > DEFLATED + PATIENT) throw new WireError(`its flags are ${flags}, which this release does not know`);
  const stream = readStream(reader);
  const seq = reader.upTo(2 ** 52, 'the number of the first record');
  const count = reader.upTo(MAX_RECORDS_PER_MESSAGE, 'the number of records');
  if (count === 0) throw new WireError('it has no records');
  const inflated = flags & DEFLATED ? reader.upTo(MAX_MESSAGE_BYTES, 'the length of the inflated body') : undefined;
  return { stream, seq, count, patient: Boolean(flags & PATIENT), inflated };
}

/** The work that a gateway's message brings, in bytes of JSON: a few packed bytes can hold very much. */
export function weightOf(payload: Buffer): number {
  if (!isBinary(payload)) return payload.length;
  try {
    const { count, inflated = 0 } = readHead(new ByteReader(payload));
    return Math.max(payload.length, inflated, count * RECORD_WEIGHT);
  } catch {
    return payload.length;
  }
}
