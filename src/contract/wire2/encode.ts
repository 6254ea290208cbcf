import { groupBy } from '../../base/group-by.ts';
import { type GatewayRecord, type ReadingRecord, recordJson } from '../records.ts';
import { ByteWriter, isWhole } from './bytes.ts';
import { deflate } from './deflating.ts';
import { writeHead } from './head.ts';
import { bestCoding, codingFor, OWN_TIMES, writeValues } from './values.ts';

export interface RecordList {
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

/** Any other record travels as JSON, so that the backend checks it as it would in version 1. */
function fitsColumns(record: GatewayRecord): record is ReadingRecord {
  if (!Array.isArray(record)) return false;
  const [time, device, metric, value, ownTime] = record;
  const times = isWhole(time) && (record.length === 4 || (record.length === 5 && isWhole(ownTime)));
  return times && isText(device) && isText(metric) && (Number.isFinite(value) || isText(value));
}

/** A reading, and which of the message's records it is. */
interface Placed {
  reading: ReadingRecord;
  index: number;
}

interface Column {
  coding: number;
  members: Placed[];
}

/** Writes the number of groups, and then each one's name and what `writeGroup` adds. */
function writeGroups(writer: ByteWriter, groups: Map<string, Placed[]>, writeGroup: (members: Placed[]) => void): void {
  writer.unsigned(groups.size);
  groups.forEach((members, name) => {
    writer.text(name);
    writeGroup(members);
  });
}

function columnsOf(series: Placed[]): Map<number, Placed[]> {
  const best = bestCoding(series.map(({ reading }) => reading[3]));
  return groupBy(series, ({ reading }) => codingFor(reading[3], best) + (reading.length === 5 ? OWN_TIMES : 0));
}

/** Gives the columns that it has announced. */
function writeNames(writer: ByteWriter, readings: Placed[]): Column[] {
  const columns: Column[] = [];
  const writeSeries = (series: Placed[]): void => {
    const own = columnsOf(series);
    writer.unsigned(own.size);
    own.forEach((members, coding) => {
      writer.byte(coding);
      columns.push({ coding, members });
    });
  };
  const writeDevice = (ofDevice: Placed[]): void =>
    writeGroups(
      writer,
      groupBy(ofDevice, ({ reading }) => reading[2]),
      writeSeries,
    );
  writeGroups(
    writer,
    groupBy(readings, ({ reading }) => reading[1]),
    writeDevice,
  );
  return columns;
}

function orderOf(columns: Column[], count: number): number[] {
  const order = new Array<number>(count).fill(0);
  columns.forEach(({ members }, column) => {
    for (const { index } of members) order[index] = column + 1;
  });
  return order;
}

function writeColumn(writer: ByteWriter, { coding, members }: Column): void {
  writeValues(
    writer,
    coding % OWN_TIMES,
    members.map(({ reading }) => reading[3]),
  );
  if (coding >= OWN_TIMES) writer.steps(members.map(({ reading }) => reading[4] as number));
}

// Kept in small functions: optimising them as one takes V8's compiler megabytes, which a gateway never gets back.
function bodyOf({ clockOffset, records }: RecordList): Buffer {
  const writer = new ByteWriter();
  const readings: Placed[] = [];
  const others: string[] = [];
  records.forEach((record, index) => {
    if (fitsColumns(record)) readings.push({ reading: record, index });
    else others.push(recordJson(record));
  });
  writer.signed(clockOffset);
  const columns = writeNames(writer, readings);
  writer.steps(orderOf(columns, records.length));
  writer.steps(readings.map(({ reading }) => reading[0]));
  for (const column of columns) writeColumn(writer, column);
  if (others.length > 0) writer.bytes(Buffer.from(`[${others.join()}]`));
  return writer.finish();
}

/** A message of records in wire version 2, which docs/reference/binary-records.md specifies. */
export function encodeRecords(message: RecordList): Buffer {
  const { stream, seq, records, patient = false } = message;
  const body = bodyOf(message);
  const deflated = body.length < DEFLATE_FROM ? body : deflate(body);
  const inflated = deflated.length + 2 < body.length ? body.length : undefined;
  const writer = new ByteWriter();
  writeHead(writer, { stream, seq, count: records.length, patient, inflated });
  writer.bytes(inflated ? deflated : body);
  return writer.finish();
}
