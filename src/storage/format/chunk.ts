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

/** Chunks are written here and then copied, since their size is known only afterwards. */
let scratch = Buffer.allocUnsafeSlow(1 << 16);
/** Unlike a buffer's own methods, these are compiled to single instructions. */
const double = new DataView(new ArrayBuffer(VALUE_BYTES));
const doubleBytes = new Uint8Array(double.buffer);

function writeWhole(whole: number, start: number, width: number): number {
  let rest = whole;
  for (let at = start + width - 1; at >= start; at--, rest = Math.floor(rest / 256)) scratch[at] = rest;
  return start + width;
}

function readWhole(bytes: Buffer, start: number, width: number): number {
  let whole = 0;
  for (let at = start; at < start + width; at++) whole = 256 * whole + (bytes[at] as number);
  return whole;
}

function writeList(list: number[], start: number): number {
  let base = list[0] as number;
  let most = base;
  for (let place = 1; place < list.length; place++) {
    const item = list[place] as number;
    if (item < base) base = item;
    else if (item > most) most = item;
  }
  const width = widthOf(most - base);
  scratch[start] = 16 * widthOf(base) + width;
  let at = writeWhole(base, start + 1, widthOf(base));
  for (let place = 0; width > 0 && place < list.length; place++)
    at = writeWhole((list[place] as number) - base, at, width);
  return at;
}

/** It must not be empty. */
export function encodeChunk({ lists, values }: Chunk): Buffer {
  let room = HEADER_BYTES + VALUE_BYTES * (lists.length + 1) * (values.length + 1);
  for (const value of values) if (typeof value === 'string') room += 3 * value.length;
  if (room > scratch.length) scratch = Buffer.allocUnsafeSlow(room);
  let at = writeWhole(lists.length, writeWhole(values.length, 0, 4), 1);
  for (const list of lists) at = writeList(list, at);
  const texts = at + VALUE_BYTES * values.length;
  let end = texts;
  for (const value of values) {
    if (typeof value === 'number') double.setFloat64(0, value);
    else {
      const length = scratch.write(value, end);
      double.setUint32(0, TEXT_MARK * 2 ** 16 + length);
      double.setUint32(4, end - texts);
      end += length;
    }
    for (let n = 0; n < VALUE_BYTES; n++) scratch[at++] = doubleBytes[n] as number;
  }
  const bytes = Buffer.allocUnsafe(end);
  scratch.copy(bytes, 0, 0, end);
  return bytes;
}

/** `end` is where another chunk may follow. */
export function decodeChunk(bytes: Buffer, start = 0): Chunk & { end: number } {
  const count = readWhole(bytes, start, 4);
  const lists: number[][] = new Array(bytes[start + 4]);
  let at = start + HEADER_BYTES;
  for (let n = 0; n < lists.length; n++) {
    const widths = bytes[at++] as number;
    const width = widths & 15;
    const base = readWhole(bytes, at, widths >> 4);
    const list: number[] = new Array(count);
    at += widths >> 4;
    for (let place = 0; place < count; place++, at += width) list[place] = base + readWhole(bytes, at, width);
    lists[n] = list;
  }
  const values: Value[] = new Array(count);
  let end = at + VALUE_BYTES * count;
  for (let place = 0; place < count; place++) {
    for (let n = 0; n < VALUE_BYTES; n++) doubleBytes[n] = bytes[at++] as number;
    if (double.getUint16(0) !== TEXT_MARK) values[place] = double.getFloat64(0);
    else {
      values[place] = bytes.toString('utf8', end, end + double.getUint16(2));
      end += double.getUint16(2);
    }
  }
  if (end > bytes.length) throw new Error('a chunk ends too early');
  return { lists: lists as Chunk['lists'], values, end };
}

/** Calls `take` for each reading of some chunks that follow each other. */
export function forEachReading(
  bytes: Buffer,
  take: (series: number, time: number, ord: number, value: Value) => void,
): void {
  for (let at = 0; at < bytes.length; ) {
    const { lists, values, end } = decodeChunk(bytes, at);
    const { 0: series, 1: times, 2: ords } = lists;
    for (let place = 0; place < values.length; place++)
      take(series[place] as number, times[place] as number, ords[place] as number, values[place] as Value);
    at = end;
  }
}
