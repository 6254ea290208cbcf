import { MAX_EXTENDED_ID, MAX_STANDARD_ID } from '../can/frame.ts';
import { MAX_TRANSFER_BYTES } from '../j1939/transport.ts';
import { DbcError, type DbcMessage, narrowed, type Raw, type Signal } from './database.ts';
import type { Statement } from './statements.ts';

const NUMBER = String.raw`\s*([-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?)\s*`;
const NAME = String.raw`([\p{L}\p{N}_]+)`;
const TEXT = String.raw`"((?:\\"|[^"])*)"`;
const MESSAGE = new RegExp(String.raw`^(\d{1,10})\s+${NAME}\s*:\s*(\d+)(?:\s+[^\s:|]+)?$`, 'u');
const LABEL = new RegExp(NUMBER + TEXT, 'y');

/** Each part of a signal's line, and what is said where it is not found. */
const SIGNAL_PARTS: [RegExp, string][] = [
  [new RegExp(String.raw`${NAME}(?:\s+(M|m\d*M?))?\s*:`, 'yu'), 'a name and a colon, as in "Speed :" or "Speed m1 :"'],
  [/\s*(\d+)\s*\|\s*(\d+)\s*@\s*([01])\s*([-+])/y, 'start, length, byte order and sign, as in 8|16@1+'],
  [new RegExp(String.raw`\s*\(${NUMBER},${NUMBER}\)`, 'y'), 'factor and offset, as in (0.1,-40)'],
  [new RegExp(String.raw`\s*\[${NUMBER}\|${NUMBER}\]`, 'y'), 'a range, as in [0|250]'],
  [new RegExp(String.raw`\s*${TEXT}`, 'y'), 'a unit in quotes, as in "km/h" or ""'],
  [/[^"|:]*$/y, 'only the receivers behind its unit'],
];

const unescaped = (text: string): string => text.replaceAll('\\"', '"');

/** `key` is its id as written. It gives no message for the one in which editors keep the signals that belong to none. */
export function messageIn({ text, line }: Statement): { key: string; message?: DbcMessage; doubt?: string } {
  const [, key, name = '', bytes] = MESSAGE.exec(text) ?? [];
  if (!key) throw new DbcError(line, 'a message must be like BO_ 256 Status: 8 Sender, with its id in decimal');
  if (name === 'VECTOR__INDEPENDENT_SIG_MSG') return { key };
  const [id, length] = [Number(key) % 2 ** 31, Number(bytes)];
  if (id > MAX_EXTENDED_ID || Number(key) >= 2 ** 32)
    return { key, doubt: `the id of ${name} has more than 29 bits, so no frame is read as it` };
  if (length > MAX_TRANSFER_BYTES) throw new DbcError(line, `${name} is longer than ${MAX_TRANSFER_BYTES} bytes`);
  const extended = Number(key) > MAX_STANDARD_ID;
  return { key, message: { name, line, id, extended, length, j1939: false, signals: [] } };
}

/** `mark` is M for a multiplexer, m1 for a signal that is there while that is 1, or both, as in m1M. */
export function signalIn({ text, line }: Statement): { signal: Signal; mark: string } {
  let index = 0;
  const [name = '', mark = '', start, length, order, sign, scale, offset, min, max, unit = ''] = SIGNAL_PARTS.flatMap(
    ([pattern, wanted]) => {
      pattern.lastIndex = index;
      const found = pattern.exec(text);
      if (!found)
        throw new DbcError(
          line,
          `a signal needs ${wanted}, not ${JSON.stringify(text.slice(index).trim().slice(0, 30))}`,
        );
      index = pattern.lastIndex;
      return found.slice(1);
    },
  );
  if (Math.max(Number(start), Number(length)) > MAX_TRANSFER_BYTES * 8)
    throw new DbcError(line, `${name} lies outside any message`);
  if (!Number.isFinite(Number(scale) + Number(offset)))
    throw new DbcError(line, `the factor or offset of ${name} is too large`);
  const signal: Signal = {
    name,
    metric: name,
    line,
    start: Number(start),
    length: Number(length),
    bigEndian: order === '0',
    type: sign === '-' ? 'signed' : 'unsigned',
    scale: Number(scale),
    offset: Number(offset),
    range: Number(min) === 0 && Number(max) === 0 ? undefined : [Number(min), Number(max)],
    unit: unescaped(unit).trim(),
  };
  return { signal, mark };
}

/** Reads pairs such as `0 "Off" 1 "On"`. */
export function labelsIn(text: string, line: number): Map<Raw, string> {
  const labels = new Map<Raw, string>();
  for (LABEL.lastIndex = 0; LABEL.lastIndex < text.length; ) {
    const [, raw, label = ''] = LABEL.exec(text) ?? [];
    if (!raw) throw new DbcError(line, 'a value table must be like VAL_ 256 Mode 0 "Off" 1 "On" ;');
    if (label.trim()) labels.set(/^[-+]?\d+$/.test(raw) ? narrowed(BigInt(raw)) : Number(raw), unescaped(label));
  }
  return labels;
}

/** Reads a list such as `1-1, 4-7`. */
export function rangesIn(text: string, line: number): [number, number][] {
  return text.split(',').map((part) => {
    const [, low, high] = /^(\d+)\s*-\s*(\d+)$/.exec(part.trim()) ?? [];
    if (!low) throw new DbcError(line, 'extended multiplexing must be like SG_MUL_VAL_ 256 Voltage Page 1-1, 4-7;');
    return [Number(low), Number(high)];
  });
}
