import { toHex, toText } from '../bytes.ts';
import type { Answer, Device, Params } from '../driver.ts';
import { type ByteOrder, paramsSchema } from '../options.ts';
import { canId, type Description, type MessageLayout, type Payload } from './description.ts';
import { Interpreter, type Meaning } from './interpreter.ts';
import { compileTemplate, jsonSchemaOf } from './template.ts';

/** Something to say to a device. */
export interface Request {
  payload: Payload;
  /** Sees each payload that comes back; left out if no reply is expected. */
  take?(reply: Payload): Answer<unknown>;
  timeout?: number;
  /** Undefined leaves it to the driver. */
  retries?: number;
  kind: 'poll' | 'command';
  acknowledge(): void;
}

/** How one family of devices carries requests. */
export interface Carrier {
  ask(request: Request): Promise<unknown>;
  /** Throws if the payload cannot be framed. */
  check(payload: Payload): void;
  byteOrder?: ByteOrder;
  /** Whether a command waits for a reply unless edge.yaml says otherwise. */
  replies?: boolean;
  /** Given where only the device being asked can speak: any frame then ends a poll, and this hears of a strange one. */
  onStrangeReply?(): void;
  /** Where other devices speak too: the keys of which a `reply` needs one, so as not to take their frames. */
  replyKeys?: (keyof MessageLayout)[];
  /** Parameters that every command takes besides its own. */
  params?: Record<string, Record<string, unknown>>;
}

/** The result of a command whose device says nothing back. */
export const UNCONFIRMED = { confirmed: false };

/** Gives a device the readings, errors, polls and commands that edge.yaml describes. */
export class DescribedDevice<Message> {
  readonly device: Device<Message, Description>;
  readonly #carrier: Carrier;
  readonly #interpreter: Interpreter;

  constructor(device: Device<Message, Description>, carrier: Carrier) {
    this.device = device;
    this.#carrier = carrier;
    this.#interpreter = new Interpreter(device.options, carrier.byteOrder ?? 'big');
    for (const layout of this.#interpreter.layouts) this.#announceUnits(layout);
    for (const poll of device.options.poll) this.#addPoll(poll);
    for (const [name, command] of Object.entries(device.options.commands)) this.#addCommand(name, command);
  }

  /** Records what a payload means, and says whether it meant anything. */
  hear(payload: Payload): boolean {
    const error = this.#interpreter.errorIn(payload);
    return this.#record(error ? { values: [], faults: [error] } : this.#interpreter.read(payload));
  }

  /** Sends a command, and gives its result. An error code in reply fails it. */
  send(
    payload: Payload,
    reply: boolean | MessageLayout,
    acknowledge: () => void,
    limits: Pick<Request, 'timeout' | 'retries'> = {},
  ): Promise<unknown> {
    this.#carrier.check(payload);
    const take = (heard: Payload): Answer<unknown> => {
      const error = this.#interpreter.errorIn(heard);
      if (error) return { fail: error };
      const own = this.#interpreter.readAs(reply instanceof Object ? reply : {}, heard);
      if (!own) return undefined;
      const meaning = own.values.length + own.faults.length > 0 ? own : this.#interpreter.read(heard);
      this.#record(meaning);
      const text = /^[ -~]*$/.test(toText(heard.bytes)) ? toText(heard.bytes) : undefined;
      return {
        done: {
          hex: toHex(heard.bytes),
          text,
          values: meaning?.values.length ? Object.fromEntries(meaning.values) : undefined,
        },
      };
    };
    return this.#carrier.ask({ payload, take: reply ? take : undefined, kind: 'command', acknowledge, ...limits });
  }

  #record(meaning: Meaning | undefined): boolean {
    for (const [metric, value] of meaning?.values ?? []) this.device.reading(metric, value);
    for (const fault of meaning?.faults ?? []) this.device.error(fault);
    return meaning !== undefined;
  }

  #announceUnits({ metrics = {} }: MessageLayout): void {
    for (const [metric, { unit }] of Object.entries(metrics)) if (unit) this.device.unit(metric, unit);
  }

  #addPoll(poll: Description['poll'][number]): void {
    const { onStrangeReply } = this.#carrier;
    const payload = { bytes: compileTemplate(`the poll of ${this.device.name}`, poll, 'big')({}), id: canId(poll) };
    this.#carrier.check(payload);
    const take = (reply: Payload): Answer<unknown> => {
      if (this.hear(reply)) return { done: undefined };
      onStrangeReply?.();
      return onStrangeReply && { done: undefined };
    };
    this.device.poll(
      poll.every,
      async () => void (await this.#carrier.ask({ payload, take, kind: 'poll', acknowledge() {} })),
    );
  }

  #addCommand(name: string, command: Description['commands'][string]): void {
    const { description, setting, instructions, timeout, reply = this.#carrier.replies ?? false } = command;
    const fill = compileTemplate(`the command ${name} of ${this.device.name}`, command, this.#interpreter.byteOrder);
    const payloadFor = (params: Params): Payload => ({ bytes: fill(params), id: canId(command) });
    const own = Object.fromEntries(Object.entries(command.params).map(([key, param]) => [key, jsonSchemaOf(param)]));
    const shared = this.#carrier.params ?? {};
    if (Object.keys(own).length === 0) this.#carrier.check(payloadFor({}));
    if (reply instanceof Object) this.#announceUnits(reply);
    const { replyKeys } = this.#carrier;
    if (reply && replyKeys?.every((key) => reply === true || reply[key] === undefined)) {
      throw new Error(
        `the reply to ${name} of ${this.device.name} needs ${replyKeys.join(' or ')}: others speak on this line too`,
      );
    }
    this.device.command(name, {
      description,
      params: paramsSchema({ ...own, ...shared }, Object.keys(shared)),
      setting,
      instructions,
      duration: timeout && timeout > 2000 ? timeout / 1000 : undefined,
      run: async (params, acknowledge) => {
        const retries = (shared.retries && (params.retries as number | undefined)) ?? command.retries;
        return this.send(payloadFor(params), reply, acknowledge, { timeout, retries });
      },
    });
  }
}

/** For a line without acknowledgements: a poll may be repeated, a command only if edge.yaml allows it. */
export async function askPlainly<Message>(
  device: Device<Message, Description>,
  { take, timeout, retries, kind }: Request,
  frame: Uint8Array,
  payloadOf: (message: Message) => Payload | undefined,
  onTaken: (message: Message) => void = () => {},
): Promise<unknown> {
  const answer = (message: Message): Answer<unknown> => {
    const payload = payloadOf(message);
    const meant = payload && take?.(payload);
    if (meant) onTaken(message);
    return meant;
  };
  const result = await device.exchange({
    send: frame,
    answer: take && answer,
    anonymous: true,
    timeout,
    retries: kind === 'poll' ? undefined : (retries ?? 0),
  });
  return take ? result : UNCONFIRMED;
}
