import { ConfigError } from '../config-error.ts';
import { dbcKeys } from '../dbc/keys.ts';
import type { Answer, BusLink, Device } from '../driver.ts';
import { refusal } from '../faults.ts';
import { type Request, unnamedFrames } from '../mapping/carrier.ts';
import { DescribedDevice } from '../mapping/described-device.ts';
import { canDescriptionKeys, canId, EXTENDED, hasOwnLayout, type Payload } from '../mapping/description.ts';
import type { OptionsOf } from '../options.ts';
import { DbcListeners } from './dbc-listeners.ts';
import { type CanFrame, FD_LENGTHS } from './frame.ts';
import { Stamps } from './stamps.ts';

export const canDeviceKeys = { ...canDescriptionKeys, ...dbcKeys };
export type CanDeviceOptions = OptionsOf<typeof canDeviceKeys>;
type CanDevice<Message> = Device<Message, CanDeviceOptions>;

/** A frame from the bus. `time` is its stamp in milliseconds, on whatever clock made it. */
export interface Received extends CanFrame {
  type: 'frame';
  time?: number;
}

/** What is awaited once a frame is out. */
export interface Reply {
  timeout?: number;
  retries?: number;
  take(frame: Received): Answer<unknown>;
}

export type Transmit<Message> = (
  requester: Device<Message, unknown>,
  frame: CanFrame,
  acknowledge: () => void,
  reply?: Reply,
) => Promise<unknown>;

/** For a poll or command that edge.yaml spells out. */
export function checkCanPayload({ bytes, id }: Payload, lengths = FD_LENGTHS): void {
  if (id === undefined) throw refusal('a poll or command on CAN needs an id');
  const longer = lengths.slice(9).join(', ');
  if (!lengths.includes(bytes.length))
    throw refusal(`a CAN frame holds 8 bytes${longer && `, or with CAN FD ${longer}`}, not ${bytes.length}`);
}

export function frameOf({ bytes, id = 0 }: Payload): CanFrame {
  const fd = bytes.length > 8 ? 'plain' : undefined;
  return { id: id % EXTENDED, extended: id >= EXTENDED, remote: false, data: bytes, fd };
}

export function requireMessages({ name, options }: Device<unknown, CanDeviceOptions>): void {
  if (hasOwnLayout(options)) throw new Error(`${name}: on CAN, metrics stand under messages, each with its id`);
}

/** The devices behind an adapter that hands over each frame as it comes. The first stands for the adapter. */
export class CanBus<Message> {
  readonly #link: BusLink<Message, unknown, CanDeviceOptions>;
  readonly #transmit: Transmit<Message>;
  readonly #files: DbcListeners;
  readonly #described: DescribedDevice<Message>[] = [];
  readonly #stamps = new Stamps();

  constructor(link: BusLink<Message, unknown, CanDeviceOptions>, transmit: Transmit<Message>) {
    this.#link = link;
    this.#transmit = transmit;
    this.#files = new DbcListeners(link.devices[0]);
    for (const device of link.devices) this.#attach(device);
  }

  /** Refuses any device that could send. */
  keepSilent(cause: string): void {
    for (const { name, options } of this.#link.devices) {
      const key = (['send', 'commands', 'poll', 'onOpen'] as const).find(
        (each) => Object.keys(options[each] ?? {}).length,
      );
      if (key) throw new ConfigError([key], `nothing can be sent with ${cause}`, name);
    }
  }

  hear(frame: Received): void {
    const inFile = this.#files.hear(frame, this.#date(frame));
    const payload = { bytes: frame.data, id: canId(frame) };
    const described = frame.remote ? undefined : this.#described.find((each) => each.hear(payload));
    described?.device.heard();
    if (!inFile && !described) this.#link.unmatched();
  }

  /** Gives its readings the frame's time, and a way to ask when that was. */
  #date({ time }: Received): () => number {
    const dated = this.#link.date((now) => (time === undefined ? 0 : this.#stamps.delayOf(time, now)));
    return () => (this.#link.replaying ? (time ?? 0) : dated);
  }

  #attach(device: CanDevice<Message>): void {
    const { messages, errors } = device.options;
    requireMessages(device);
    const described = new DescribedDevice(device, {
      check: checkCanPayload,
      ask: (request) => this.#ask(device, request),
      longest: unnamedFrames(64),
      replyKeys: ['id'],
    });
    if (messages.length + errors.length > 0) this.#described.push(described);
    this.#files.add(device, {
      fd: true,
      send: (frame, acknowledge) => this.#transmit(device, frame, acknowledge) as Promise<object>,
    });
  }

  #ask(device: CanDevice<Message>, { payload, take, timeout, retries, kind, acknowledge }: Request): Promise<unknown> {
    const reply: Reply | undefined = take && {
      timeout,
      retries: kind === 'poll' ? undefined : (retries ?? 0),
      take: (frame) => {
        const when = this.#date(frame);
        const answer = frame.remote ? undefined : take({ bytes: frame.data, id: canId(frame) });
        if (!answer) return undefined;
        device.heard();
        this.#files.hear(frame, when);
        return answer;
      },
    };
    return this.#transmit(device, frameOf(payload), acknowledge, reply);
  }
}
