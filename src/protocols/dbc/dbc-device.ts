import type { CanFrame } from '../can/frame.ts';
import { ConfigError } from '../config-error.ts';
import type { Device } from '../driver.ts';
import { fault } from '../faults.ts';
import { DM1, DM1_BYTES, faultsInDm1 } from '../j1939/dm1.ts';
import { isProprietary, likeliest, NULL_ADDRESS, pgnOf, sourceOf } from '../j1939/identifier.ts';
import { canId } from '../mapping/description.ts';
import { Teller } from '../mapping/meaning.ts';
import { chooseSignals } from './choice.ts';
import type { DbcMessage, Signal } from './database.ts';
import type { DbcOptions } from './keys.ts';
import { MessageReader } from './message-reader.ts';

/** `passed` is a message of the file of which no signal was chosen. */
export type Use = 'read' | 'passed' | undefined;

interface Entry {
  id: number;
  message: DbcMessage;
  chosen: Signal[];
  /** For each sender, made at its first frame: of a large file, a bus uses little. */
  readers?: Map<number | undefined, MessageReader>;
}

/** Leaves room for commands in the record that announces a device. Further units go when their message first comes. */
const FIRST_UNITS_LENGTH = 100_000;

export const isJ1939 = (message: DbcMessage, { j1939 }: DbcOptions): boolean =>
  message.extended && (j1939 ?? message.j1939);

/** Gives a device the readings of its DBC file and, where it speaks J1939, its faults. */
export class DbcDevice {
  readonly device: Device<unknown, DbcOptions>;
  readonly j1939: boolean;
  readonly #byId = new Map<number | undefined, Entry[]>();
  readonly #byPgn = new Map<number, Entry[]>();
  readonly #spns = new Map<number | undefined, string>();
  readonly #teller: Teller;
  /** The file describes one sender, so `sourceAddress` says where that is on this bus. */
  readonly #isMoved: boolean;

  constructor(device: Device<unknown, DbcOptions>) {
    const { options } = device;
    const { dbc = { messages: [] }, signals, sourceAddress } = options;
    const choice = chooseSignals(dbc, signals);
    this.device = device;
    this.#teller = new Teller(device);
    for (const message of dbc.messages) {
      const entry = { id: message.id, message, chosen: message.signals.filter((signal) => choice.has(signal)) };
      const [index, key] = isJ1939(message, options) ? [this.#byPgn, pgnOf(message.id)] : [this.#byId, canId(message)];
      if (!index.get(key as number)?.push(entry)) index.set(key as number, [entry]);
      for (const { spn, name } of message.signals) if (spn) this.#spns.set(spn, name);
    }
    this.j1939 = options.j1939 ?? this.#byPgn.size > 0;
    if (sourceAddress !== undefined && !this.j1939) throw new ConfigError(['sourceAddress'], 'needs j1939: true');
    const senders = new Set([...this.#byPgn.values()].flat().map(({ id }) => sourceOf(id)));
    this.#isMoved = sourceAddress !== undefined && senders.size === 1;
    let length = 0;
    for (const { metric, unit } of choice) {
      if (unit) length += metric.length + unit.length + 6;
      if (unit && length < FIRST_UNITS_LENGTH) device.unit(metric, unit);
    }
  }

  /** Takes a frame, or a whole J1939 transfer as one. */
  hear(frame: CanFrame): Use {
    const entries = this.#byId.get(canId(frame));
    if (entries) {
      let use: Use = 'passed';
      for (const entry of entries) if (this.#read(entry, frame)) use = 'read';
      return use;
    }
    return this.j1939 && frame.extended ? this.#hearGroup(frame) : undefined;
  }

  #hearGroup(frame: CanFrame): Use {
    const [pgn, source] = [pgnOf(frame.id), sourceOf(frame.id)];
    const { sourceAddress } = this.device.options;
    if ((sourceAddress ?? source) !== source) return undefined;
    let use: Use;
    for (const entry of likeliest(this.#byPgn.get(pgn) ?? [], frame.id)) {
      if (isProprietary(pgn) && !this.#isMoved && ![source, NULL_ADDRESS].includes(sourceOf(entry.id))) continue;
      use ??= 'passed';
      if (this.#read(entry, frame, sourceAddress === undefined ? source : undefined)) use = 'read';
    }
    if (pgn !== DM1 || frame.data.length < DM1_BYTES) return use;
    this.#teller.show(String(source), faultsInDm1(frame.data, source, this.#spns));
    return 'read';
  }

  /** `source` is given where others may send the same message. */
  #read(entry: Entry, { remote, data }: CanFrame, source?: number): boolean {
    if (remote || entry.chosen.length === 0) return false;
    entry.readers ??= new Map();
    let reader = entry.readers.get(source);
    if (!reader) {
      reader = this.#readerOf(entry, source);
      entry.readers.set(source, reader);
    }
    reader.read(data);
    return true;
  }

  #readerOf({ message, chosen, readers }: Entry, source: number | undefined): MessageReader {
    const { device } = this;
    if (readers?.size === 1) {
      const description = `${message.name} comes from the addresses ${[...readers.keys()]} and ${source}, so metrics that both give are numbered, as in Speed-2; sourceAddress gives each a device of its own`;
      device.error(fault('J1939_SEVERAL_SOURCES', description, source));
    }
    return new MessageReader(device, message, chosen, {
      j1939: isJ1939(message, device.options),
      valueTables: device.options.valueTables ?? true,
      sender: source?.toString(),
    });
  }
}
