import { beforeAll, expect, test } from 'vitest';
import { concat } from '../../src/storage/columns.ts';
import { MAX_BLOCK, packBlocks, unpackBlock } from '../../src/storage/format/block.ts';
import { copyBlocks, rowsOf } from '../../src/storage/format/block-rows.ts';
import { decodeChunk, encodeChunk } from '../../src/storage/format/chunk.ts';
import { serve } from '../support/backend.ts';
import { range, seeded } from '../support/wait.ts';
import { AWKWARD, columnsOf, oneOf, someReadings, upTo, VALUE_KINDS } from './generators.ts';

const START = Date.UTC(2026, 0, 31, 12);
let db;
beforeAll(async () => {
  db = (await serve()).database();
});

const bytesOf = (blocks) =>
  blocks.reduce(
    (total, { bits, numbers, quarters = [] }) => total + bits.length + 8 * (numbers.length + quarters.length),
    0,
  );

/** A value with its sign of zero, and faster to compare than a list. */
const shown = (values) => JSON.stringify(values.map((value) => (Object.is(value, -0) ? ['-0'] : value)));

const columnsIn = (rows) => columnsOf(rows.map((row) => ({ ...row, value: row.text ?? row.value })));
function expectSame(found, wanted) {
  for (const list of ['times', 'ords', 'values']) expect(shown(found[list])).toBe(shown(wanted[list]));
}

let lastSeries = 0;

test.each(['quick', 'thorough'])('%s blocks give every reading back, here and in SQL', async (effort) => {
  const random = seeded(effort.length);
  const cases = [
    ...AWKWARD.map((value) => [{ time: 0, ord: 0, value }]),
    ...range(250).map(() =>
      someReadings(random, 1 + upTo(random, oneOf(random, [3, 70, 2500])), oneOf(random, [START, 0, 946_684_000_000])),
    ),
  ];
  for (const readings of cases) {
    const columns = columnsOf(readings);
    const [blocks, series] = [packBlocks(columns, effort), ++lastSeries];
    await db.transaction((tx) => copyBlocks(tx, rowsOf({ device: 'd', series }, blocks, true)));
    const { rows } = await db.query(
      `SELECT time, ord, value, texts[-pick] AS text FROM partitions.block_ranked b, partitions.unpack_block(b, true) u,
         unnest(u.times, u.ords, u.list, u.picks) WITH ORDINALITY r (time, ord, value, pick, n)
       WHERE series_id = $1 ORDER BY rank, n`,
      [series],
    );
    for (const found of [concat(blocks.map(unpackBlock)), columnsIn(rows)]) expectSame(found, columns);
  }
});

test('chunks give every reading back, here and in SQL', async () => {
  const random = seeded(7);
  for (const _ of range(200)) {
    const columns = columnsOf(
      someReadings(random, 1 + upTo(random, oneOf(random, [3, 300])), oneOf(random, [START, 0])),
    );
    const series = columns.times.map(() => 2 ** 31 - 1 - upTo(random, oneOf(random, [1, 1000])));
    const bytes = encodeChunk({ lists: [series, columns.times, columns.ords], values: columns.values });
    const { lists, values, end } = decodeChunk(Buffer.concat([bytes, bytes]), bytes.length);
    const { rows } = await db.query(
      'SELECT series, ms AS time, ord, value, text FROM partitions.unpack_chunk($1, NULL)',
      [bytes],
    );
    for (const found of [{ times: lists[1], ords: lists[2], values }, columnsIn(rows)]) expectSame(found, columns);
    expect([lists[0], rows.map((row) => row.series), end]).toEqual([series, series, 2 * bytes.length]);
  }
});

test('a chunk reads as the manual says', () => {
  const chunk = {
    lists: [
      [7, 8],
      [1000, 1000],
      [0, 1],
    ],
    values: [21.5, 'off'],
  };
  const HEX = '0000000203110700012003e8010001' + '4035800000000000ffff0003000000006f6666';
  expect(encodeChunk(chunk).toString('hex')).toBe(HEX);
});

test('a block reads as the manual says, and as the release wrote it', () => {
  const columns = { times: [1000, 2000, 3000], ords: [0, 1, 2], values: [21.5, 21.7, 'off'] };
  const HEX = '050053e805000000005000a435400480028005c00003828005000b8141c1414000000000';
  const [block] = packBlocks(columns, 'quick');
  expect(HEX).toContain(block.bits.toString('hex'));
  expect(unpackBlock({ ...block, bits: Buffer.from(HEX, 'hex') })).toEqual(columns);
});

test('blocks end with their month, with a quarter of an hour once full, and at their limits', () => {
  const counts = (count, start, step, value = () => 1) =>
    packBlocks(columnsOf(range(count).map((n) => ({ time: start + n * step, ord: n, value: value(n) }))), 'quick').map(
      (block) => block.count,
    );
  expect(counts(20, START, 3_600_000)).toEqual([12, 8]);
  expect(counts(4000, START, 1000)).toEqual([1800, 1800, 400]);
  expect(counts(MAX_BLOCK + 5, START, 0)).toEqual([MAX_BLOCK, 5]);
  expect(counts(100, START, 1000, (n) => String(n).padEnd(4096))).toEqual([64, 36]);
});

test.each([
  ['constant', 0.8],
  ['walk', 1.4],
  ['spiky', 1.4],
  ['single', 2.8],
  ['levels', 1.2],
  ['states', 1],
])('%s values with jittered times take at most %d bytes each', (kind, limit) => {
  const random = seeded(3);
  const value = VALUE_KINDS[kind](random);
  const readings = range(9000).map((n) => ({ time: START + n * 1000 + upTo(random, 8), ord: 3 * n, value: value() }));
  expect(bytesOf(packBlocks(columnsOf(readings), 'thorough')) / readings.length).toBeLessThan(limit);
});

test('a block that is cut short is an error, not other readings', () => {
  const [block] = packBlocks(columnsOf(someReadings(seeded(1), 50, START)), 'quick');
  expect(() => unpackBlock({ ...block, bits: block.bits.subarray(0, -3) })).toThrow('ends too early');
});
