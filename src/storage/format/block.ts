import { monthOf, QUARTER_MS, quarterOf } from '../calendar.ts';
import { type Columns, placeOf, slice } from '../columns.ts';
import { Rollups } from '../rollup.ts';
import { BitReader, BitWriter } from './bits.ts';
import { decodeChunk } from './chunk.ts';
import { planSteps, readIntegers, writeIntegers } from './integers.ts';
import { listRollups } from './rollups.ts';
import { type Effort, type Listed, readValues, writeValues } from './values.ts';

export const ENCODING = { chunk: 0, readings: 1, rollups: 2 };
/** From so many readings on, a block ends with its quarter of an hour. */
export const FULL_BLOCK = 1000;
export const MAX_BLOCK = 16_384;
const MAX_BLOCK_TEXT = 256 * 1024;
/** A rollup takes 96 bytes, which is too much beside fewer numbers than this. */
const NUMBERS_PER_QUARTER = 40;

export interface Content extends Listed {
  encoding: number;
  count: number;
  bits: Buffer;
}

/** Of one series and one month. README.md specifies it. */
export interface Block extends Content {
  firstTime: number;
  lastTime: number;
  /** The time of its first value that is no text. */
  firstNumber: number | undefined;
  quarters?: number[];
  trends?: Buffer;
}

/** Where the block that begins at `start` ends. */
function endOf({ times, values }: Columns, start: number): number {
  const full = times[start + FULL_BLOCK - 1];
  const limit = full === undefined ? Number.POSITIVE_INFINITY : quarterOf(full) + QUARTER_MS;
  const end = Math.min(start + MAX_BLOCK, placeOf(times, Math.min(limit, monthOf(times[start] as number).to)));
  for (let place = start, text = 0; place < end; place++) {
    const value = values[place];
    if (typeof value === 'string') text += value.length;
    if (text > MAX_BLOCK_TEXT) return place;
  }
  return end;
}

function isDense(times: number[]): boolean {
  let room = times.length;
  for (let place = 0; place < times.length && room >= 0; room -= NUMBERS_PER_QUARTER)
    place = placeOf(times, quarterOf(times[place] as number) + QUARTER_MS);
  return room >= 0;
}

function pack(columns: Columns, effort: Effort): Block {
  const { times, ords, values } = columns;
  const writer = new BitWriter();
  writeIntegers(writer, planSteps(times));
  const { numbers, texts } = writeValues(writer, values, effort);
  writeIntegers(writer, planSteps(ords));
  const block: Block = {
    firstTime: times[0] as number,
    lastTime: times.at(-1) as number,
    firstNumber: times[values.findIndex((value) => typeof value === 'number')],
    encoding: ENCODING.readings,
    count: times.length,
    bits: writer.end(),
    numbers,
    texts,
  };
  return block.firstNumber !== undefined && isDense(times)
    ? { ...block, ...listRollups(new Rollups().addReadings(columns).all) }
    : block;
}

/** The columns must be in order. */
export function packBlocks(columns: Columns, effort: Effort): Block[] {
  const blocks: Block[] = [];
  for (let start = 0; start < columns.times.length; ) {
    const end = endOf(columns, start);
    blocks.push(pack(slice(columns, start, end), effort));
    start = end;
  }
  return blocks;
}

export function unpackBlock(block: Content): Columns {
  const { encoding, count, bits } = block;
  if (encoding === ENCODING.chunk) {
    const { lists, values } = decodeChunk(bits);
    return { times: lists[1], ords: lists[2], values };
  }
  if (encoding !== ENCODING.readings)
    throw new Error(`a block has encoding ${encoding}, which this release cannot read`);
  const reader = new BitReader(bits);
  const times = readIntegers(reader, count);
  const values = readValues(reader, count, block);
  return { times, ords: readIntegers(reader, count), values };
}
