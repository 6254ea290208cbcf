import { checkReadingTime } from '../../base/time.ts';
import {
  type Announcement,
  checkCount,
  type FirmwareItem,
  FormatError,
  LONGEST_GIVEN_METRIC,
  routine,
  type Sample,
  type Value,
} from '../../contract/firmware/firmware.ts';
import { FIRMWARE } from '../../contract/firmware/registry.ts';
import { type FirmwareFormat, isHubFormat } from '../../contract/formats.ts';
import { excerpt } from '../../contract/json.ts';
import { deviceId, isMetricName } from '../../contract/names.ts';
import { topicPrefix } from '../../contract/topics.ts';
import { storedValue, valueProblem } from '../../contract/values.ts';
import { fitDeviceName, fitLabel, fitMessageId, fitMetric } from '../../devices/fitted-names.ts';
import type { Clock } from '../../platform/clock.ts';
import { firstOrd } from '../../storage/read/stored-near.ts';
import { ORD_RANGE } from '../../storage/reading.ts';
import { named } from '../../storage/series.ts';
import type { Batch, EventOf } from '../batch.ts';
import { MAX_TOPIC_LENGTH, type Message } from '../message.ts';

const MAX_UNIT_LENGTH = 64;
const METRIC_RULE = `a metric name must be 1 to ${LONGEST_GIVEN_METRIC} characters, none of them a control character`;

type Subject = EventOf<'firmware'>;

/** Checks what a format has found in one message, and adds it to a batch. */
class ItemReader {
  readonly #batch: Batch;
  readonly #message: Message;
  readonly #text: string;
  readonly #format: FirmwareFormat;
  readonly #hub: string | undefined;
  readonly #horizon: number;
  readonly #present: number;
  /** By the hub's name for them; the sender itself has none. */
  readonly #subjects = new Map<string | undefined, Subject>();
  /** All that is refused of one subject shares a row. */
  readonly #refused = new Map<Subject, EventOf<'set-aside'> & { count: number; first: string; lastPart?: string }>();
  /** By their places in a sample, metrics that need no fitting. */
  readonly #fitting: string[] = [];
  #values = 0;
  #ord: number;

  constructor(batch: Batch, message: Message, format: FirmwareFormat, text: string, clock: Clock) {
    this.#present = Math.max(message.receivedAt, clock.present());
    this.#batch = batch;
    this.#message = message;
    this.#ord = message.ord;
    this.#text = text;
    this.#format = format;
    this.#hub = isHubFormat(format) ? message.sender : undefined;
    this.#horizon = Math.max(message.receivedAt, clock.horizon());
  }

  readAll(): void {
    const { topic = '', sender, precision, receivedAt } = this.#message;
    const rest = topic.slice(topicPrefix(this.#hub ? 'gateway' : 'device', sender, this.#format).length + 1);
    const [firmware, sent] = [FIRMWARE[this.#format], { topic: rest, text: this.#text, now: this.#present, precision }];
    const isEmpty = this.#text === '';
    for (const item of isEmpty
      ? routine('an empty message, which is how a retained one is cleared')
      : firmware.read(sent))
      this.#read(item);
    if (this.#values === 0) this.#refuse({}, 'it holds no value');
    if (isEmpty || !firmware.commands?.setterOf) return;
    this.#batch.heard ??= [];
    this.#batch.heard.push({ sender, format: this.#format, time: receivedAt, sent });
  }

  #read(item: FirmwareItem): void {
    const { seq, receivedAt: time, sender, topic } = this.#message;
    this.#values += (item.type === 'sample' && item.values.length) || 1;
    checkCount(this.#values);
    if (item.type === 'sample') this.#sample(item);
    else if (item.type === 'refusal') this.#refuse(item, item.reason);
    else if (item.type === 'announcement') this.#announce(this.#subject(item.device), item);
    else if (item.type === 'routine') {
      const from = this.#hub ? { gateway: sender } : { device: sender };
      const { reason } = item;
      this.#batch.events.push({ type: 'routine', seq, time, ...from, topic, reason, raw: excerpt(this.#text) });
    } else {
      this.#subject(item.device).present = item.online;
      if (item.online && !this.#hub)
        this.#batch.events.push({
          type: 'counters',
          seq,
          time,
          subject: sender,
          device: sender,
          counts: {},
          seen: true,
        });
    }
  }

  #subject(name: string | undefined): Subject {
    const known = this.#subjects.get(name);
    if (known) return known;
    const { seq, receivedAt: time, sender } = this.#message;
    const subject: Subject = { type: 'firmware', seq, time, format: this.#format, gateway: this.#hub };
    if (!this.#hub) subject.device = sender;
    else if (name !== undefined) {
      this.#subject(undefined);
      const fitted = fitDeviceName(name);
      subject.device = deviceId(sender, fitted);
      if (fitted !== name) subject.label = fitLabel(name);
      if (fitted !== name && FIRMWARE[this.#format].commands) subject.address = name.slice(0, MAX_TOPIC_LENGTH);
    }
    this.#subjects.set(name, subject);
    this.#batch.events.push(subject);
    return subject;
  }

  #announce(subject: Subject, { units = [], controls = [], address, optimistic }: Announcement): void {
    for (const [metric, unit] of units) this.#unit(subject, fitMetric(metric), unit);
    for (const [metric, control] of controls)
      if (isMetricName(metric)) subject.controls = (subject.controls ?? new Map()).set(metric, control);
    subject.address ??= address;
    subject.optimistic ??= optimistic;
  }

  #unit(subject: Subject, metric: string | undefined, unit: string | undefined): void {
    if (!metric || !unit || unit.length > MAX_UNIT_LENGTH) return;
    subject.units = (subject.units ?? new Map()).set(metric, unit);
  }

  #sample(sample: FirmwareItem & Sample): void {
    const { seq, receivedAt } = this.#message;
    const subject = this.#subject(sample.device);
    const device = subject.device as string;
    const when = checkReadingTime(sample.time ?? receivedAt + (sample.msAfterArrival ?? 0), this.#horizon);
    const messageId = sample.id ? { device, id: fitMessageId(sample.id) } : undefined;
    const { nanos, timing, echo, uptime } = sample;
    const isKnownByTime = !messageId && (sample.time !== undefined || echo);
    const own = isKnownByTime ? { nanos, timing, echo, uptime } : undefined;
    if ('reason' in when || sample.values.length === 0) {
      this.#refuse(sample, 'reason' in when ? when.reason : 'it holds no value');
      return;
    }
    const { readings } = this.#batch;
    for (let n = 0; n < sample.values.length; n++) {
      const item = sample.values[n] as Value;
      const { 0: given, 1: value, 2: unit, 3: place } = item;
      // A message's samples mostly have the same metrics in the same order.
      const metric = given === this.#fitting[n] ? given : fitMetric(given);
      const problem = metric && valueProblem(value);
      if (!metric || problem) {
        this.#refuse(sample, problem ? `${metric}: ${problem}` : METRIC_RULE);
        continue;
      }
      if (metric === given) this.#fitting[n] = given;
      this.#unit(subject, metric, unit);
      const byPlace = place && fitMetric(place.metric);
      if (byPlace) subject.places = (subject.places ?? new Map()).set(metric, { ...place, metric: byPlace });
      const ord = own ? firstOrd(own) : this.#ord++ % ORD_RANGE;
      readings.addNamed(
        readings.names.push(named(device, metric)) - 1,
        when.time,
        storedValue(value),
        ord,
        receivedAt,
        seq,
      );
      readings.identifyLast(messageId, own);
    }
  }

  #refuse({ device: name, part }: Pick<FirmwareItem, 'device' | 'part'>, reason: string): void {
    const subject = this.#subject(name);
    const row = this.#refused.get(subject);
    if (row) {
      row.reason = `${row.first} (and ${row.count++} more)`;
      if (part !== row.lastPart) row.raw += `\n${part}`;
      row.lastPart = part;
      return;
    }
    const { seq, time, gateway, device, format } = subject;
    const [{ topic }, raw] = [this.#message, part ?? this.#text];
    const first = { type: 'set-aside', seq, time, gateway, device, format, topic, reason, raw } as const;
    const made = { ...first, count: 1, first: reason, lastPart: part };
    this.#refused.set(subject, made);
    this.#batch.events.push(made);
  }
}

/** Throws a `FormatError` or a `SyntaxError` if the message as a whole is not in its format. */
export function decodeFirmware(
  batch: Batch,
  message: Message,
  format: FirmwareFormat,
  text: string,
  clock: Clock,
): undefined {
  if ((message.topic?.length ?? 0) > MAX_TOPIC_LENGTH)
    throw new FormatError(`its topic is longer than ${MAX_TOPIC_LENGTH} characters`);
  new ItemReader(batch, message, format, text, clock).readAll();
}
