import { type Columns, compareAt, placeOf, slice } from '../columns.ts';
import { periodOf } from '../partitions.ts';
import { quarterOf, ROLLUP_MS, rollUp, type Summary } from '../summaries.ts';
import { BitReader, BitWriter } from './bits.ts';
import { planPlain, planSteps, readIntegers, writeIntegers } from './integers.ts';
import { type Effort, type Listed, readValues, writeValues } from './values.ts';

export const BLOCK_VERSION = 1;
/** From so many readings on, a block ends with its quarter of an hour. */
export const FULL_BLOCK = 1000;
export const MAX_BLOCK = 16_384;
const MAX_BLOCK_TEXT = 256 * 1024;
/** A quarter's figures take 80 bytes, which is too much beside fewer numbers than this. */
const NUMBERS_PER_QUARTER = 40;

/** Readings of one series and one month. format.md specifies it. */
export interface Block extends Listed {
  series: number;
  firstTime: number;
  lastTime: number;
  /** The time of its first value that is no text. */
  firstNumber: number | undefined;
  count: number;
  /** It was written in haste, and waits to be merged. */
  loose: boolean;
  bits: Buffer;
  quarters: number[] | undefined;
}

/** Where the block that begins at `start` ends. */
function endOf({ times, values }: Columns, start: number): number {
  const full = times[start + FULL_BLOCK - 1];
  const limit = full === undefined ? Number.POSITIVE_INFINITY : quarterOf(full) + ROLLUP_MS;
  const end = Math.min(start + MAX_BLOCK, placeOf(times, Math.min(limit, periodOf(times[start] as number).to)));
  for (let place = start, text = 0; place < end; place++) {
    const value = values[place];
    if (typeof value === 'string') text += value.length;
    if (text > MAX_BLOCK_TEXT) return place;
  }
  return end;
}

/** The figures of each quarter of an hour, one after the other. */
export function quartersOf(rollups: Summary[]): number[] {
  const figures: number[] = [];
  for (const { count, min, max, sum, firstTime, firstOrd, first, lastTime, lastOrd, last } of rollups)
    figures.push(count, min, max, sum, firstTime, firstOrd, first as number, lastTime, lastOrd, last as number);
  return figures;
}

/** The rows of twins, and 0 for all others; undefined if none is known. */
function rowsOfTwins(columns: Columns): number[] | undefined {
  const isTwin = (place: number): boolean =>
    compareAt(columns, place - 1, place) === 0 || compareAt(columns, place, place + 1) === 0;
  const rows = columns.rows?.map((row, place) => (isTwin(place) ? row : 0));
  return rows?.some(Boolean) ? rows : undefined;
}

function pack(series: number, columns: Columns, effort: Effort): Block {
  const { times, ords, values } = columns;
  const writer = new BitWriter();
  writeIntegers(writer, planSteps(times));
  const { numbers, texts } = writeValues(writer, values, effort);
  writeIntegers(writer, planSteps(ords));
  const rows = rowsOfTwins(columns);
  writer.sized(rows ? 1 : 0);
  if (rows) writeIntegers(writer, planPlain(rows));
  const rollups = times.length < NUMBERS_PER_QUARTER ? [] : rollUp(series, columns);
  const summarized = rollups.reduce((total, { count }) => total + count, 0);
  return {
    series,
    firstTime: times[0] as number,
    lastTime: times.at(-1) as number,
    firstNumber: times[values.findIndex((value) => typeof value === 'number')],
    count: times.length,
    loose: effort === 'quick',
    bits: writer.end(),
    numbers,
    texts,
    quarters: summarized > 0 && summarized >= rollups.length * NUMBERS_PER_QUARTER ? quartersOf(rollups) : undefined,
  };
}

/** The columns must be in order. */
export function packBlocks(series: number, columns: Columns, effort: Effort): Block[] {
  const blocks: Block[] = [];
  for (let start = 0; start < columns.times.length; ) {
    const end = endOf(columns, start);
    blocks.push(pack(series, slice(columns, start, end), effort));
    start = end;
  }
  return blocks;
}

export function unpackBlock(block: Pick<Block, 'bits' | 'count' | 'numbers' | 'texts'>): Columns {
  const [reader, { count }] = [new BitReader(block.bits), block];
  const times = readIntegers(reader, count);
  const values = readValues(reader, count, block);
  const ords = readIntegers(reader, count);
  return { times, ords, values, rows: reader.sized() ? readIntegers(reader, count) : undefined };
}
