// Some lists of whole numbers and one of values, quick to write and to read. README.md specifies it.
import type { Value } from '../reading.ts';

/** All lists are equally long. The first three hold the series, the times and the ords. */
export interface Chunk {
  lists: [series: number[], times: number[], ords: number[], ...more: number[][]];
  values: Value[];
}

const HEADER_BYTES = 5;
const VALUE_BYTES = 8;
/** Stands where a number's sign and exponent would. No stored number is NaN. */
const TEXT_MARK = 0xffff;

function widthOf(whole: number): number {
  let width = 0;
  for (let limit = 1; whole >= limit; limit *= 256) width++;
  return width;
}

/** The least of a list, and the bytes that the others need above it. */
function frameOf(list: number[]): [base: number, width: number] {
  let least = list[0] as number;
  let most = least;
  for (let place = 1; place < list.length; place++) {
    const item = list[place] as number;
    if (item < least) least = item;
    else if (item > most) most = item;
  }
  return [least, widthOf(most - least)];
}

/** It must not be empty. */
export function encodeChunk({ lists, values }: Chunk): Buffer {
  const frames = lists.map(frameOf);
  let size = HEADER_BYTES + VALUE_BYTES * values.length;
  for (const [base, width] of frames) size += 1 + widthOf(base) + width * values.length;
  const texts = size;
  for (const value of values) if (typeof value === 'string') size += Buffer.byteLength(value);

  const bytes = Buffer.allocUnsafe(size);
  let at = bytes.writeUInt8(lists.length, bytes.writeUInt32BE(values.length));
  for (let n = 0; n < lists.length; n++) {
    const [list, [base, width]] = [lists[n] as number[], frames[n] as [number, number]];
    bytes[at++] = 16 * widthOf(base) + width;
    if (base > 0) at = bytes.writeUIntBE(base, at, widthOf(base));
    for (let place = 0; width > 0 && place < list.length; place++)
      at = bytes.writeUIntBE((list[place] as number) - base, at, width);
  }
  let textBytes = 0;
  for (const value of values) {
    if (typeof value === 'number') at = bytes.writeDoubleBE(value, at);
    else {
      const length = bytes.write(value, texts + textBytes);
      at = bytes.writeUInt32BE(textBytes, bytes.writeUInt16BE(length, bytes.writeUInt16BE(TEXT_MARK, at)));
      textBytes += length;
    }
  }
  return bytes;
}

/** `end` is where another chunk may follow. */
export function decodeChunk(bytes: Buffer, start = 0): Chunk & { end: number } {
  const count = bytes.readUInt32BE(start);
  const lists: number[][] = [];
  let at = start + HEADER_BYTES;
  for (let left = bytes.readUInt8(start + 4); left > 0; left--) {
    const widths = bytes.readUInt8(at++);
    const [baseWidth, width] = [widths >> 4, widths & 15];
    const base = baseWidth && bytes.readUIntBE(at, baseWidth);
    const list: number[] = new Array(count);
    at += baseWidth;
    for (let place = 0; place < count; place++, at += width)
      list[place] = width ? base + bytes.readUIntBE(at, width) : base;
    lists.push(list);
  }
  const values: Value[] = new Array(count);
  let end = at + VALUE_BYTES * count;
  for (let place = 0; place < count; place++, at += VALUE_BYTES) {
    const number = bytes.readDoubleBE(at);
    if (!Number.isNaN(number)) values[place] = number;
    else {
      const length = bytes.readUInt16BE(at + 2);
      values[place] = bytes.toString('utf8', end, end + length);
      end += length;
    }
  }
  return { lists: lists as Chunk['lists'], values, end };
}

/** Calls `take` for each reading of some chunks that follow each other. */
export function forEachReading(
  bytes: Buffer,
  take: (series: number, time: number, ord: number, value: Value) => void,
): void {
  for (let at = 0; at < bytes.length; ) {
    const { lists, values, end } = decodeChunk(bytes, at);
    const [series, times, ords] = lists;
    for (let place = 0; place < values.length; place++)
      take(series[place] as number, times[place] as number, ords[place] as number, values[place] as Value);
    at = end;
  }
}
