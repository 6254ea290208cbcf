// From a command's name and parameters to the message for its firmware.
import { UserError } from '../../../base/errors.ts';
import type { Params } from '../../command-params.ts';
import type { Format } from '../../formats.ts';
import { type Capability, capabilitySchema } from '../../records.ts';
import { FIRMWARE } from '../registry.ts';
import { type Commands, type Control, type Destination, paramsSchema, type Request, type SetValue } from './control.ts';

export type Controls = Record<string, Control>;

const MAX_TOPIC_BYTES = 512;
const SWITCH_WORDS = ['0', '1', 'false', 'true', 'off', 'on'];
/** A device that keeps its step in 32 bits announces 0.1 as 0.100000001. */
const STEP_TOLERANCE = 0.01;

export const commandsOf = (format: Format): Commands | undefined =>
  format === 'wireloom' ? undefined : FIRMWARE[format].commands;

const announcedFor = (announced: Controls, metric: string): Control | undefined =>
  Object.hasOwn(announced, metric) ? announced[metric] : undefined;

/** Those that the device has announced, and those of its metrics that their names show to be settable. */
export function controlsOf(format: Format, announced: Controls, metrics: string[]): Controls {
  const setterOf = commandsOf(format)?.setterOf;
  if (!setterOf) return {};
  const all = [...new Set([...metrics, ...Object.keys(announced)])].sort();
  return Object.fromEntries(
    all.flatMap((metric) => {
      const setter = setterOf(metric, announcedFor(announced, metric));
      return setter ? [[metric, setter.control]] : [];
    }),
  );
}

/** `metrics` are offered as the choices of `set`. */
export function capabilitiesOf(format: Format, metrics: string[] = []): Capability[] {
  const { setterOf, raw } = commandsOf(format) ?? {};
  const metric = { type: 'string', ...(metrics.length > 0 && { enum: metrics }) };
  const value = { type: ['number', 'boolean', 'string'], description: "as the device's controls say" };
  const set = { description: 'Set a metric', params: paramsSchema({ metric, value }, 'metric', 'value') };
  return [setterOf && { name: 'set', ...set }, raw && { name: 'raw', ...raw }].flatMap((offered) =>
    offered ? capabilitySchema.parse(offered) : [],
  );
}

function checkNumber({ min = -Infinity, max = Infinity, step }: Control, value: unknown): string | undefined {
  if (typeof value !== 'number') return 'a number';
  if (value < min || value > max)
    return min === -Infinity ? `at most ${max}` : max === Infinity ? `at least ${min}` : `from ${min} to ${max}`;
  const isOnStep = (start: number, size: number): boolean =>
    Math.abs((value - start) / size - Math.round((value - start) / size)) <= STEP_TOLERANCE;
  if (!step || isOnStep(0, step) || isOnStep(min, step)) return undefined;
  return step === 1 ? 'a whole number' : `in steps of ${step}`;
}

function checkValue(metric: string, control: Control, given: SetValue): SetValue {
  const refuse = (wanted: string): never => {
    throw new UserError(`value must be ${wanted} for ${metric}`);
  };
  if (control.type === 'switch') {
    const place = SWITCH_WORDS.indexOf(String(given).toLowerCase());
    return place < 0 ? refuse('1 or 0') : place % 2;
  }
  if (control.type === 'number') {
    const wanted = checkNumber(control, given);
    return wanted ? refuse(wanted) : given;
  }
  const { choices = [given] } = control;
  return choices.find((choice) => String(choice) === String(given)) ?? refuse(`one of ${choices.join(', ')}`);
}

export interface FirmwareDevice {
  format: Format;
  controls: Controls;
}

function setRequest({ format, controls }: FirmwareDevice, params: Params, to: Destination): Request & Timed {
  const { metric, value } = params as { metric: string; value: SetValue };
  const setter = commandsOf(format)?.setterOf?.(metric, announcedFor(controls, metric));
  if (!setter) {
    const known = Object.keys(controls).sort().slice(0, 50).join(', ');
    const advice = known ? `the device has announced ${known}` : "see the device's controls, or use the command raw";
    throw new UserError(`metric ${JSON.stringify(metric.slice(0, 128))} cannot be set; ${advice}`);
  }
  return { ...setter.request(checkValue(metric, setter.control, value), to), duration: setter.control.duration };
}

type Timed = Pick<Control, 'duration'>;

/** For parameters that fit their capability. Throws a `UserError` if the device cannot take them. */
export function requestFor(device: FirmwareDevice, name: string, params: Params, to: Destination): Request & Timed {
  const request = name === 'set' ? setRequest(device, params, to) : commandsOf(device.format)?.raw.request(params, to);
  if (!request) throw new UserError(`the format ${device.format} takes no commands`);
  // A broker cuts off whoever publishes to such a topic.
  if (/[+#\p{Cc}\p{Cs}\p{NChar}]/u.test(request.topic) || request.topic.split('/').length > 32)
    throw new UserError('the topic must have no + or #, no control character, and at most 32 levels');
  if (Buffer.byteLength(request.topic) > MAX_TOPIC_BYTES)
    throw new UserError(`the topic must have at most ${MAX_TOPIC_BYTES} bytes`);
  return request;
}
