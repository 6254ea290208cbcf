import { z } from 'zod';
import type { GatewayRecord, ReadingRecord } from '../../src/contract/records.ts';
import { tidy } from '../../src/protocols/expressions/operators.ts';
import { metricName } from '../../src/protocols/mapping/rule.ts';
import { duration, interval } from '../../src/protocols/options.ts';
import type { Notes, Recorder } from './recorder.ts';

const HEARTBEAT_MS = 15 * 60_000;
const ANY_CHANGE = { absolute: 0, share: 0 };
/** As many as the backend takes of one device. Any further metric is sent as it comes. */
const MAX_METRICS = 10_000;

const deadband = z.unknown().transform((given, context) => {
  const [, percent] = /^(\d+(?:\.\d+)?) ?%$/.exec(String(given)) ?? [];
  if (percent) return { absolute: 0, share: Number(percent) / 100 };
  if (typeof given === 'number' && given >= 0) return { absolute: given, share: 0 };
  context.addIssue({ code: 'custom', message: 'must be a difference such as 0.5, or a percentage such as 2%' });
  return z.NEVER;
});
const ruleKeys = { deadband: deadband.optional(), heartbeat: interval.optional(), minInterval: duration.optional() };

/** A metric's keys go over the device's; `false` sends all its readings. */
export const reportSchema = z.strictObject({
  ...ruleKeys,
  metrics: z.record(metricName, z.union([z.strictObject(ruleKeys), z.literal(false)])).optional(),
});
export type ReportRules = z.output<typeof reportSchema>;
type Rule = Omit<ReportRules, 'metrics'>;

interface Series {
  rule: Rule;
  sent: ReadingRecord;
  /** A change that came too soon. It goes once the device has said nothing newer for an interval. */
  waiting: ReadingRecord | undefined;
}

function ruleFor({ metrics = {}, ...common }: ReportRules, metric: string): Rule | false {
  const own = Object.hasOwn(metrics, metric) ? metrics[metric] : {};
  return own !== false && { ...common, ...own };
}

function isChange({ rule, sent }: Series, time: number, value: number | string): boolean {
  // A heartbeat alone means: on any change.
  const { deadband = rule.heartbeat ? ANY_CHANGE : undefined, heartbeat = HEARTBEAT_MS } = rule;
  const last = sent[3];
  if (!deadband || time - sent[0] >= heartbeat) return true;
  if (typeof value !== 'number' || typeof last !== 'number') return value !== last;
  const change = Math.abs(value - last);
  const magnitude = Math.max(Math.abs(value), Math.abs(last));
  // Only at the deadband's very edge does a double's noise matter.
  const beyond = change - deadband.absolute - Math.abs(last) * deadband.share;
  if (Math.abs(beyond) > magnitude * 1e-12) return beyond > 0;
  return change > 0 && tidy(change, magnitude) > deadband.absolute + tidy(Math.abs(last) * deadband.share);
}

/** Stands between a link's devices and the spool, and holds back the readings that have not changed enough. */
export class ReportFilter {
  readonly #devices = new Map<string, { rules?: ReportRules; series: Map<string, Series>; times?: Notes['times'] }>();
  /** Those that have had a change waiting since the last `release`. */
  readonly #waiting = new Set<Series>();
  readonly #recorder: Recorder;
  readonly #onHeldBack: (device: string) => void;

  constructor(
    devices: { name: string; report?: ReportRules }[],
    recorder: Recorder,
    onHeldBack: (device: string) => void,
  ) {
    for (const { name, report } of devices) this.#devices.set(name, { rules: report, series: new Map() });
    this.#recorder = recorder;
    this.#onHeldBack = onHeldBack;
  }

  append(record: GatewayRecord): void {
    if (!Array.isArray(record)) this.#recorder.append(record);
    else if (record.length > 4 && this.#isRepeat(record)) this.#onHeldBack(record[1]);
    else this.#sift(record);
  }

  /** Sends the changes that have been a device's last word for an interval, each with its own time. */
  release(now: number): void {
    for (const series of this.#waiting) {
      const { waiting, rule } = series;
      if (waiting && now - waiting[0] >= (rule.minInterval ?? 0)) this.#send(series, waiting);
      if (!series.waiting) this.#waiting.delete(series);
    }
  }

  /** A meter may give its hourly reading, with that hour, in every frame. */
  #isRepeat([, name, metric, value, time]: ReadingRecord): boolean {
    const device = this.#devices.get(name);
    if (time === undefined || !device) return false;
    device.times ??= Object.assign(Object.create(null) as Notes['times'], this.#recorder.recallNote(name, 'times'));
    const last = device.times[metric];
    if (last?.[0] === time && last[1] === value) return true;
    if (last || Object.keys(device.times).length < MAX_METRICS) device.times[metric] = [time, value];
    this.#recorder.note(name, 'times', device.times);
    return false;
  }

  #sift(record: ReadingRecord): void {
    const { 0: time, 1: name, 2: metric, 3: value } = record;
    const device = this.#devices.get(name);
    const series = device?.rules && device.series.get(metric);
    if (!series) {
      const rule = device?.rules && ruleFor(device.rules, metric);
      if (rule && device.series.size < MAX_METRICS)
        device.series.set(metric, { rule, sent: record, waiting: undefined });
      this.#recorder.append(record);
      return;
    }
    const waited = series.waiting !== undefined;
    series.waiting = undefined;
    if (waited) this.#onHeldBack(name);
    if (!isChange(series, time, value)) this.#onHeldBack(name);
    else if (time - series.sent[0] >= (series.rule.minInterval ?? 0)) this.#send(series, record);
    else {
      series.waiting = record;
      if (!waited) this.#waiting.add(series);
    }
  }

  #send(series: Series, record: ReadingRecord): void {
    series.sent = record;
    series.waiting = undefined;
    this.#recorder.append(record);
  }
}
