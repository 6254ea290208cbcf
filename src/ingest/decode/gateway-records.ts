import { checkReadingTime } from '../../base/time.ts';
import { excerpt, isTooDeep, MAX_DEPTH, parseJson } from '../../contract/json.ts';
import { firstIssue, recordsMessageSchema } from '../../contract/messages.ts';
import { deviceId, isMetricName } from '../../contract/names.ts';
import { type EventRecord, eventRecordSchema } from '../../contract/records.ts';
import { storedValue, valueProblem } from '../../contract/values.ts';
import { type Column, decodeRecords } from '../../contract/wire2/decode.ts';
import type { Clock } from '../../platform/clock.ts';
import { ORD_RANGE } from '../../storage/reading.ts';
import type { Batch, Event } from '../batch.ts';
import type { Message } from '../message.ts';
import { type CheckedName, CheckedNames } from './checked-names.ts';

const NO_RECORD = 'a record must be a list [time, device, metric, value], or an object with a "type"';
const NAME_EXCERPT = 32;

function eventOf(gateway: string, record: EventRecord, seq: number, time: number): Event {
  if (record.type === 'gap') return { type: 'gap', seq, time, gateway, gap: record };
  if (record.type === 'command') {
    const { type, time: _, ...report } = record;
    return { type, seq, time, sender: gateway, direct: false, report };
  }
  if (record.type === 'counters') {
    const { of, name, counts } = record;
    const device = of === 'device' ? deviceId(gateway, name) : undefined;
    return {
      type: 'counters',
      seq,
      time,
      subject: device ?? `${gateway}/${name}`,
      device,
      counts,
      seen: Boolean(counts.framesOk),
    };
  }
  const device = deviceId(gateway, record.device);
  if (record.type === 'device') return { ...record, seq, time, device };
  if (record.type === 'state')
    return { type: 'state', seq, time, device, state: { settings: record.settings, needs: record.needs } };
  const { code, name, description, value } = record;
  return { type: 'error', seq, time, device, fault: { code, name, description, value } };
}

/** Reads the records of one gateway's message into a batch. */
class RecordReader {
  readonly #batch: Batch;
  readonly #gateway: string;
  readonly #clockOffset: number;
  readonly #receivedAt: number;
  readonly #horizon: number;
  readonly checkedNames: CheckedNames;

  constructor(batch: Batch, { sender, receivedAt }: Message, clockOffset: number, clock: Clock) {
    this.#batch = batch;
    this.#gateway = sender;
    this.checkedNames = new CheckedNames(sender);
    this.#clockOffset = clockOffset;
    this.#receivedAt = receivedAt;
    this.#horizon = Math.max(receivedAt, clock.horizon());
  }

  read(record: unknown, seq: number): void {
    const reason = Array.isArray(record)
      ? this.reading(this.checkedNames.find(record[1], record[2]), record[0], record[3], record[4], seq)
      : this.#event(record, seq);
    if (reason) this.setAside(record, seq, reason);
  }

  /** `shown` is what is kept of the record. */
  setAside(record: unknown, seq: number, reason: string, shown = record): void {
    const name = Array.isArray(record) ? record[1] : (record as { device?: unknown } | null)?.device;
    const raw = excerpt(typeof record === 'string' ? JSON.stringify(record) : shown);
    const [time, gateway, device] = [this.#receivedAt, this.#gateway, this.checkedNames.device(name)?.id];
    this.#batch.events.push({ type: 'set-aside', seq, time, gateway, device, reason, raw });
  }

  /** What became of a command or a device matters even when the gateway's clock was wrong. */
  #possible(time: number): number {
    return time > this.#horizon ? this.#receivedAt : Math.max(0, time);
  }

  /** Gives the reason if it cannot be stored. */
  reading(
    checked: CheckedName | string,
    given: unknown,
    value: unknown,
    own: unknown,
    seq: number,
  ): string | undefined {
    if (typeof checked === 'string') return checked;
    if (typeof given !== 'number') return 'a time must be milliseconds since 1970';
    const heardAt = Math.round(given + this.#clockOffset);
    const time = typeof own === 'number' ? Math.round(own) : heardAt;
    const timed = checkReadingTime(time, this.#horizon);
    if ('reason' in timed) return timed.reason;
    const problem = valueProblem(value);
    if (problem) return problem;
    const { readings } = this.#batch;
    checked.place ??= readings.names.push(checked.series) - 1;
    const seenAt = Math.min(Math.max(0, heardAt), this.#receivedAt);
    readings.addNamed(checked.place, time, storedValue(value), seq % ORD_RANGE, seenAt, seq);
    // A logger may send its older samples again.
    if (typeof own === 'number') readings.identifyLast(undefined, { message: {} });
    return undefined;
  }

  #event(record: unknown, seq: number): string | undefined {
    if (!(record instanceof Object && 'type' in record)) return NO_RECORD;
    const parsed = eventRecordSchema.safeParse(record);
    if (!parsed.success) return firstIssue(parsed.error);
    // A command's end counts even if its result is of no use.
    if (parsed.data.type !== 'command' && isTooDeep(parsed.data))
      return `the record is nested more than ${MAX_DEPTH} deep`;
    const time = this.#possible(Math.round(parsed.data.time + this.#clockOffset));
    this.#batch.events.push(eventOf(this.#gateway, parsed.data, seq, time));
    return undefined;
  }
}

/** Gives the reason if the message as a whole cannot be read. */
export function decodeJsonRecords(batch: Batch, message: Message, text: string, clock: Clock): string | undefined {
  const parsed = recordsMessageSchema.safeParse(parseJson(text));
  if (!parsed.success) return firstIssue(parsed.error);
  const { stream, seq, clockOffset, records } = parsed.data;
  const reader = new RecordReader(batch, message, clockOffset, clock);
  batch.readings.reserve(records.length);
  for (let index = 0; index < records.length; index++) reader.read(records[index], seq + index);
  batch.origin = { stream, range: [seq, seq + records.length - 1] };
  return undefined;
}

/** A packed message can put a name of any length on thousands of records. One that cannot be a name is shown whole only once. */
function sparingNames(): (record: unknown[]) => unknown[] {
  const shown = new Set<string>();
  const spare = (name: string): string => {
    if (name.length <= NAME_EXCERPT || isMetricName(name as unknown)) return name;
    if (shown.has(name)) return `${name.slice(0, NAME_EXCERPT)}…`;
    shown.add(name);
    return name;
  };
  return ([time, device, metric, ...rest]) => [time, spare(device as string), spare(metric as string), ...rest];
}

/** The same for version 2. A reading that cannot be stored is shown as version 1 would have sent it. */
export function decodeBinaryRecords(batch: Batch, message: Message, clock: Clock): undefined {
  const { stream, seq, count, patient, clockOffset, columns, order, times, others } = decodeRecords(message.bytes);
  const reader = new RecordReader(batch, message, clockOffset, clock);
  const show = sparingNames();
  /** How many records of each column have been read, and first of the others. */
  const taken = new Uint32Array(columns.length + 1);
  batch.readings.reserve(count);
  const checkedNames = columns.map(({ device, metric }) => reader.checkedNames.find(device, metric));
  for (let index = 0; index < count; index++) {
    const place = order[index] as number;
    const row = (taken[place] as number)++;
    if (place === 0) {
      reader.read(others[row], seq + index);
      continue;
    }
    const { device, metric, values, ownTimes } = columns[place - 1] as Column;
    const time = times[index - (taken[0] as number)];
    const reason = reader.reading(
      checkedNames[place - 1] as CheckedName,
      time,
      values[row],
      ownTimes?.[row],
      seq + index,
    );
    if (!reason) continue;
    const record = [time, device, metric, values[row], ...(ownTimes ? [ownTimes[row]] : [])];
    reader.setAside(record, seq + index, reason, show(record));
  }
  batch.origin = { stream, range: [seq, seq + count - 1] };
  batch.ack = patient ? 'patient' : 'packed';
}
