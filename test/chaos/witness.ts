// Reads what a spool has committed, by docs/reference/binary-records.md alone. Whole numbers are all that the fleet's devices send.
import { readFileSync } from 'node:fs';
import { inflateRawSync } from 'node:zlib';

const manual = readFileSync(new URL('../../docs/reference/binary-records.md', import.meta.url), 'utf8');
const dictionary = Buffer.from(/preset dictionary:\s+```text\n(.*)/.exec(manual)[1]);

function unpack(row: Buffer) {
  let [bytes, at] = [row, 3 + (row[2] % 128)];
  const times = (count, read) => Array.from({ length: count }, read);
  const unsigned = () => (bytes[at] < 128 ? bytes[at++] : bytes[at++] - 128 + 128 * unsigned());
  const text = () => {
    const length = unsigned();
    at += length;
    return bytes.toString('utf8', at - length, at);
  };
  function steps(count) {
    let sum = 0;
    return times(count, () => {
      const step = unsigned();
      sum += step % 2 ? -(step + 1) / 2 : step / 2;
      return sum;
    });
  }
  const [, count] = [unsigned(), unsigned()];
  if (row[1] & 1) [bytes, at] = [unsigned() && inflateRawSync(row.subarray(at), { dictionary }), 0];
  steps(1);
  const columns = times(unsigned(), () => {
    const device = text();
    return times(unsigned(), () => {
      const metric = text();
      return times(unsigned(), () => ({ device, metric, coding: bytes[at++] }));
    });
  }).flat(2);
  if (columns.some(({ coding }) => coding !== 0)) throw new Error('a value is no whole number');
  const order = steps(count);
  const stamps = steps(order.filter(Boolean).length);
  const values = columns.map((_, n) => steps(order.filter((place) => place === n + 1).length));
  const others = at < bytes.length ? JSON.parse(bytes.toString('utf8', at)) : [];
  return order.map((place) => {
    const { device, metric } = columns[place - 1] ?? {};
    return place === 0 ? others.shift() : [stamps.shift(), device, metric, values[place - 1].shift()];
  });
}

export const recordsIn = (row: string | Buffer) => (Buffer.isBuffer(row) ? unpack(row) : JSON.parse(`[${row}]`));
