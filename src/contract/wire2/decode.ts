import { isUtf8 } from 'node:buffer';
import { parseJson } from '../json.ts';
import { ByteReader, WireError } from './bytes.ts';
import { inflate } from './deflating.ts';
import { type Head, readHead } from './head.ts';
import { OWN_TIMES, readValues } from './values.ts';

/** Readings of one series, in the order of their numbers. A series whose values differ in kind has several. */
export interface Column {
  device: string;
  metric: string;
  values: Float64Array | string[];
  ownTimes?: Float64Array;
}

/** Nothing here is an object per reading. Names, times and values are not yet checked. */
export interface DecodedRecords extends Head {
  clockOffset: number;
  columns: Column[];
  /** For each record, the column that holds it, counted from 1; or 0 for the next of `others`. */
  order: Float64Array;
  /** For each record that is in a column. */
  times: Float64Array;
  others: unknown[];
}

type Heading = Pick<Column, 'device' | 'metric'> & { coding: number };

/** Each name has a column and each column a record, which bounds the work by the number of records. */
function readHeadings(reader: ByteReader, records: number): Heading[] {
  const headings: Heading[] = [];
  const some = (what: string): number => {
    const count = reader.upTo(records - headings.length, `the number of ${what}`);
    if (count === 0) throw new WireError(`a name has no ${what}`);
    return count;
  };
  for (let devices = reader.upTo(records, 'the number of devices'); devices > 0; devices--) {
    const device = reader.text();
    for (let metrics = some('metrics'); metrics > 0; metrics--) {
      const metric = reader.text();
      for (let columns = some('columns'); columns > 0; columns--)
        headings.push({ device, metric, coding: reader.byte() });
    }
  }
  return headings;
}

function readOthers(rest: Buffer, count: number, parse: (text: string) => unknown): unknown[] {
  if (!isUtf8(rest)) throw new WireError('its JSON is not UTF-8');
  if (count === 0 && rest.length > 0) throw new WireError('it goes on after its last column');
  const others = count === 0 ? [] : parse(rest.toString());
  if (Array.isArray(others) && others.length === count) return others;
  throw new WireError(`it must end with a JSON list of ${count} records`);
}

/** Throws `WireError`, or a `SyntaxError` for its JSON. Time and memory are bounded by the limits in the head. */
export function decodeRecords(payload: Buffer, parse: (text: string) => unknown = parseJson): DecodedRecords {
  const outer = new ByteReader(payload);
  const head = readHead(outer);
  const reader = head.inflated === undefined ? outer : new ByteReader(inflate(outer.bytes(outer.left), head.inflated));
  const clockOffset = reader.signed();
  const headings = readHeadings(reader, head.count);
  const order = reader.steps(head.count);
  const sizes = new Uint32Array(headings.length + 1);
  for (const column of order) {
    if (column < 0 || column > headings.length) throw new WireError(`a record is in column ${column}, which it lacks`);
    (sizes[column] as number)++;
  }
  const [otherCount = 0] = sizes;
  const times = reader.steps(head.count - otherCount);
  const columns = headings.map(({ device, metric, coding }, index): Column => {
    const [size, own] = [sizes[index + 1] as number, coding >= OWN_TIMES];
    const values = readValues(reader, own ? coding - OWN_TIMES : coding, size);
    return { device, metric, values, ownTimes: own ? reader.steps(size) : undefined };
  });
  return {
    ...head,
    clockOffset,
    columns,
    order,
    times,
    others: readOthers(reader.bytes(reader.left), otherCount, parse),
  };
}
