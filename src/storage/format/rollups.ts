// Rollups as they are stored: listed beside a block's readings, or packed in their place. README.md specifies both.
import { FIGURES, type Rollup, rollupOf, type Trend, UNKNOWN_TREND } from '../rollup.ts';
import { BitReader, BitWriter } from './bits.ts';
import { type Listed, readValues, writeValues } from './values.ts';

const TREND_BYTES = 16;
/** A pace is rounded down to 32 bits, so that it promises no more than it should. */
const PACE = { most: 1e38, share: 0.999_999 };
/** A sum of decimals has few digits, but for what adding them has rounded. */
const SUM_DIGITS = 13;

export function listRollups(rollups: Rollup[]): { quarters: number[]; trends: Buffer } {
  const trends = Buffer.allocUnsafe(TREND_BYTES * rollups.length);
  let at = 0;
  for (const { mean, pace, rises, interval } of rollups) {
    at = trends.writeFloatBE(Math.min(pace * PACE.share, PACE.most), trends.writeDoubleBE(mean, at));
    at = trends.writeUInt16BE(Math.min(interval, 0xffff), trends.writeInt16BE(rises, at));
  }
  return { quarters: rollups.flatMap((rollup) => FIGURES.map((name) => rollup[name])), trends };
}

const readTrend = (trends: Buffer, at: number): Trend => ({
  mean: trends.readDoubleBE(at),
  pace: trends.readFloatBE(at + 8),
  rises: trends.readInt16BE(at + 12),
  interval: trends.readUInt16BE(at + 14),
});

export function listedRollups(quarters: number[], trends: Buffer | null): Rollup[] {
  const rollups: Rollup[] = [];
  for (let start = 0; start < quarters.length; start += FIGURES.length) {
    const trend = trends ? readTrend(trends, TREND_BYTES * rollups.length) : UNKNOWN_TREND;
    rollups.push(rollupOf((place) => quarters[start + place] as number, trend));
  }
  return rollups;
}

export function packRollups(rollups: Rollup[]): Listed & { bits: Buffer } {
  const rounded = rollups.map(({ sum }) => Number(sum.toPrecision(SUM_DIGITS)));
  const lists = FIGURES.map((name) => (name === 'sum' ? rounded : rollups.map((rollup) => rollup[name])));
  const rests = rollups.map(({ sum }, place) => sum - (rounded[place] as number));
  const writer = new BitWriter();
  let numbers: number[] = [];
  for (const list of [...lists, rests])
    numbers = numbers.concat(writeValues(writer, list, 'thorough', numbers.length).numbers);
  return { bits: writer.end(), numbers, texts: [] };
}

export function unpackRollups(block: Listed & { bits: Buffer; count: number }): Rollup[] {
  const reader = new BitReader(block.bits);
  const lists = FIGURES.map(() => readValues(reader, block.count, block));
  return readValues(reader, block.count, block).map((rest, n) => {
    const rollup = rollupOf((place) => lists[place]?.[n] as number, UNKNOWN_TREND);
    rollup.sum += rest as number;
    return rollup;
  });
}
