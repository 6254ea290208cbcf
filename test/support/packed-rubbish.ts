// Messages in wire version 2, good and bad.
import { deflateRawSync } from 'node:zlib';
import fc from 'fast-check';
import { ByteReader, ByteWriter } from '../../src/contract/wire2/bytes.ts';
import { inflate } from '../../src/contract/wire2/deflating.ts';
import { encodeRecords } from '../../src/contract/wire2/encode.ts';
import { readHead, writeHead } from '../../src/contract/wire2/head.ts';
import { GOOD } from './rubbish.ts';
import { range } from './wait.ts';

const TIME = 1_767_225_600_000;
const RECORDS = [
  ...GOOD.filter(([, channel]) => channel === 'records').flatMap(([, , { records }]) => records),
  ...[1.5, 1.75, Math.PI, 'on'].map((value, n) => [TIME + n, 'd', 'm', value]),
  [TIME, 'e', 'f', Math.fround(0.1)],
];

/** The records of an unpacked message, as version 1 has them. */
export function recordsOf({ columns, order, times, others }) {
  const [rows, rest, clock] = [columns.map(() => 0), others.values(), times.values()];
  return Array.from(order, (place) => {
    if (place === 0) return rest.next().value;
    const [{ device, metric, values, ownTimes }, row] = [columns[place - 1], rows[place - 1]++];
    return [clock.next().value, device, metric, values[row], ...(ownTimes ? [ownTimes[row]] : [])];
  });
}

/** A message with any head, before any body. */
export function framed(head, body: Uint8Array) {
  const writer = new ByteWriter();
  writeHead(writer, { stream: 's', seq: 0, count: 1, patient: false, ...head });
  writer.bytes(body);
  return writer.finish();
}

/** A good message that is not deflated, so that damage reaches its body. */
function plain(stream: string) {
  const reader = new ByteReader(encodeRecords({ stream, seq: 0, clockOffset: 0, records: RECORDS }));
  const { inflated, ...head } = readHead(reader);
  return framed(head, inflate(reader.bytes(reader.left), inflated));
}

/** A good message with some bytes changed, cut out or put in. Its first byte stays. */
export const mutilatedPacked = fc
  .tuple(
    fc.noBias(fc.nat()),
    fc.boolean(),
    fc.array(fc.tuple(fc.noBias(fc.nat()), fc.nat(2), fc.uint8Array({ maxLength: 2 })), { minLength: 1, maxLength: 3 }),
  )
  .map(([stream, deflated, edits]) => {
    let bytes = deflated
      ? encodeRecords({ stream: `s${stream}`, seq: 0, clockOffset: 0, records: RECORDS })
      : plain(`s${stream}`);
    for (const [place, removed, added] of edits) {
      const at = 1 + (place % Math.min(bytes.length, place % 2 ? 120 : bytes.length));
      bytes = Buffer.concat([bytes.subarray(0, at), added, bytes.subarray(at + removed)]);
    }
    return bytes;
  });

const packed = (stream, record) =>
  encodeRecords({ stream, seq: 0, clockOffset: 0, records: range(20_000).map(record) });

/** Few bytes that stand for much. */
export const HEAVY_PACKED: Record<string, () => Buffer> = {
  'a body that inflates to more than it announces': () =>
    framed({ inflated: 1000 }, deflateRawSync(Buffer.alloc(2 ** 24))),
  'one long name on every record': () => packed('name', () => [TIME, 'd', 'm'.repeat(9000), 1]),
  'packed records that are none': () => packed('none', () => ({ type: 'error' })),
};
