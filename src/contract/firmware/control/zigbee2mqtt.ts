import type { Params } from '../../command-params.ts';
import { storedValue } from '../../values.ts';
import { listOf, onOff, recordIn, recordOf, textOf } from '../payload.ts';
import {
  type Answer,
  announcedChoices,
  announcedRange,
  type Commands,
  type Control,
  type Destination,
  firmwareFault,
  MOVING,
  type Publication,
  paramsSchema,
  type Request,
  refused,
  type SetValue,
} from './control.ts';

/** The bits of an `access` that say that a property is reported, and can be set. */
const STATE_AND_SET = 0b011;
/** The radio has not heard the device answer, which does not say that the device has not heard the radio. */
const UNANSWERED = /ZCL command|Command 0x|Write 0x|timed? ?out/i;
const DEVICE_REFUSES = /Status '/;

function controlOf(expose: Record<string, unknown>): Control | undefined {
  const { type, value_off, value_on } = expose;
  if (type === 'numeric') return announcedRange(expose.value_min, expose.value_max, expose.value_step);
  if (type === 'enum') return announcedChoices(listOf(expose.values));
  if (type !== 'binary') return undefined;
  const { choices = [] } = announcedChoices([value_off, value_on]);
  const [off, on] = [0, 1].map((number) => choices.find((word) => storedValue(onOff(word)) === number));
  return off === undefined || on === undefined ? { type: 'choice', choices } : { type: 'switch', choices: [off, on] };
}

/** A light, a cover or a thermostat lists its features. Those of a composite can only be set together. */
export const controlsIn = (exposes: unknown): [metric: string, control: Control][] =>
  listOf(exposes)
    .map(recordOf)
    .flatMap((parent) =>
      (parent.property ? [parent] : listOf(parent.features).map(recordOf)).flatMap((expose): [string, Control][] => {
        const [property, control] = [textOf(expose.property), controlOf(expose)];
        const isSettable = typeof expose.access === 'number' && (expose.access & STATE_AND_SET) === STATE_AND_SET;
        if (!property || !control || !isSettable) return [];
        return [[property, parent.type === 'cover' ? { ...control, ...MOVING } : control]];
      }),
    );

/** Zigbee2MQTT tells of a failure only in its log, and there without the endpoint that a key may end in. */
function failureIn({ topic, text }: Publication, name: string, keys: string[]): Answer | undefined {
  const { level, message } = topic === 'bridge/logging' ? recordIn(text) : ({} as Params);
  const line =
    (level === 'error' &&
      textOf(message)
        ?.slice(0, 2048)
        .replace(/^z2m: /, '')) ||
    '';
  const key = /^(?:Publish 'set'|No converter available for) '([^']+)'/.exec(line)?.[1];
  const isOwn =
    keys.some((own) => own === key || own.startsWith(`${key}_`)) &&
    [` to '${name}' failed:`, ` on '${name}':`].some((words) => line.includes(words));
  const isLost = [`Entity '${name}' is unknown`, `Cannot publish to unsupported device '${name}'`].includes(line);
  if (!isOwn && !isLost) return undefined;
  if (isOwn && UNANSWERED.test(line) && !DEVICE_REFUSES.test(line))
    return { status: 'unknown', error: firmwareFault('NO_ANSWER', line) };
  // The other keys may have been set.
  return isOwn && keys.length > 1 ? { status: 'unknown', error: firmwareFault('REFUSED', line) } : refused(line);
}

function requestOf(payload: Params, { address }: Destination): Request {
  return {
    topic: `${address}/set`,
    text: JSON.stringify(payload),
    answerIn: (message) => failureIn(message, address, Object.keys(payload)),
  };
}

export const zigbee2mqttCommands: Commands = {
  setterOf: (metric, control) =>
    control && {
      control,
      request: (value, to) => ({
        ...requestOf({ [metric]: control.type === 'switch' ? control.choices?.[Number(value)] : value }, to),
        expected: [metric, onOff(value) as SetValue],
        // Many devices report only when they are asked, or when something has changed.
        query: { topic: `${to.address}/get`, text: JSON.stringify({ [metric]: '' }) },
      }),
    },

  raw: {
    description: "Publish an object to the device's topic set. Unless it is refused, it ends as unknown",
    params: paramsSchema({ payload: { type: 'object', minProperties: 1 } }, 'payload'),
    request: ({ payload }, to) => requestOf(payload as Params, to),
  },
};
