import { allocate, at, concat, fromText, NO_BYTES, toText, view } from '../bytes.ts';
import { checksumOf } from '../checksums.ts';
import { refusal } from '../faults.ts';
import { SIZES, writeNumber } from '../mapping/numbers.ts';
import type { FrameFormat } from './frame-format.ts';

/** What stands between a frame's marks once it is unescaped: the payload with its length field and checksum. */
export class Body {
  /** The bytes up to the end of the length field. */
  readonly head: number;
  /** The bytes of the checksum and its mark. */
  readonly tail: number;
  readonly #format: FrameFormat;
  readonly #trailerOf: (covered: Uint8Array) => Uint8Array;

  constructor(format: FrameFormat) {
    this.#format = format;
    this.head = format.length ? format.length.at + SIZES[format.length.type] : 0;
    this.#trailerOf = trailer(format);
    this.tail = this.#trailerOf(NO_BYTES).length;
  }

  /** The whole body's length, from its head. */
  lengthBy(head: Uint8Array): number {
    const { length } = this.#format;
    if (!length) return 0;
    const [first, last] = [at(head, length.at), at(head, this.head - 1)];
    const field =
      length.type === 'uint8' ? first : length.byteOrder === 'big' ? first * 256 + last : last * 256 + first;
    return this.head + field + length.adjust + this.tail;
  }

  /** The payload; undefined if the checksum is wrong. */
  open(body: Uint8Array): Uint8Array | undefined {
    const { length, checksum } = this.#format;
    if (body.length < this.head + this.tail) return undefined;
    const covered = view(body, 0, body.length - this.tail);
    if (checksum) {
      const expected = this.#trailerOf(covered);
      const same = expected.every((byte, index) => byte === body[covered.length + index]);
      if (
        !same &&
        !(
          checksum.format === 'hex' &&
          toText(view(body, covered.length, body.length)).toUpperCase() === toText(expected)
        )
      )
        return undefined;
    }
    if (!length) return covered;
    const after = view(covered, this.head, covered.length);
    if (length.at === 0) return after;
    const payload = allocate(length.at + after.length);
    payload.set(view(covered, 0, length.at));
    payload.set(after, length.at);
    return payload;
  }

  wrap(payload: Uint8Array): Uint8Array {
    const { length } = this.#format;
    let covered = payload;
    if (length) {
      const count = payload.length - length.at - length.adjust;
      if (payload.length < length.at || count < 0 || count >= 256 ** SIZES[length.type])
        throw refusal(`the length field cannot describe ${payload.length} bytes`);
      covered = concat(payload.subarray(0, length.at), writeNumber(count, length), payload.subarray(length.at));
    }
    return concat(covered, this.#trailerOf(covered));
  }
}

function trailer({ checksum, start = NO_BYTES }: FrameFormat): (covered: Uint8Array) => Uint8Array {
  if (!checksum) return () => NO_BYTES;
  const { bytes, lowFirst, of } = checksumOf(checksum.type);
  const { format, mark = NO_BYTES, includeStart, skip } = checksum;
  const little = (checksum.byteOrder ?? (lowFirst && format === 'binary' ? 'little' : 'big')) === 'little';
  const digits = fromText('0123456789ABCDEF');
  // Used again for each frame.
  const result = concat(mark, new Uint8Array(bytes * (format === 'hex' ? 2 : 1)));
  return (covered) => {
    const value = includeStart ? of(concat(start, covered)) : of(covered, skip);
    for (let i = 0, out = mark.length; i < bytes; i++) {
      const byte = (value >>> (8 * (little ? i : bytes - 1 - i))) & 255;
      if (format === 'hex') result[out++] = at(digits, byte >> 4);
      result[out++] = format === 'hex' ? at(digits, byte & 15) : byte;
    }
    return result;
  };
}
