import { inflateRawSync } from 'node:zlib';
import type { GatewayRecord, ReadingRecord } from '../../src/contract/records.ts';
import { type Column, decodeRecords } from '../../src/contract/wire2/decode.ts';
import { encodeRecords } from '../../src/contract/wire2/encode.ts';

/** A row's records: JSON without the list's brackets, or `packed` as on the wire. Spool format 2 deflated the JSON. */
export interface RowBody {
  records: string | Buffer;
  packed: number;
}

/** A shorter text gains nothing. A longer one comes from a busy link, whose time matters more unless the card is to be spared. */
const PACKED_LENGTHS = { from: 100, to: 4096 };

export function encodeBody(json: string, sparing: boolean): RowBody {
  if (json.length < PACKED_LENGTHS.from || (json.length > PACKED_LENGTHS.to && !sparing))
    return { records: json, packed: 0 };
  return {
    records: encodeRecords({ stream: '0', seq: 0, clockOffset: 0, records: JSON.parse(`[${json}]`) }),
    packed: 1,
  };
}

function unpack(body: Buffer): GatewayRecord[] {
  const { columns, order, times, others } = decodeRecords(body, JSON.parse);
  const taken = new Uint32Array(columns.length + 1);
  return Array.from(order, (place, index) => {
    const row = (taken[place] as number)++;
    if (place === 0) return others[row] as GatewayRecord;
    const { device, metric, values, ownTimes } = columns[place - 1] as Column;
    const reading = [times[index - (taken[0] as number)], device, metric, values[row]];
    return (ownTimes ? [...reading, ownTimes[row]] : reading) as ReadingRecord;
  });
}

/** `length` is that of the records in JSON. */
export function decodeBody({ records: body, packed }: RowBody): { records: GatewayRecord[]; length: number } {
  if (packed) {
    const records = unpack(body as Buffer);
    return { records, length: JSON.stringify(records).length };
  }
  const json = typeof body === 'string' ? body : inflateRawSync(body).toString();
  return { records: JSON.parse(`[${json}]`), length: json.length };
}
