import { toText, view } from '../bytes.ts';
import type { Device, Fault } from '../driver.ts';
import { fault } from '../faults.ts';
import { indicatorOf } from '../j1939/indicators.ts';
import { scaler } from '../mapping/numbers.ts';
import { bytesNeeded, rawReader } from './bits.ts';
import { type DbcMessage, isPresent, type Raw, type Signal } from './database.ts';

type Listener = Pick<Device<unknown>, 'unit' | 'metricOf' | 'reading' | 'error' | 'count'>;

export interface ReadingRules {
  j1939: boolean;
  valueTables: boolean;
  /** Given where several may send the message. */
  sender?: string;
}

interface Compiled {
  signal: Signal;
  /** Settled at its first reading, since a sender may never give one. */
  metric?: string;
  bytes: number;
  read(data: Uint8Array): Raw;
  scale(raw: Raw): number | string;
  labels: Signal['labels'];
  indicator?: ReturnType<typeof indicatorOf>;
}

/** Turns the frames of one message into readings. A fault that its frames go on showing is told when it begins. */
export class MessageReader {
  readonly #device: Listener;
  readonly #message: DbcMessage;
  readonly #signals: Compiled[];
  readonly #multiplexers = new Map<Signal, Compiled>();
  readonly #faulty = new Set<Signal>();
  readonly #sender: string | undefined;
  #toldShort = false;

  constructor(device: Listener, message: DbcMessage, chosen: Signal[], { j1939, valueTables, sender }: ReadingRules) {
    const compile = (signal: Signal): Compiled => ({
      signal,
      bytes: bytesNeeded(signal),
      read: rawReader(signal),
      scale: scaler(signal),
      labels: valueTables ? signal.labels : undefined,
      indicator: j1939 ? indicatorOf(signal) : undefined,
    });
    this.#device = device;
    this.#message = message;
    this.#sender = sender;
    this.#signals = chosen.map(compile);
    for (const { multiplexed } of message.signals)
      if (multiplexed) this.#multiplexers.set(multiplexed.by, compile(multiplexed.by));
    for (const { metric, unit } of chosen) if (unit) device.unit(metric, unit);
  }

  read(data: Uint8Array): void {
    const rawOf = (signal: Signal): Raw | undefined => {
      const { bytes, read } = this.#multiplexers.get(signal) as Compiled;
      if (bytes <= data.length) return read(data);
      this.#missed(signal, data);
      return undefined;
    };
    for (const compiled of this.#signals) {
      const { signal } = compiled;
      if (!isPresent(signal, rawOf)) continue;
      if (signal.type === 'text') this.#readText(compiled, data);
      else if (compiled.bytes > data.length) this.#missed(signal, data);
      else this.#tell(compiled, compiled.read(data));
    }
  }

  #reading(compiled: Compiled, value: number | string): void {
    if (compiled.metric === undefined) {
      const { metric, unit } = compiled.signal;
      compiled.metric = this.#sender === undefined ? metric : this.#device.metricOf(metric, this.#sender);
      if (unit) this.#device.unit(compiled.metric, unit);
    }
    this.#device.reading(compiled.metric, value);
  }

  #tell(compiled: Compiled, raw: Raw): void {
    const { signal, scale, labels, indicator } = compiled;
    const { metric } = signal;
    const meaning = indicator?.(raw);
    const value = labels?.get(raw) ?? scale(raw);
    if (meaning === 'error') this.#begins(signal, fault('J1939_ERROR', `${metric} is marked as faulty by its sender`));
    else if (typeof value === 'number' && !Number.isFinite(value))
      this.#begins(signal, fault('NOT_A_NUMBER', `${metric} was not a finite number`, String(value)));
    else {
      if (this.#faulty.size > 0) this.#faulty.delete(signal);
      if (meaning) this.#device.count('notAvailable');
      else this.#reading(compiled, value);
    }
  }

  /** A text may end before its signal does: with the data, at a star, or where padding begins. */
  #readText(compiled: Compiled, data: Uint8Array): void {
    const { signal, bytes } = compiled;
    const [from, to] = [signal.start >> 3, Math.min(bytes, data.length)];
    const [text = ''] = from < to ? toText(view(data, from, to)).split(/[\0\xff*]/, 1) : [];
    if (text) this.#reading(compiled, text);
    else this.#device.count('notAvailable');
  }

  #begins(signal: Signal, shown: Fault): void {
    if (!this.#faulty.has(signal)) this.#device.error(shown);
    this.#faulty.add(signal);
  }

  #missed({ name }: Signal, data: Uint8Array): void {
    this.#device.count('signalsMissed');
    if (this.#toldShort) return;
    this.#toldShort = true;
    const description = `a frame of ${this.#message.name} has ${data.length} bytes, too few for ${name}`;
    this.#device.error(fault('SHORT_FRAME', description, data.length));
  }
}
