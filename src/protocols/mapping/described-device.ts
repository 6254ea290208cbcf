import { toHex, toText } from '../bytes.ts';
import { ConfigError, under } from '../config-error.ts';
import type { Answer, Device, Params } from '../driver.ts';
import type { Value } from '../expressions/operators.ts';
import { fault, isTimeout } from '../faults.ts';
import { type ByteOrder, paramsSchema } from '../options.ts';
import { type Carrier, type Request, unnamedFrames } from './carrier.ts';
import { canId, type Description, type MessageLayout, type Payload } from './description.ts';
import { Interpreter } from './interpreter.ts';
import { type Meaning, Teller } from './meaning.ts';
import type { Context, Message } from './message.ts';
import { compileTemplate, noticeable, type Param, schemasOf } from './template.ts';

type RequestKeys = NonNullable<Description['wake']> & { params?: Record<string, Param> };
type CommandKeys = Description['commands'][string];

/** Gives a device the readings, errors, polls and commands that edge.yaml describes. */
export class DescribedDevice<Frame> {
  readonly device: Device<Frame, Description>;
  readonly #carrier: Carrier;
  readonly #longest: Context['longest'];
  readonly #interpreter: Interpreter;
  readonly #teller: Teller;
  readonly #anyReply: Message;
  #wake: Request | undefined;
  #readings = 0;

  constructor(device: Device<Frame, Description>, carrier: Carrier) {
    const { name, options } = device;
    const { byteOrder = 'big', longest = unnamedFrames(Number.POSITIVE_INFINITY) } = carrier;
    this.device = device;
    this.#carrier = carrier;
    this.#longest = longest;
    this.#teller = new Teller(device);
    this.#interpreter = under(
      [],
      () => new Interpreter(options, byteOrder, longest, device.metricOf.bind(device)),
      name,
    );
    this.#anyReply = this.#interpreter.compile({});
    for (const message of this.#interpreter.messages) this.#announceUnits(message);
    const { wake, onOpen, poll, commands } = options;
    if (wake) under(['wake'], () => this.#addWake(wake), name);
    for (const [index, keys] of onOpen.entries()) under(['onOpen', index], () => this.#addGreeting(keys), name);
    for (const [index, keys] of poll.entries()) under(['poll', index], () => this.#addPoll(keys), name);
    for (const [key, keys] of Object.entries(commands))
      under(['commands', key], () => this.#addCommand(key, keys), name);
  }

  /** Records what a payload means, and says whether it meant anything. */
  hear(payload: Payload): boolean {
    const error = this.#interpreter.errorIn(payload);
    if (error) this.device.error(error);
    return error !== undefined || this.#record(this.#interpreter.read(payload));
  }

  /** Sends a command, and gives its result. An error code in reply fails it. */
  send(
    payload: Payload,
    reply: boolean | Message,
    acknowledge: () => void,
    { succeeds, ...limits }: Pick<Request, 'timeout' | 'retries'> & { succeeds?(reply: Payload): boolean } = {},
  ): Promise<unknown> {
    this.#carrier.check(payload);
    const take = (heard: Payload): Answer<unknown> => {
      const error = this.#interpreter.errorIn(heard);
      if (error) return { fail: error };
      const values = this.#takeReply(reply instanceof Object ? reply : this.#anyReply, heard);
      if (!values) return undefined;
      if (succeeds?.(heard) === false)
        return { fail: fault('REFUSED', 'the reply says that it was not done', toHex(heard.bytes)) };
      const text = /^[ -~]*$/.test(toText(heard.bytes)) ? toText(heard.bytes) : undefined;
      return {
        done: { hex: toHex(heard.bytes), text, values: values.length ? Object.fromEntries(values) : undefined },
      };
    };
    return this.#ask({ payload, take: reply ? take : undefined, kind: 'command', acknowledge, ...limits });
  }

  /** Records a payload if it is that reply: by the reply's own metrics, or else by the device's. */
  #takeReply(reply: Message, heard: Payload): [string, unknown][] | undefined {
    const own = this.#interpreter.read(heard, [reply]);
    if (!own) return undefined;
    const meaning = own.values.length + own.faults.length > 0 ? own : this.#interpreter.read(heard);
    if (meaning !== own) this.#record(own);
    this.#record(meaning);
    return meaning?.values.map(([metric, value]) => [metric, value]) ?? [];
  }

  async #ask(request: Request): Promise<unknown> {
    // A device that is awake already may not answer its wake-up.
    if (this.#wake) await this.#carrier.ask(this.#wake).catch((thrown) => isTimeout(thrown) || Promise.reject(thrown));
    return this.#carrier.ask(request);
  }

  #record(meaning: Meaning | undefined): boolean {
    if (meaning) this.#teller.tell(meaning);
    this.#readings += meaning?.values.length ?? 0;
    return meaning !== undefined;
  }

  #announceUnits({ units }: Message): void {
    for (const [metric, unit] of units) this.device.unit(metric, unit);
  }

  #template(what: string, keys: RequestKeys, byteOrder: ByteOrder): (params: Params) => Payload {
    const { name, options } = this.device;
    const fill = compileTemplate(`${what} of ${name}`, keys, byteOrder, options.address);
    const payloadFor = (params: Params): Payload => ({ bytes: fill(params), id: canId(keys), frame: keys.frame });
    under(['frame'], () => this.#longest(keys.frame));
    if (Object.keys(keys.params ?? {}).length === 0)
      under([keys.hex === undefined ? 'text' : 'hex'], () => this.#carrier.check(payloadFor({})));
    return payloadFor;
  }

  #replyOf(reply: boolean | MessageLayout): boolean | Message {
    if (typeof reply === 'boolean') return reply;
    const message = under(['reply'], () => this.#interpreter.compile(reply));
    this.#announceUnits(message);
    return message;
  }

  /** A request that the agent makes by itself. With `true` for a reply, any message of the device is one. */
  #unasked(what: string, keys: RequestKeys, replies: boolean): Request {
    const { onStrangeReply } = this.#carrier;
    const payload = this.#template(what, keys, 'big')({});
    const reply = this.#replyOf(keys.reply ?? replies);
    const take = (heard: Payload): Answer<unknown> => {
      const particular = reply instanceof Object && !this.#interpreter.errorIn(heard);
      if (particular ? this.#takeReply(reply, heard) : this.hear(heard)) return { done: undefined };
      if (particular) return undefined;
      onStrangeReply?.();
      return onStrangeReply && { done: undefined };
    };
    return { payload, take: reply ? take : undefined, timeout: keys.timeout, kind: 'poll', acknowledge() {} };
  }

  #addWake(keys: RequestKeys): void {
    const request = this.#unasked('the wake-up', keys, false);
    // Without a reply to wait for, the timeout is a pause.
    const take = request.take ?? (keys.timeout ? () => undefined : undefined);
    this.#wake = { ...request, take, retries: 0, kind: 'wake' };
  }

  #addGreeting(keys: Description['onOpen'][number]): void {
    const request = this.#unasked('onOpen', keys, false);
    let readings: number | undefined;
    this.device.onOpen(async () => {
      readings = undefined;
      await this.#ask(request);
    });
    if (!keys.again) return;
    this.device.poll(keys.again, async () => {
      const silent = readings === this.#readings;
      readings = this.#readings;
      if (silent) await this.#ask(request);
    });
  }

  #addPoll(keys: Description['poll'][number]): void {
    const request = this.#unasked('the poll', keys, true);
    this.device.poll(keys.every, async () => void (await this.#ask(request)));
  }

  /** Whether a reply passes the command's `succeeds`. */
  #checkOf({ succeeds, reply, params }: CommandKeys): ((reply: Payload, params: Params) => boolean) | undefined {
    if (succeeds === undefined) return undefined;
    if (!(reply instanceof Object)) throw new ConfigError(['succeeds'], 'needs a reply with fields');
    let given: Params = {};
    const read = (name: string) => (): Value => (typeof given[name] === 'string' ? given[name] : Number(given[name]));
    const names = new Map(Object.keys(params).map((name) => [name, read(name)]));
    try {
      const passing = this.#interpreter.compile({ ...reply, when: succeeds }, names);
      return (heard, values) => {
        given = values;
        return this.#interpreter.read(heard, [passing]) !== undefined;
      };
    } catch (thrown) {
      throw thrown instanceof ConfigError ? new ConfigError(['succeeds'], thrown.message) : thrown;
    }
  }

  #addCommand(name: string, keys: CommandKeys): void {
    const { description, setting, instructions, timeout, reply: given = this.#carrier.replies ?? false } = keys;
    const payloadFor = this.#template(`the command ${name}`, keys, this.#interpreter.byteOrder);
    // With a `when`, a reply fits though it has only fields.
    const reply = this.#replyOf(keys.succeeds && given instanceof Object ? { when: '1', ...given } : given);
    const { replyKeys, params: shared = {} } = this.#carrier;
    if (given && replyKeys?.every((key) => given === true || given[key] === undefined)) {
      throw new ConfigError(
        ['reply'],
        `the reply to ${name} of ${this.device.name} needs ${replyKeys.join(' or ')}: others speak on this line too`,
      );
    }
    const check = this.#checkOf(keys);
    this.device.command(name, {
      description,
      params: paramsSchema({ ...schemasOf(keys.params), ...shared }, Object.keys(shared)),
      setting,
      instructions,
      duration: noticeable(timeout),
      run: async (params, acknowledge) => {
        const retries = (shared.retries && (params.retries as number | undefined)) ?? keys.retries;
        return this.send(payloadFor(params), reply, acknowledge, {
          timeout,
          retries,
          succeeds: check && ((heard) => check(heard, params)),
        });
      },
    });
  }
}
