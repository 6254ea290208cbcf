import { NO_BYTES } from '../bytes.ts';
import { type CanFrame, idInHex, MAX_STANDARD_ID } from '../can/frame.ts';
import { ConfigError, under } from '../config-error.ts';
import type { Device } from '../driver.ts';
import { NULL_ADDRESS, sourceOf } from '../j1939/identifier.ts';
import { scaled } from '../mapping/numbers.ts';
import { paramsSchema } from '../options.ts';
import { hint } from '../suggest.ts';
import { bytesNeeded } from './bits.ts';
import type { DbcMessage, Signal } from './database.ts';
import { isJ1939 } from './dbc-device.ts';
import { encodeMessage, isNeeded, limitsOf, namedValues } from './encode.ts';
import type { DbcOptions, Sent } from './keys.ts';

/** How a device's frames get onto the bus. */
export interface Sender {
  fd: boolean;
  /** Gives what is known of the frame's fate. */
  send(frame: CanFrame, acknowledge: () => void): Promise<object>;
}

/** With the units, they have to fit the record that announces the device. */
const MAX_SCHEMAS_LENGTH = 120_000;

function schemaOf(signal: Signal, j1939: boolean): Record<string, unknown> {
  const { type, scale, offset, unit, startValue } = signal;
  const [minimum, maximum] = limitsOf(signal);
  const whole = type !== 'float' && Number.isInteger(scale) && Number.isInteger(offset);
  const number = { type: whole ? 'integer' : 'number', minimum, maximum };
  const preset = !j1939 && !isNeeded(signal, j1939) && `${scaled(startValue ?? 0, signal)} if left out`;
  const title = [unit && `(${unit})`, preset].filter(Boolean).join(' ') || undefined;
  const names = [...namedValues(signal).keys()];
  if (names.length === 0) return { ...number, title };
  const description = `one of ${names.join(', ')}, or a ${whole ? 'whole ' : ''}number from ${minimum} to ${maximum}`;
  return { anyOf: [number, { enum: names }], title, description };
}

function paramsOf({ signals }: DbcMessage, j1939: boolean): Record<string, unknown> {
  const optional = signals.filter((signal) => signal.multiplexed || !isNeeded(signal, j1939));
  return paramsSchema(
    Object.fromEntries(signals.map((signal) => [signal.name, schemaOf(signal, j1939)])),
    optional.map(({ name }) => name),
  );
}

function obstacle(
  message: DbcMessage,
  { id = message.id, remote }: Sent,
  j1939: boolean,
  fd: boolean,
): string | undefined {
  const { length, signals, extended } = message;
  if (!extended && id > MAX_STANDARD_ID) return 'is a standard frame, whose id has 11 bits';
  if (j1939 && sourceOf(id) >= NULL_ADDRESS)
    return `has no source address in its id 0x${idInHex({ id, extended })}; give an id that ends in the gateway's`;
  if (j1939 && length > 8) return 'needs a J1939 transfer, and those are only received';
  if (length > 64) return 'is longer than any frame';
  if (remote) return message.fd && 'is CAN FD, which has no remote frames';
  if (message.fd && !fd) return 'is CAN FD, which this adapter cannot send';
  const outside = signals.find((signal) => bytesNeeded(signal) > length);
  if (outside) return `is too short for its signal ${outside.name}`;
  const twice = signals.find(({ name }, index) => signals.findIndex((other) => other.name === name) < index);
  if (twice) return `has two signals named ${twice.name}`;
  const text = signals.find(({ type }) => type === 'text');
  return text && `has the text ${text.name}, and only numbers can be sent`;
}

/** Gives the length of its schema. */
function addCommand(device: Device<unknown, DbcOptions>, keys: Sent, sender: Sender): number {
  const { messages = [] } = device.options.dbc ?? {};
  const message = messages.find(({ name }) => name === keys.message);
  const names = messages.map(({ name }) => name);
  if (!message) throw new Error(`the DBC file has no message ${keys.message}${hint(keys.message, names)}`);
  const j1939 = isJ1939(message, device.options);
  const problem = obstacle(message, keys, j1939, sender.fd);
  if (problem) throw new Error(`${message.name} ${problem}`);

  const { name = message.name, id = message.id, remote = false, every } = keys;
  const { extended, fd, length } = message;
  const request = { id, extended, remote, data: NO_BYTES, length };
  const params = remote ? paramsSchema({}) : paramsOf(message, j1939);
  device.command(name, {
    description: `${remote ? 'Ask for' : 'Send'} ${message.name} (0x${idInHex(request)})`,
    params,
    async run(given, acknowledge) {
      const frame = remote ? request : { id, extended, remote, fd, data: encodeMessage(message, given, j1939) };
      return { ...(await sender.send(frame, acknowledge)), id, data: frame.data };
    },
  });
  if (every) device.poll(every, async () => void (await sender.send(request, () => {})));
  return JSON.stringify(params).length;
}

/** Makes a command of each message that the device lists under `send`. */
export function addDbcCommands(device: Device<unknown, DbcOptions>, sender: Sender): void {
  let length = 0;
  for (const [index, keys] of (device.options.send ?? []).entries()) {
    length += under(['send', index], () => addCommand(device, keys, sender));
    if (length > MAX_SCHEMAS_LENGTH)
      throw new ConfigError(
        ['send', index],
        'these messages have too many signals and values for one device; give it a second entry',
      );
  }
}
