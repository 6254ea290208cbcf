import type { Params } from '../../command-params.ts';
import { recordIn, recordOf, textOf } from '../payload.ts';
import {
  type Answer,
  type Commands,
  type Control,
  type Destination,
  NUMBER,
  PERCENT,
  POSITION,
  type Publication,
  paramsSchema,
  type Request,
  refused,
  SWITCH,
  wholeNumbers,
} from './control.ts';

/** By their components: the namespace of the methods. */
const NAMESPACES: Record<string, string> = {
  switch: 'Switch',
  light: 'Light',
  rgb: 'RGB',
  rgbw: 'RGBW',
  cct: 'CCT',
  cover: 'Cover',
  thermostat: 'Thermostat',
  boolean: 'Boolean',
  number: 'Number',
};

/** By a component and a key of its status. */
const SETTABLE: [metric: RegExp, control: Control, method: string, param: string][] = [
  [/^(?:switch|light|rgbw?|cct)\.output$/, SWITCH, 'Set', 'on'],
  [/^(?:light|rgbw?|cct)\.brightness$/, PERCENT, 'Set', 'brightness'],
  [/^rgbw\.white$/, wholeNumbers(0, 255), 'Set', 'white'],
  [/^cct\.ct$/, NUMBER, 'Set', 'ct'],
  [/^cover\.current_pos$/, POSITION, 'GoToPosition', 'pos'],
  [/^cover\.slat_pos$/, POSITION, 'GoToPosition', 'slat_pos'],
  [/^thermostat\.target_C$/, NUMBER, 'SetConfig', 'target_C'],
  [/^boolean\.value$/, SWITCH, 'Set', 'value'],
  [/^number\.value$/, NUMBER, 'Set', 'value'],
];

/** A Shelly answers to `<src>/rpc`, which has to lie under its prefix. */
const call = (method: string, params: unknown, replyTo: string, { prefix, id }: Destination): Publication => ({
  topic: 'rpc',
  text: JSON.stringify({ id, src: `${prefix}/${replyTo}`, method, params }),
});

function requestOf(method: string, params: unknown, to: Destination, judge: (result: unknown) => Answer): Request {
  const answerIn = ({ topic, text }: Publication): Answer | undefined => {
    const { id, result = null, error } = topic === 'answer/rpc' ? recordIn(text) : ({} as Params);
    if (id !== to.id) return undefined;
    if (!error) return judge(result);
    const { code, message } = recordOf(error);
    return refused(textOf(message) ?? 'it gave no reason', Number.isSafeInteger(code) ? (code as number) : undefined);
  };
  return { ...call(method, params, 'answer', to), answerIn };
}

export const shellyCommands: Commands = {
  setterOf(metric) {
    const [, type = '', index, key] = /^([a-z]+):(0|[1-9]\d{0,2})\.(\w+)$/.exec(metric) ?? [];
    const found = SETTABLE.find(([pattern]) => pattern.test(`${type}.${key}`));
    if (!found) return undefined;
    const [[, control, method, param], id, namespace] = [found, Number(index), NAMESPACES[type]];
    return {
      control,
      request(value, to) {
        const given = { id, [param]: control === SWITCH ? Boolean(value) : value };
        const params = method === 'SetConfig' ? { id, config: given } : given;
        return {
          ...requestOf(`${namespace}.${method}`, params, to, () => ({ status: 'acknowledged' })),
          expected: [metric, value],
          // It notifies only of what has changed.
          query: call(`${namespace}.GetStatus`, { id }, `status/${type}:${id}`, to),
        };
      },
    };
  },

  raw: {
    description: "Call a method of Shelly's RPC",
    params: paramsSchema(
      { method: { type: 'string', minLength: 1, description: 'such as Switch.Toggle' }, params: { type: 'object' } },
      'method',
    ),
    request: ({ method, params }, to) =>
      requestOf(method as string, params, to, (result) => ({ status: 'succeeded', result })),
  },
};
