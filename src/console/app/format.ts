import type { Params } from './types.ts';

const UNITS: [seconds: number, name: string][] = [
  [86_400, 'd'],
  [3600, 'h'],
  [60, 'min'],
  [1, 's'],
];

export const count = (value: number): string => value.toLocaleString();
export const counted = (value: number, noun: string): string => `${count(value)} ${noun}${value === 1 ? '' : 's'}`;

export function value(given: number | string | null): string {
  if (typeof given !== 'number') return given ?? '–';
  if (given !== 0 && (Math.abs(given) < 1e-4 || Math.abs(given) >= 1e16)) return given.toExponential(3);
  return given.toLocaleString(
    undefined,
    Math.abs(given) < 1000 ? { maximumSignificantDigits: 6 } : { maximumFractionDigits: 2 },
  );
}

export const exactly = (given: number, maximumFractionDigits = 20): string =>
  given.toLocaleString(undefined, { maximumFractionDigits });

export function span(seconds: number): string {
  const [size, name] = UNITS.find(([unit]) => seconds >= unit) ?? [0.001, 'ms'];
  return `${count(Math.round(seconds / size))} ${name}`;
}

export function ago(time: string | null): string {
  const seconds = time ? (Date.now() - Date.parse(time)) / 1000 : undefined;
  return seconds === undefined ? 'never' : seconds < 10 ? 'just now' : `${span(seconds)} ago`;
}

export const moment = (time: string | number): string =>
  new Date(time).toLocaleString(undefined, { dateStyle: 'medium', timeStyle: 'medium' });

export const zone = Intl.DateTimeFormat().resolvedOptions().timeZone;

export const day = (time: number): string => new Date(time).toLocaleDateString(undefined, { dateStyle: 'medium' });

export const clock = (time: string): string =>
  new Date(time).toLocaleTimeString(undefined, {
    hourCycle: 'h23',
    hour: '2-digit',
    minute: '2-digit',
    second: '2-digit',
    fractionalSecondDigits: 3,
  });

export const bytes = (size: number): string =>
  size < 1e6 ? `${value(Math.round(size / 100) / 10)} kB` : `${value(Math.round(size / 1e5) / 10)} MB`;

export const percent = (share: number): string =>
  share.toLocaleString(undefined, { style: 'percent', maximumFractionDigits: 1 });

/** Parameters or a result on one line. */
export function fields(given: unknown): string {
  if (!(given instanceof Object) || Array.isArray(given)) return given === null ? '' : JSON.stringify(given);
  return Object.entries(given as Params)
    .map(([name, inner]) => `${name}: ${typeof inner === 'string' ? inner : JSON.stringify(inner)}`)
    .join(', ');
}

export const sentence = (text: string): string =>
  `${text.charAt(0).toUpperCase()}${text.slice(1)}${/[.?]$/.test(text) ? '' : '.'}`;

/** The different entries of a field that takes several. */
export const listIn = (text: string, between = ','): string[] => [
  ...new Set(text.split(between).flatMap((entry) => entry.trim() || [])),
];
