import { FD_LENGTHS } from '../can/frame.ts';
import type { Params } from '../driver.ts';
import { refusal } from '../faults.ts';
import { scaled } from '../mapping/numbers.ts';
import { rawLimits, rawReader, writeRaw } from './bits.ts';
import { type DbcMessage, isPresent, type Raw, type Signal } from './database.ts';

/** The least and greatest value that both its bits and the file allow. */
export function limitsOf(signal: Signal): [min: number, max: number] {
  const ends = rawLimits(signal).map((raw) => Number(scaled(raw, signal)));
  const [min, max] = signal.range ?? [Number.NEGATIVE_INFINITY, Number.POSITIVE_INFINITY];
  return [Math.max(Math.min(...ends), min, -1e300), Math.min(Math.max(...ends), max, 1e300)];
}

/** The names in its value table that its bits can hold. Of two alike, the first holds. */
export function namedValues(signal: Signal): Map<string, Raw> {
  const [least, most] = rawLimits(signal);
  const named = new Map<string, Raw>();
  for (const [raw, label] of signal.labels ?? [])
    if (raw >= least && raw <= most && Number.isInteger(raw) && !named.has(label)) named.set(label, raw);
  return named;
}

/** For a name, or a number within the limits. It is not rounded in silence. */
function rawOf(signal: Signal, value: unknown): Raw {
  if (typeof value === 'string') return namedValues(signal).get(value) as Raw;
  const { name, type, scale, offset } = signal;
  const raw = scale === 0 ? 0 : (Number(value) - offset) / scale;
  if (type === 'float') return raw;
  const whole = Math.round(raw);
  if (Math.abs(raw - whole) < 1e-6 || scaled(whole, signal) === value) return whole + 0;
  const nearest = [Math.floor(raw), Math.ceil(raw)].map((step) => scaled(step, signal));
  throw refusal(`${name} must be in steps of ${Math.abs(scale)}; the nearest are ${nearest.join(' and ')}`);
}

/** J1939 fills what is not said with ones, which mean "not available" or "take no action". */
export function emptyData({ length, fd }: DbcMessage, j1939: boolean): Uint8Array {
  const padded = fd && !j1939 ? FD_LENGTHS.find((allowed) => allowed >= length) : length;
  return new Uint8Array(padded ?? length).fill(j1939 ? 0xff : 0);
}

/** Whether a signal has to be given whenever the frame holds it. */
export const isNeeded = (signal: Signal, j1939: boolean): boolean =>
  !j1939 && (signal.startValue === undefined || !holds(signal, signal.startValue));

function holds(signal: Signal, raw: number): boolean {
  const [least, most] = rawLimits(signal);
  return raw >= least && raw <= most && (signal.type === 'float' || Number.isInteger(raw));
}

/** The data of a message, from parameters that have passed its command's schema. */
export function encodeMessage(message: DbcMessage, params: Params, j1939: boolean): Uint8Array {
  const given = ({ name }: Signal): boolean => Object.hasOwn(params, name);
  const rawIn = (signal: Signal): Raw | undefined => {
    if (given(signal)) return rawOf(signal, params[signal.name]);
    if (isNeeded(signal, j1939)) throw refusal(`${signal.name} is required`);
    return j1939 ? undefined : signal.startValue;
  };
  const present = message.signals.filter((signal) => isPresent(signal, rawIn));
  const stray = message.signals.find((signal) => given(signal) && !present.some(({ name }) => name === signal.name));
  if (stray) throw refusal(`${stray.name} is not in the frame at this value of ${stray.multiplexed?.by.name}`);

  const data = emptyData(message, j1939);
  const written: [Signal, Raw][] = [];
  for (const signal of present) {
    const raw = rawIn(signal);
    if (raw === undefined) continue;
    writeRaw(signal, raw, data);
    written.push([signal, rawReader(signal)(data)]);
  }
  const [overwritten] = written.find(([signal, raw]) => !Object.is(rawReader(signal)(data), raw)) ?? [];
  if (overwritten) throw refusal(`${overwritten.name} shares bits with another signal, and their values disagree`);
  return data;
}
