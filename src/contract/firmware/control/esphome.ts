import { listOf, textOf } from '../payload.ts';
import {
  announcedChoices,
  announcedRange,
  type Commands,
  type Control,
  MOVING,
  NUMBER,
  POSITION,
  rawMessage,
  SWITCH,
  wholeNumbers,
} from './control.ts';

const CHOICE: Control = { type: 'choice' };
const OPEN_OR_CLOSED: Control = { type: 'choice', choices: ['open', 'closed'], ...MOVING };

/** By a type of entity and what follows its name. Discovery adds ranges and choices. */
const SETTABLE: [metric: RegExp, control: Control][] = [
  [/^(?:switch|fan|light\.state)$/, SWITCH],
  // A brightness of 0 switches off, and is not reported.
  [/^light\.brightness$/, wholeNumbers(1, 255)],
  [/^(?:cover|valve)$/, OPEN_OR_CLOSED],
  [/^(?:cover\.(?:position|tilt)|valve\.position)$/, POSITION],
  [/^(?:number|light\.color_temp|fan\.speed_level|climate\.target_(?:temperature(?:_low|_high)?|humidity))$/, NUMBER],
  [/^(?:select|light\.effect|climate\.mode)$/, CHOICE],
];

/** The ranges and choices in a discovery message for this type of entity. Its keys are abbreviated by default. */
export function controlsIn(type: string, config: Record<string, unknown>): [metric: string, control: Control][] {
  const named = (...keys: string[]): unknown => keys.map((key) => config[key]).find((value) => value !== undefined);
  const at = (control: Control, ...topics: string[]): [string, Control][] => {
    const levels = textOf(named(...topics))?.split('/') ?? [];
    const start = levels.findLastIndex((level, place) => level === type && place < levels.length - 2);
    return start < 0 ? [] : [[levels.slice(start, -1).join('.'), control]];
  };
  const state = ['stat_t', 'state_topic'];
  if (type === 'number') return at(announcedRange(config.min, config.max, config.step), ...state);
  if (type === 'select') return at(announcedChoices(listOf(named('ops', 'options'))), ...state);
  if (type === 'switch') return at(SWITCH, ...state);
  if (type === 'fan')
    return at(announcedRange(1, named('spd_rng_max', 'speed_range_max'), 1), 'pct_stat_t', 'percentage_state_topic');
  if (type === 'light' && config.effect)
    return at(announcedChoices(listOf(named('fx_list', 'effect_list'))), ...state).map(([metric, control]) => [
      `${metric}.effect`,
      control,
    ]);
  if (type !== 'climate') return [];
  const temperature = announcedRange(config.min_temp, config.max_temp, config.temp_step);
  return [
    ...at(temperature, 'temp_stat_t', 'temperature_state_topic'),
    ...at(temperature, 'temp_lo_stat_t', 'temperature_low_state_topic'),
    ...at(temperature, 'temp_hi_stat_t', 'temperature_high_state_topic'),
    ...at(announcedChoices(listOf(config.modes)), 'mode_stat_t', 'mode_state_topic'),
  ];
}

export const esphomeCommands: Commands = {
  setterOf(metric, announced) {
    const [, type, name, part] = /^([a-z]+)\.([\w-]+)(?:\.(\w+))?$/.exec(metric) ?? [];
    const [, usual] = SETTABLE.find(([pattern]) => pattern.test([type, part].filter(Boolean).join('.'))) ?? [];
    if (!usual) return undefined;
    return {
      control: announced ?? usual,
      request(value) {
        const word = usual === OPEN_OR_CLOSED ? (value === 'open' ? 'OPEN' : 'CLOSE') : value;
        const given = usual === SWITCH ? (value ? 'ON' : 'OFF') : word;
        const message =
          type === 'light'
            ? { topic: `light/${name}/command`, text: JSON.stringify({ [part as string]: given }) }
            : { topic: `${metric.replaceAll('.', '/')}/command`, text: String(given) };
        return { ...message, expected: [metric, value] };
      },
    };
  },

  raw: rawMessage({ description: 'such as button/restart/command' }),
};
