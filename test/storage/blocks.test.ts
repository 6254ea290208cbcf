import { beforeAll, expect, test } from 'vitest';
import { MAX_BLOCK, packBlocks, unpackBlock } from '../../src/storage/blocks/block.ts';
import { copyBlocks } from '../../src/storage/blocks/table.ts';
import { concat } from '../../src/storage/columns.ts';
import { serve } from '../support/backend.ts';
import { range, seeded } from '../support/wait.ts';
import { AWKWARD, columnsOf, oneOf, someReadings, upTo, VALUE_KINDS } from './generators.ts';

const START = Date.UTC(2026, 0, 31, 12);
let db;
beforeAll(async () => {
  db = (await serve({ WIRELOOM_PACK_AFTER: 'never' })).database();
});

const bytesOf = (blocks) =>
  blocks.reduce(
    (total, { bits, numbers, quarters = [] }) => total + bits.length + 8 * (numbers.length + quarters.length),
    0,
  );

/** A value with its sign of zero, and faster to compare than a list. */
const shown = (values) => JSON.stringify(values.map((value) => (Object.is(value, -0) ? ['-0'] : value)));

test.each(['quick', 'thorough'])('%s blocks give every reading back, here and in SQL', async (effort) => {
  const random = seeded(effort.length);
  const cases = [
    ...AWKWARD.map((value) => [{ time: 0, ord: 0, value }]),
    ...range(250).map(() =>
      someReadings(random, 1 + upTo(random, oneOf(random, [3, 70, 2500])), oneOf(random, [START, 0, 946_684_000_000])),
    ),
  ];
  await db.transaction(async (tx) => {
    await tx.query('CREATE TEMPORARY TABLE tried (LIKE block INCLUDING DEFAULTS) ON COMMIT DROP');
    for (const [series, readings] of cases.entries()) {
      const columns = columnsOf(readings);
      const blocks = packBlocks(series, columns, effort);
      await copyBlocks(tx, 'tried', blocks);
      const { rows } = await tx.query(
        `SELECT ms AS time, ord, value, text FROM (SELECT * FROM tried WHERE series_id = $1 ORDER BY id) b,
           partitions.unpack(version, count, bits, numbers, texts, true)`,
        [series],
      );
      const inSql = columnsOf(rows.map((row) => ({ ...row, value: row.text ?? row.value })));
      for (const found of [concat(blocks.map(unpackBlock)), inSql])
        for (const list of ['times', 'ords', 'values']) expect(shown(found[list])).toBe(shown(columns[list]));
    }
  });
});

test('a block of version 1 reads as the manual says', () => {
  const columns = { times: [1000, 2000, 3000], ords: [0, 1, 2], values: [21.5, 21.7, 'off'] };
  const HEX = '050053e805000000005000a435400480028005c00003828005000b8141c1414000000000';
  const [block] = packBlocks(1, columns, 'quick');
  expect(block.bits.toString('hex')).toBe(HEX);
  expect(unpackBlock({ ...block, bits: Buffer.from(HEX, 'hex') })).toEqual(columns);
});

test('blocks end with their month, with a quarter of an hour once full, and at their limits', () => {
  const counts = (count, start, step, value = () => 1) =>
    packBlocks(
      1,
      columnsOf(range(count).map((n) => ({ time: start + n * step, ord: n, value: value(n) }))),
      'quick',
    ).map((block) => block.count);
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
  expect(bytesOf(packBlocks(1, columnsOf(readings), 'thorough')) / readings.length).toBeLessThan(limit);
});

test('a block that is cut short is an error, not other readings', () => {
  const [block] = packBlocks(1, columnsOf(someReadings(seeded(1), 50, START)), 'quick');
  expect(() => unpackBlock({ ...block, bits: block.bits.subarray(0, -2) })).toThrow('ends too early');
});
