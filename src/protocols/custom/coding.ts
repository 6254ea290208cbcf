import { allocate, at, fromHexDigits, fromText, NO_BYTES, toHex, view } from '../bytes.ts';
import { refusal } from '../faults.ts';
import type { FrameFormat } from './frame-format.ts';

/** How the bytes between a frame's marks are disguised on the wire. */
export interface Coding {
  encode(body: Uint8Array): Uint8Array;
  /** Undefined if the bytes are not of this coding. */
  decode(bytes: Uint8Array, start: number, end: number): Uint8Array | undefined;
  /** Where so many decoded bytes end; past the input if they have not all come. */
  skip(bytes: Uint8Array, start: number, count: number): number;
  /** Whether the byte at `index` makes the next one data, although it looks like a mark. */
  hides(bytes: Uint8Array, index: number): boolean;
}

function escapes({ start = NO_BYTES, end = NO_BYTES }: FrameFormat, keys: NonNullable<FrameFormat['escape']>): Coding {
  const special = [keys.byte, ...start.subarray(0, 1), ...end.subarray(0, 1), ...keys.also];
  /** Each byte that has to be escaped, with what stands for it behind the escape byte. */
  const escaped = new Map(special.map((byte) => [byte, byte ^ keys.xor]));
  const unescaped = Uint8Array.from({ length: 256 }, (_, byte) => byte ^ keys.xor);
  for (const [byte, stand] of Object.entries(keys.map ?? {})) {
    escaped.set(Number(byte), stand);
    unescaped[stand] = Number(byte);
  }
  return {
    encode: (body) =>
      Uint8Array.from([...body].flatMap((byte) => (escaped.has(byte) ? [keys.byte, escaped.get(byte) ?? 0] : [byte]))),
    decode(bytes, first, last) {
      const body = allocate(last - first);
      let out = 0;
      for (let i = first; i < last; i++)
        body[out++] = bytes[i] === keys.byte && i + 1 < last ? at(unescaped, at(bytes, ++i)) : at(bytes, i);
      return view(body, 0, out);
    },
    skip(bytes, first, count) {
      let last = first;
      for (let i = 0; i < count && last <= bytes.length; i++) last += bytes[last] === keys.byte ? 2 : 1;
      return last;
    },
    // Where the escape byte changes what follows it, a mark behind it is a true one.
    hides: (bytes, index) => bytes[index] === keys.byte && escaped.get(bytes[index + 1] ?? -1) === bytes[index + 1],
  };
}

function hexDigits(odd: boolean): Coding {
  return {
    encode(body) {
      if (odd && !(at(body, 0) < 16)) throw refusal('the first byte is sent as one digit, so it must be 00 to 0f');
      return fromText(toHex(body).toUpperCase().slice(Number(odd)));
    },
    decode: (bytes, start, end) => ((end - start) % 2 === Number(odd) ? fromHexDigits(bytes, start, end) : undefined),
    skip: (_, start, count) => start + 2 * count,
    hides: () => false,
  };
}

/** Undefined where the bytes go as they are. */
export function codingOf(format: FrameFormat): Coding | undefined {
  if (format.escape) return escapes(format, format.escape);
  return format.encoding && hexDigits(format.encoding === 'odd-hex');
}
