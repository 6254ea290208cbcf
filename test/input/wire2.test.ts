import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { deflateRawSync } from 'node:zlib';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { decodeAck, encodeAck } from '../../src/contract/wire2/acks.ts';
import { WireError } from '../../src/contract/wire2/bytes.ts';
import { decodeRecords } from '../../src/contract/wire2/decode.ts';
import { DICTIONARY } from '../../src/contract/wire2/deflating.ts';
import { encodeRecords } from '../../src/contract/wire2/encode.ts';
import { PACKAGE_ROOT } from '../../src/platform/package.ts';
import { framed, mutilatedPacked, recordsOf } from '../support/packed-rubbish.ts';
import { holds } from '../support/property.ts';
import { range } from '../support/wait.ts';

const T = 1_767_225_600_000;
const stream = fc.stringMatching(/^([0-9a-f]{1,64}|[\w-]{1,64})$/);
const time = fc.oneof(
  { weight: 5, arbitrary: fc.nat(10_000).map((ms) => T + ms) },
  fc.maxSafeInteger(),
  fc.constantFrom(0, -1, 0.5, 2 ** 50, -(2 ** 50)),
);
const value = fc.oneof(
  fc.double({ noNaN: true, noDefaultInfinity: true }),
  fc.float({ noNaN: true, noDefaultInfinity: true }),
  fc
    .tuple(fc.oneof(fc.integer(), fc.maxSafeInteger()), fc.nat(24))
    .map(([whole, places]) => Number(`${whole}e-${places}`)),
  fc.constantFrom(-0, 0.1 + 0.2, 5e-324, 2 ** 53, 2 ** 50, -(2 ** 50), 1e23, '', '\ufeffa', '\ud800', true, null),
  fc.string({ unit: 'binary' }),
);
const name = fc.constantFrom('a', 'b', '°C', '__proto__');
const record = fc.oneof(
  { weight: 6, arbitrary: fc.tuple(time, name, name, value) },
  fc.tuple(time, name, name, value, time),
  fc.string({ unit: 'binary' }).map((description) => ({ type: 'error', time: T, description })),
);

test('every record comes back bit for bit, and in its place', () =>
  holds(
    fc.property(
      fc.record({
        stream,
        seq: fc.integer({ min: 0, max: 2 ** 52 }),
        clockOffset: fc.integer({ min: -1e14, max: 1e14 }),
        patient: fc.boolean(),
        records: fc.array(record, { minLength: 1, maxLength: 80, size: 'max' }),
      }),
      ({ records, ...head }) => {
        const unpacked = decodeRecords(encodeRecords({ ...head, records }));
        expect(unpacked).toMatchObject(head);
        expect(recordsOf(unpacked)).toEqual(records);
      },
    ),
    600,
  ));

test('a damaged message is refused with a reason, or is a whole one', () =>
  holds(
    fc.property(mutilatedPacked, (bytes) => {
      try {
        const unpacked = decodeRecords(bytes);
        return recordsOf(unpacked).filter((part) => part !== undefined).length === unpacked.count;
      } catch (error) {
        return error instanceof WireError || error instanceof SyntaxError;
      }
    }),
    3000,
  ));

test('no part of a message passes for the whole', () => {
  for (const count of [1, 3, 200]) {
    const records = range(count).map((n) => [T + n, 'd', 'm', n / 10]);
    const bytes = encodeRecords({ stream: 's', seq: 0, clockOffset: 0, records });
    for (const length of range(bytes.length)) expect(() => decodeRecords(bytes.subarray(0, length))).toThrow(WireError);
  }
});

test.each([
  [{ count: 20_001 }, [], 'the number of records is 20001; the limit is 20000'],
  [{ inflated: 2 ** 20 + 1 }, [], 'the length of the inflated body is 1048577; the limit is 1048576'],
  [
    { inflated: 1000 },
    deflateRawSync(Buffer.alloc(2 ** 24)),
    'it does not inflate to the 1000 bytes that it announces',
  ],
  [{}, [0, 0xff, 0xff, 0xff, 0x7f], 'the number of devices is 268435455; the limit is 1'],
  [{}, [0, 1, 0xff, 0xff, 0xff, 0x7f], 'it ends too early'],
  [{}, Array(9).fill(0xff), 'a number has more than 53 bits'],
])('unpacking stops at its limits (%#)', (head, body, reason) => {
  expect(() => decodeRecords(framed(head, Uint8Array.from(body)))).toThrow(reason);
});

test('a series is named once, and a steady one takes next to nothing', () => {
  const records = range(2000).map((n) => [
    T + 500 * (n >> 1),
    'meter',
    n % 2 ? 'energy' : 'voltage',
    n % 2 ? n : 230.1,
  ]);
  const bytes = encodeRecords({ stream: 's', seq: 0, clockOffset: 0, records });
  expect(bytes.length).toBeLessThan(200);
  expect(decodeRecords(bytes).columns).toMatchObject([
    { metric: 'voltage', values: expect.any(Float64Array) },
    { metric: 'energy', values: expect.any(Float64Array) },
  ]);
});

test('an acknowledgement comes back as it was', () => {
  const pair = fc.tuple(fc.integer({ min: 0, max: 2 ** 52 }), fc.nat()).map(([first, more]) => [first, first + more]);
  return holds(
    fc.property(fc.record({ stream, ranges: fc.array(pair) }), (ack) => {
      expect(decodeAck(encodeAck(ack))).toEqual(ack);
    }),
  );
});

test('the manual has the dictionary, and its example is what is sent', () => {
  const page = readFileSync(join(PACKAGE_ROOT, 'docs/reference/binary-records.md'), 'utf8');
  const [dictionary, json, message, ack] = [...page.matchAll(/^```\w+\n(.*?)\n```/gms)].map(([, code]) => code);
  const bytesOf = (dump) => Buffer.from(dump.replace(/ {2}.*|\s/g, ''), 'hex');
  const { v, ...example } = JSON.parse(json);
  expect(dictionary).toBe(DICTIONARY);
  expect(encodeRecords(example)).toEqual(bytesOf(message));
  expect(recordsOf(decodeRecords(bytesOf(message)))).toEqual(example.records);
  expect(decodeAck(bytesOf(ack))).toEqual({ stream: example.stream, ranges: [[300, 303]] });
});
