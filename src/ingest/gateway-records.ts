import { firstIssue, recordsMessageSchema } from '../contract/messages.ts';
import { messageOf } from '../contract/mistake.ts';
import { deviceId, isMetricName, METRIC_RULE, NAME, NAME_RULE } from '../contract/names.ts';
import { type EventRecord, eventRecordSchema } from '../contract/records.ts';
import { ORD_RANGE } from '../history/copy-readings.ts';
import { checkReadingTime } from '../history/instants.ts';
import { excerpt, parseJson, storedValue, valueProblem } from '../history/values.ts';
import type { Entry, Parcel } from './entries.ts';

function eventEntry(gateway: string, record: EventRecord, seq: number, time: number): Entry {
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

/** Reads the records of one gateway's message. */
class RecordReader {
  readonly #gateway: string;
  readonly #clockOffset: number;
  readonly #now: number;
  /** A message repeats few names, so each is checked once. */
  readonly #devices = new Map<unknown, string>();
  readonly #metrics = new Set<unknown>();

  constructor(gateway: string, clockOffset: number, now: number) {
    this.#gateway = gateway;
    this.#clockOffset = clockOffset;
    this.#now = now;
  }

  read(record: unknown, seq: number): Entry {
    const entry = Array.isArray(record) ? this.#reading(record, seq) : this.#event(record, seq);
    if (typeof entry !== 'string') return entry;
    const device = this.#device(Array.isArray(record) ? record[1] : (record as { device?: unknown } | null)?.device);
    const raw = excerpt([record]).slice(1, -1);
    return { type: 'set-aside', seq, time: this.#now, gateway: this.#gateway, device, reason: entry, raw };
  }

  #device(name: unknown): string | undefined {
    const known = this.#devices.get(name);
    if (known || typeof name !== 'string' || !NAME.test(name)) return known;
    return this.#devices.set(name, deviceId(this.#gateway, name)).get(name);
  }

  #reading([given, name, metric, value, own]: unknown[], seq: number): Entry | string {
    const device = this.#device(name);
    if (!device) return `a device name ${NAME_RULE}`;
    if (!this.#metrics.has(metric)) {
      if (!isMetricName(metric)) return METRIC_RULE;
      this.#metrics.add(metric);
    }
    if (typeof given !== 'number') return 'a time must be milliseconds since 1970';
    const heardAt = Math.round(given + this.#clockOffset);
    const time = typeof own === 'number' ? Math.round(own) : heardAt;
    const checked = checkReadingTime(time, this.#now);
    if ('reason' in checked) return checked.reason;
    const problem = valueProblem(value);
    if (problem) return problem;
    const seenAt = Math.min(Math.max(0, heardAt), this.#now);
    return {
      type: 'reading',
      seq,
      time,
      device,
      metric: metric as string,
      value: storedValue(value),
      series: 0,
      ord: seq % ORD_RANGE,
      seenAt,
    };
  }

  #event(record: unknown, seq: number): Entry | string {
    const parsed = eventRecordSchema.safeParse(record);
    if (!parsed.success) return firstIssue(parsed.error);
    // What became of a command or a device matters even when the gateway's clock was wrong.
    const time = Math.min(Math.max(0, Math.round(parsed.data.time + this.#clockOffset)), this.#now);
    return eventEntry(this.#gateway, parsed.data, seq, time);
  }
}

/** Gives the reason instead if the message as a whole cannot be read. */
export function readRecordsMessage(gateway: string, payload: string, now: number): Parcel | string {
  let json: unknown;
  try {
    json = parseJson(payload);
  } catch (error) {
    return `not JSON: ${messageOf(error)}`;
  }
  const parsed = recordsMessageSchema.safeParse(json);
  if (!parsed.success) return firstIssue(parsed.error);
  const { stream, seq, clockOffset, records } = parsed.data;
  const reader = new RecordReader(gateway, clockOffset, now);
  return {
    origin: { gateway, stream, range: [seq, seq + records.length - 1] },
    entries: records.map((record, index) => reader.read(record, seq + index)),
  };
}
