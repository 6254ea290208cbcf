// The names that a device's readings can have, as far as its description tells.
import { chooseSignals } from './dbc/choice.ts';
import type { DbcOptions } from './dbc/keys.ts';
import { NAME_PART } from './mapping/layout.ts';
import type { Rule } from './mapping/rule.ts';

interface Keys {
  fields?: Record<string, Rule>;
  metrics?: Record<string, Rule>;
  repeat?: unknown;
  format?: string;
  others?: boolean;
}

export interface MetricNames {
  /** As the description writes them, with the labels of an `enum` filled in. */
  written: string[];
  has(name: string): boolean;
  /** Its frames bring names of their own, which may be any. */
  open: boolean;
}

/** The keys under which a description has further layouts. */
const BELOW = ['messages', 'repeat', 'models', 'poll', 'onOpen', 'wake', 'reply', 'tmcl'];
const OBIS_CODE = /^[\dA-Z][\dA-Z.:*&-]*$/;

function layoutsIn(keys: unknown): Keys[] {
  if (Array.isArray(keys)) return keys.flatMap(layoutsIn);
  if (!(keys instanceof Object)) return [];
  const { commands = {}, ...others } = keys as Record<string, object | undefined>;
  return [keys, ...layoutsIn([...BELOW.map((key) => others[key]), ...Object.values(commands)])];
}

function spelt(name: string, fields: Keys['fields']): string[] {
  const [part = '', field = ''] = NAME_PART.exec(name) ?? [];
  const labels = Object.values(fields?.[field]?.enum ?? {});
  // A number without a label stands for itself.
  return labels.length > 0 ? [...labels, '{n}'].map((label) => name.replace(part, String(label))) : [name];
}

function fits(name: string, written: string): boolean {
  const parts = written.split(NAME_PART);
  const source = parts.map((part, i) => (i % 2 === 0 ? part.replace(/\W/g, '\\$&') : part === 'n' ? '-?\\d+' : '.+'));
  return name === written || (parts.length > 1 && new RegExp(`^${source.join('')}$`).test(name));
}

/** `own` are the metrics that its driver gives by itself. */
export function metricNames(options: object, own: string[] = []): MetricNames {
  const layouts = layoutsIn(options);
  const { dbc, signals } = options as DbcOptions;
  const written = [
    ...own,
    ...layouts.flatMap(({ metrics = {}, fields }) => Object.keys(metrics).flatMap((name) => spelt(name, fields))),
    ...[...(dbc ? chooseSignals(dbc, signals) : [])].map(({ metric }) => metric),
  ];
  const formats = layouts.flatMap(({ format, metrics, repeat, others = !metrics && !repeat }) =>
    format && others ? [format] : [],
  );
  const isCoded = (format: string): boolean => format === 'obis' || format === 'sml';
  return {
    written: [...new Set(written)],
    has: (name) =>
      (formats.some(isCoded) && OBIS_CODE.test(name)) ||
      written.some((each) => fits(name, each) || fits(name.replace(/-\d+$/, ''), each)),
    open: !formats.every(isCoded),
  };
}
