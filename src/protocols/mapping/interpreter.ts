import { ConfigError, under } from '../config-error.ts';
import type { Fault } from '../driver.ts';
import type { Value } from '../expressions/operators.ts';
import { codedFault } from '../faults.ts';
import type { ByteOrder } from '../options.ts';
import { type Description, hasOwnLayout, type MessageLayout, type Payload } from './description.ts';
import type { Meaning } from './meaning.ts';
import { type Context, Message } from './message.ts';
import { Source } from './read-field.ts';

type ErrorKeys = Description['errors'][number];

/** These belong to the device's own message, and none under `messages` takes them over. */
function refuseIdleKeys(description: Description): void {
  const { metrics, format, repeat, fields, messages } = description;
  const isIdle = !(metrics ?? format ?? repeat) && (!fields || messages.length > 0);
  for (const key of ['origin', 'when', 'time', 'frame', 'others'] as const) {
    const isMissed =
      key === 'origin' && description.origin !== 0 && messages.some(({ origin }) => origin === undefined);
    if (description[key] !== undefined && (isIdle || isMissed))
      throw new ConfigError([key], 'has no effect on what stands under messages; give it in each of them');
  }
}

/** Reads payloads as a device's description says. */
export class Interpreter {
  readonly messages: Message[];
  readonly byteOrder: ByteOrder;
  readonly #context: Context;
  readonly #errors: { keys: ErrorKeys; fits: Message; code?: Message }[];
  /** The latest values of the fields with `keep`. */
  readonly #kept = new Map<string, Value>();

  constructor(
    description: Description,
    byteOrder: ByteOrder,
    longest: Context['longest'] = () => Number.POSITIVE_INFINITY,
    metricOf: Context['metricOf'] = (metric) => metric,
  ) {
    refuseIdleKeys(description);
    const { messages, errors, separator = ',' } = description;
    this.byteOrder = description.byteOrder ?? byteOrder;
    this.#context = { byteOrder: this.byteOrder, separator, globals: this.#globalsOf(description), longest, metricOf };
    this.messages = messages.map((keys, index) => under(['messages', index], () => this.compile(keys)));
    if (hasOwnLayout(description)) this.messages.push(this.compile(description));
    this.#errors = errors.map((keys, index) => under(['errors', index], () => this.#compileError(keys)));
  }

  /** Its expressions may also name those of `more`. */
  compile(keys: MessageLayout, more?: Context['globals']): Message {
    const context = this.#context;
    return new Message(keys, more ? { ...context, globals: new Map([...context.globals, ...more]) } : context);
  }

  /** The device's own error, if the payload is one. */
  errorIn(payload: Payload): Fault | undefined {
    if (this.#errors.length === 0) return undefined;
    const source = new Source(payload.bytes);
    const error = this.#errors.find(({ fits }) => fits.read(payload, source));
    if (!error) return undefined;
    const { codes = {}, name, description, code: given } = error.keys;
    const read = given instanceof Object ? error.code?.read(payload, source)?.values[0]?.[1] : given;
    const code = (read as Value) ?? name ?? 'ERROR';
    if (Object.hasOwn(codes, code)) return codedFault(codes, 'ERROR', code);
    return { code, name: name ?? (typeof code === 'number' ? `ERROR_${code}` : code), description };
  }

  /** By the first message that fits. */
  read(payload: Payload, messages: Message[] = this.messages): Meaning | undefined {
    const source = new Source(payload.bytes);
    for (const message of messages) {
      const meaning = message.read(payload, source);
      if (!meaning) continue;
      for (const [name, value] of meaning.kept) this.#kept.set(name, value);
      return meaning;
    }
    return undefined;
  }

  #compileError(keys: ErrorKeys): { keys: ErrorKeys; fits: Message; code?: Message } {
    const { code, frame, length } = keys;
    const fits = this.compile(keys);
    if (!(code instanceof Object)) return { keys, fits };
    try {
      return { keys, fits, code: this.compile({ frame, length, metrics: { code } }) };
    } catch (thrown) {
      throw thrown instanceof ConfigError ? new ConfigError(thrown.path.slice(1), thrown.message) : thrown;
    }
  }

  #globalsOf(description: Description): Context['globals'] {
    const { constants, address, messages } = description;
    const globals = new Map<string, () => Value>();
    for (const [name, value] of Object.entries({ ...(address !== undefined && { address }), ...constants }))
      globals.set(name, () => value);
    for (const { fields, metrics } of [description, ...messages]) {
      for (const [name, { keep }] of Object.entries({ ...fields, ...metrics }))
        if (keep) globals.set(name, () => this.#kept.get(name));
    }
    return globals;
  }
}
