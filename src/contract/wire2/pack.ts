import { type GatewayRecord, type ReadingRecord, recordJson } from '../records.ts';
import { ByteWriter, isWhole } from './bytes.ts';
import { deflate } from './deflating.ts';
import { writeHead } from './head.ts';
import { bestCoding, codingFor, OWN_TIMES, writeValues } from './values.ts';

export interface RecordsToPack {
  stream: string;
  seq: number;
  /** In whole milliseconds. */
  clockOffset: number;
  records: GatewayRecord[];
  patient?: boolean;
}

/** A shorter body does not get shorter still. */
const DEFLATE_FROM = 48;

const isText = (value: unknown): value is string => typeof value === 'string' && value.isWellFormed();

/** Any other record travels as JSON, so that the backend judges it as it would in version 1. */
function fitsColumns(record: GatewayRecord): record is ReadingRecord {
  if (!Array.isArray(record)) return false;
  const [time, device, metric, value, ownTime] = record;
  const times = isWhole(time) && (record.length === 4 || (record.length === 5 && isWhole(ownTime)));
  return times && isText(device) && isText(metric) && (Number.isFinite(value) || isText(value));
}

function groupBy<Key>(indexes: Iterable<number>, keyOf: (index: number) => Key): Map<Key, number[]> {
  const groups = new Map<Key, number[]>();
  for (const index of indexes) {
    const key = keyOf(index);
    if (!groups.get(key)?.push(index)) groups.set(key, [index]);
  }
  return groups;
}

function bodyOf({ clockOffset, records }: RecordsToPack): Buffer {
  const writer = new ByteWriter();
  const reading = (index: number): ReadingRecord => records[index] as ReadingRecord;
  const kinds = groupBy(records.keys(), (index) => fitsColumns(reading(index)));
  const [readings, others] = [kinds.get(true) ?? [], kinds.get(false) ?? []];
  const columns: { coding: number; indexes: number[] }[] = [];
  const order = new Uint16Array(records.length);

  writer.signed(clockOffset);
  const devices = groupBy(readings, (index) => reading(index)[1]);
  writer.unsigned(devices.size);
  for (const [device, ofDevice] of devices) {
    const metrics = groupBy(ofDevice, (index) => reading(index)[2]);
    writer.text(device);
    writer.unsigned(metrics.size);
    for (const [metric, ofSeries] of metrics) {
      const best = bestCoding(ofSeries.map((index) => reading(index)[3]).filter((value) => typeof value === 'number'));
      const codings = groupBy(
        ofSeries,
        (index) => codingFor(reading(index)[3], best) + (reading(index).length === 5 ? OWN_TIMES : 0),
      );
      writer.text(metric);
      writer.unsigned(codings.size);
      for (const [coding, indexes] of codings) {
        writer.byte(coding);
        columns.push({ coding, indexes });
        for (const index of indexes) order[index] = columns.length;
      }
    }
  }

  writer.steps(order);
  writer.steps(readings.map((index) => reading(index)[0]));
  for (const { coding, indexes } of columns) {
    const part = <Place extends 3 | 4>(place: Place): NonNullable<ReadingRecord[Place]>[] =>
      indexes.map((index) => reading(index)[place] as NonNullable<ReadingRecord[Place]>);
    writeValues(writer, coding % OWN_TIMES, part(3));
    if (coding >= OWN_TIMES) writer.steps(part(4));
  }
  if (others.length > 0) writer.bytes(Buffer.from(`[${others.map((index) => recordJson(reading(index))).join()}]`));
  return writer.finish();
}

/** A message of records in wire version 2, which docs/wire.md specifies. */
export function packRecords(message: RecordsToPack): Buffer {
  const { stream, seq, records, patient = false } = message;
  const body = bodyOf(message);
  const deflated = body.length < DEFLATE_FROM ? body : deflate(body);
  const inflated = deflated.length + 2 < body.length ? body.length : undefined;
  const writer = new ByteWriter();
  writeHead(writer, { stream, seq, count: records.length, patient, inflated });
  writer.bytes(inflated ? deflated : body);
  return writer.finish();
}
