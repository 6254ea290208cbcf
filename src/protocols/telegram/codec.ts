import { at, concat, fromText, toText, view } from '../bytes.ts';
import { crc } from '../crc.ts';
import { type Framing, rejectFrame, type Scan, skipToMark } from '../framing.ts';

export type TelegramMessage =
  | { type: 'value'; value: number; prefixed?: true }
  | { type: 'ack'; command: number }
  | { type: 'board'; version: string; sensor: string }
  | { type: 'error'; code: number }
  /** The stock ESP8266 says this when it reaches its broker. */
  | { type: 'connected' }
  | { type: 'unknown'; text: string };

const START = 0x3c;
const HEADER = 3;
const MAX_BODY = 99;
const xmodem = crc({ width: 16, polynomial: 0x1021, init: 0, reflect: false, xorOut: 0 });

export function encodeTelegram(body: Uint8Array): Uint8Array {
  if (body.length > MAX_BODY) throw new RangeError(`a telegram holds ${MAX_BODY} bytes, not ${body.length}`);
  const head = concat(fromText(`<${String(body.length).padStart(2, '0')}`), body);
  const check = xmodem(head);
  return concat(head, [check >> 8, check & 255]);
}

/** The firmware's error frame: length 01 for two body bytes, and only the CRC's high byte. */
export function encodeFirmwareError(code: number): Uint8Array {
  const head = fromText(`<01E${code}`);
  return concat(head, [xmodem(head) >> 8]);
}

const isDigit = (byte: number): boolean => byte >= 0x30 && byte <= 0x39;

/** The number that `body` spells from `start` on; no digits at all are the firmware's way to say 0. */
function decimal(body: Uint8Array, start: number): number | undefined {
  let value = 0;
  for (let i = start; i < body.length; i++) {
    if (!isDigit(at(body, i))) return undefined;
    value = value * 10 + at(body, i) - 0x30;
  }
  return value;
}

function interpret(body: Uint8Array): TelegramMessage {
  const value = decimal(body, 0);
  if (value !== undefined) return { type: 'value', value };
  const text = toText(body);
  const digits = body.length > 1 ? decimal(body, 1) : undefined;
  if (digits !== undefined) {
    if (text[0] === 'A') return { type: 'value', value: digits, prefixed: true };
    if (text[0] === 'K' && body.length === 2) return { type: 'ack', command: digits };
    if (text[0] === 'E' && body.length === 2) return { type: 'error', code: digits };
  }
  if (text[0] === 'B' && body.length === 3) return { type: 'board', version: text.charAt(1), sensor: text.charAt(2) };
  return text === 'Sensor connected!' ? { type: 'connected' } : { type: 'unknown', text };
}

function scan(bytes: Uint8Array, start: number, idle: boolean): Scan<TelegramMessage> {
  if (bytes[start] !== START) return skipToMark(bytes, start, START);
  for (let i = start + 1; i < Math.min(start + HEADER, bytes.length); i++) {
    if (!isDigit(at(bytes, i))) return skipToMark(bytes, start, START);
  }
  const body = start + HEADER;
  const size = body <= bytes.length ? (at(bytes, start + 1) - 0x30) * 10 + at(bytes, start + 2) - 0x30 : 0;
  const end = body + size + 2;
  if (end > bytes.length) return idle ? rejectFrame(bytes, start, bytes.length, START, 'incomplete') : undefined;

  let bodyEnd = end - 2;
  const firmwareError = size === 1 && bytes[body] === 0x45 && isDigit(at(bytes, body + 1));
  if (firmwareError && xmodem(bytes, start, end - 1) >> 8 === bytes[end - 1]) bodyEnd = end - 1;
  else if (xmodem(bytes, start, bodyEnd) !== ((at(bytes, end - 2) << 8) | at(bytes, end - 1))) {
    return rejectFrame(bytes, start, end, START, 'checksum');
  }
  const payload = view(bytes, body, bodyEnd);
  return { length: end - start, payload, message: interpret(payload) };
}

export const telegramFraming: Framing<TelegramMessage> = { maxLength: HEADER + MAX_BODY + 2, scan };
