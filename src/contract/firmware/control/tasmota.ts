import { recordIn, textOf } from '../payload.ts';
import {
  type Answer,
  type Commands,
  type Control,
  type Destination,
  PERCENT,
  POSITION,
  type Publication,
  paramsSchema,
  type Request,
  refused,
  SWITCH,
  wholeNumbers,
} from './control.ts';

/** Metrics, with the command that sets each where that has another name. */
const SETTABLE: [metric: RegExp, control: Control, command?: (index: number) => string][] = [
  // Power0 would switch all relays.
  [/^POWER(?:[1-9]\d?)?$/, SWITCH],
  [/^(?:Dimmer[12]?|White)$/, PERCENT],
  [/^CT$/, wholeNumbers(153, 500)],
  [/^FanSpeed$/, wholeNumbers(0, 3)],
  [/^Shutter([1-9]\d?)\.Position$/, POSITION, (index) => `ShutterPosition${index}`],
  [/^Thermostat(\d)\.TempTargetSet$/, { type: 'number', step: 0.1 }, (index) => `TempTargetSet${index + 1}`],
];

export const isSettable = (metric: string): boolean => SETTABLE.some(([pattern]) => pattern.test(metric));

/** Tasmota ignores capitals, and takes a command without an index as that of the first. */
const plain = (word: string): string => word.toUpperCase().replace(/(?<!\d)1$/, '');

/** `judge` gets the value that an answer has under the command's name. */
function requestOf(
  command: string,
  text: string,
  { address }: Destination,
  judge: (value: unknown, body: object) => Answer | undefined,
): Request {
  const isOwn = (key: string): boolean =>
    plain(key) === plain(command) || (/^status/i.test(command) && key.startsWith('Status'));
  const answerIn = ({ topic, text }: Publication): Answer | undefined => {
    const body = topic.split('/').includes('stat') ? recordIn(text) : {};
    // Only newer versions say which command they refuse.
    const [input = command] = textOf(body.Input)?.split(' ') ?? [];
    if (body.Command === 'Unknown' || body.Command === 'Error')
      return plain(input) === plain(command) ? refused(`Tasmota answered "${body.Command}"`) : undefined;
    const key = Object.keys(body).find(isOwn);
    if (key === undefined) return undefined;
    const value = body[key];
    return ['Error', 'Failed', 'Locked'].includes(value as string)
      ? refused(`Tasmota answered "${value}"`)
      : judge(value, body);
  };
  return { topic: (address.endsWith('/') ? address : 'cmnd/') + command, text, answerIn };
}

export const tasmotaCommands: Commands = {
  setterOf(metric) {
    const [pattern, control, commandOf] = SETTABLE.find(([pattern]) => pattern.test(metric)) ?? [];
    if (!pattern || !control) return undefined;
    const command = commandOf?.(Number(pattern.exec(metric)?.[1])) ?? metric;
    return {
      control,
      request(value, to) {
        const text = control === SWITCH ? (value ? 'ON' : 'OFF') : String(value);
        // A shutter answers with where it is to go.
        const judge = (shown: unknown): Answer | undefined => {
          if (shown !== (control === SWITCH ? text : value)) return undefined;
          return control.duration ? { status: 'acknowledged' } : { status: 'succeeded', result: { [metric]: value } };
        };
        return { ...requestOf(command, text, to, judge), expected: [metric, value] };
      },
    };
  },

  raw: {
    description: "Run a command of Tasmota's console",
    params: paramsSchema(
      { command: { type: 'string', pattern: '^\\w{1,64}( |$)', description: 'a command such as "TelePeriod 60"' } },
      'command',
    ),
    request({ command }, to) {
      const [word = '', ...rest] = (command as string).split(' ');
      return requestOf(word, rest.join(' '), to, (_, result) => ({ status: 'succeeded', result }));
    },
  },
};
