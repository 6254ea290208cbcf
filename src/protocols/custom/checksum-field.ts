import { at, concat, fromText, NO_BYTES, toText, view } from '../bytes.ts';
import { checksumOf } from '../checksums.ts';
import type { Checksum } from '../crc.ts';
import type { FrameFormat } from './frame-format.ts';

type Keys = NonNullable<FrameFormat['checksum']>;

const DIGITS = fromText('0123456789ABCDEF');

/** A frame's checksum as it stands on the wire. Frames are given unescaped, with their marks. */
export class ChecksumField {
  /** With its mark. */
  readonly size: number;
  readonly #keys: Keys;
  readonly #of: Checksum;
  readonly #bytes: number;
  readonly #lowFirst: boolean;
  readonly #uncovered: number;
  readonly #markLength: number;
  /** Used again for each frame. */
  readonly #result: Uint8Array;

  constructor(keys: Keys, startLength: number) {
    const { bytes, lowFirst, of } = checksumOf(keys.type);
    const { format, mark = NO_BYTES, includeStart, skip } = keys;
    this.#keys = keys;
    this.#of = of;
    this.#bytes = bytes;
    this.#lowFirst = (keys.byteOrder ?? (lowFirst && format === 'binary' ? 'little' : 'big')) === 'little';
    this.#uncovered = includeStart ? 0 : startLength + skip;
    this.#markLength = mark.length;
    this.#result = concat(mark, new Uint8Array(bytes * (format === 'hex' ? 2 : 1)));
    this.size = this.#result.length;
  }

  /** For the frame that begins at `start`, and has its checksum at `place`. The result is good until the next call. */
  make(frame: Uint8Array, start: number, place: number): Uint8Array {
    const { format, skipEnd, negate, add, xor, mask, avoid } = this.#keys;
    const plain = this.#of(frame, start + this.#uncovered, place - skipEnd);
    const value = (((negate ? -plain : plain) ^ xor) & mask) + add;
    const result = this.#result;
    for (let i = 0, out = this.#markLength; i < this.#bytes; i++) {
      let byte = (value >>> (8 * (this.#lowFirst ? i : this.#bytes - 1 - i))) & 255;
      if (avoid.length > 0 && avoid.includes(byte)) byte = (byte + 1) & 255;
      if (format === 'hex') result[out++] = at(DIGITS, byte >> 4);
      result[out++] = format === 'hex' ? at(DIGITS, byte & 15) : byte;
    }
    return result;
  }

  /** `size` is how many bytes the frame has for it, which is less where digits may be left out. */
  holds(frame: Uint8Array, start: number, place: number, size: number): boolean {
    const { format, optional, unpadded } = this.#keys;
    if (size === 0 && optional) return optional === true || !optional.unless(toText(view(frame, start, place)));
    const dropped = this.size - size;
    if (dropped > 0 && !(unpadded && size > this.#markLength)) return false;
    const expected = this.make(frame, start, place);
    for (let i = 0, given = place; i < expected.length; i++) {
      const left = i >= this.#markLength && i < this.#markLength + dropped;
      const byte = left ? 0x30 : at(frame, given++);
      const lower = format === 'hex' && byte >= 0x61 && byte <= 0x7a && byte - 32 === expected[i];
      if (byte !== expected[i] && !lower) return false;
    }
    return true;
  }
}
