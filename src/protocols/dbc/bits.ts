import { at } from '../bytes.ts';
import { shortest } from '../mapping/numbers.ts';
import { narrowed, type Raw, type Signal } from './database.ts';

/** The bits of a signal that lie in one byte. */
interface Piece {
  byte: number;
  shift: number;
  width: number;
}

/** From the most significant. A big-endian signal runs down from its start, and on at the top of the next byte. */
function piecesOf({ start, length, bigEndian }: Signal): Piece[] {
  const pieces: Piece[] = [];
  let room = bigEndian ? (start % 8) + 1 : 8 - (start % 8);
  for (let [byte, left] = [start >> 3, length]; left > 0; byte++, room = 8) {
    const width = Math.min(room, left);
    pieces.push({ byte, width, shift: bigEndian ? room - width : 8 - room });
    left -= width;
  }
  return bigEndian ? pieces : pieces.reverse();
}

export const bytesNeeded = ({ start, length, bigEndian }: Signal): number =>
  Math.ceil(((bigEndian ? start ^ 7 : start) + length) / 8);

const scratch = new DataView(new ArrayBuffer(8));

/** Most signals lie within four bytes, and are cut out of those with two shifts. */
function smallReader({ length, type, bigEndian }: Signal, pieces: Piece[]): (data: Uint8Array) => number {
  const [{ byte: first }, { byte: last, shift }] = [pieces[0], pieces.at(-1)] as [Piece, Piece];
  const [step, above, signed] = [bigEndian ? 1 : -1, 32 - length - shift, type === 'signed'];
  return (data) => {
    let word = at(data, first);
    for (let byte = first; byte !== last; ) {
      byte += step;
      word = (word << 8) | at(data, byte);
    }
    return signed ? (word << above) >> (above + shift) : (word << above) >>> (above + shift);
  };
}

/** Reads a signal's raw value from data that holds all of it. */
export function rawReader(signal: Signal): (data: Uint8Array) => Raw {
  const { length, type } = signal;
  const pieces = piecesOf(signal);
  if (length <= 24) return smallReader(signal, pieces);
  if (length > 53) {
    return (data) => {
      let bits = 0n;
      for (const { byte, shift, width } of pieces)
        bits = (bits << BigInt(width)) | BigInt((at(data, byte) >> shift) & ((1 << width) - 1));
      if (type !== 'float') return narrowed(type === 'signed' ? BigInt.asIntN(length, bits) : bits);
      scratch.setBigUint64(0, bits);
      return scratch.getFloat64(0);
    };
  }
  const span = 2 ** length;
  return (data) => {
    let bits = 0;
    for (const { byte, shift, width } of pieces)
      bits = bits * (1 << width) + ((at(data, byte) >> shift) & ((1 << width) - 1));
    if (type !== 'float') return type === 'signed' && bits >= span / 2 ? bits - span : bits;
    scratch.setUint32(0, bits);
    return shortest(scratch.getFloat32(0));
  };
}

/** For a raw value that the signal can hold. */
export function writeRaw(signal: Signal, raw: Raw, data: Uint8Array): void {
  const { length, type } = signal;
  if (type === 'float') scratch[length === 32 ? 'setFloat32' : 'setFloat64'](length === 32 ? 4 : 0, Number(raw));
  let bits = BigInt.asUintN(length, type === 'float' ? scratch.getBigUint64(0) : BigInt(raw));
  for (const { byte, shift, width } of piecesOf(signal).reverse()) {
    const mask = (1 << width) - 1;
    data[byte] = (at(data, byte) & ~(mask << shift)) | (Number(bits & BigInt(mask)) << shift);
    bits >>= BigInt(width);
  }
}

/** The raw values that its bits hold, as far as a double is exact. */
export function rawLimits({ length, type }: Signal): [least: number, most: number] {
  if (type === 'float') return length === 32 ? [-3.4e38, 3.4e38] : [-1e300, 1e300];
  const span = 2 ** Math.min(53, length - Number(type === 'signed'));
  return [type === 'signed' ? Math.max(-span, Number.MIN_SAFE_INTEGER) : 0, span - 1];
}
