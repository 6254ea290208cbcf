import { at, fromHexDigits, fromText, isHexDigit, NO_BYTES, toHex, toText, view } from '../bytes.ts';
import type { Received } from '../can/bus.ts';
import { type CanFrame, FD_LENGTHS, idInHex, MAX_EXTENDED_ID, MAX_STANDARD_ID } from '../can/frame.ts';
import { type Framing, NOISE, type Scan } from '../framing.ts';

export type SlcanMessage =
  | Received
  /** The adapter has taken a command, or rung its bell. */
  | { type: 'ok' | 'refused' }
  /** Lawicel's status flags, or the CANable's error register. */
  | { type: 'flags' | 'register'; bits: number }
  | { type: 'text'; text: string };

/** By the digit behind S. Makers differ on 7, which is 800000 or 750000. */
export const BITRATE_CODES = new Map([
  [10_000, 0],
  [20_000, 1],
  [50_000, 2],
  [83_300, 9],
  [100_000, 3],
  [125_000, 4],
  [250_000, 5],
  [500_000, 6],
  [750_000, 7],
  [800_000, 7],
  [1_000_000, 8],
]);

const [BELL, LF, CR] = [7, 10, 13];
const MAX_LINE = 160;

type Kind = Pick<CanFrame, 'extended' | 'remote' | 'fd'>;
const KINDS: (Kind | undefined)[] = Array.from({ length: 256 });
for (const [letter, kind] of Object.entries<Partial<Kind>>({
  t: {},
  r: { remote: true },
  d: { fd: 'plain' },
  b: { fd: 'switched' },
})) {
  const { remote = false, fd } = kind;
  KINDS[letter.charCodeAt(0)] = { extended: false, remote, fd };
  KINDS[letter.toUpperCase().charCodeAt(0)] = { extended: true, remote, fd };
}
// The CANdapter's letter for an extended frame.
KINDS['x'.charCodeAt(0)] = { extended: true, remote: false, fd: undefined };

const REGISTER = 'CANable Error Register: ';
/** A version such as V1013 or "b158aa7 github.com/…", or a command, where another host is at the far end. */
const TEXT = /^(?:[VvN][ -~]*|[\w.-]+ [ -~]+|[COL]|[SZMYA]\d)$/;

/** -1 unless all are hex digits. */
function hexAt(bytes: Uint8Array, start: number, end: number): number {
  let value = 0;
  for (let index = start; index < end; index++) {
    const byte = at(bytes, index);
    if (!isHexDigit(byte)) return -1;
    value = value * 16 + (byte & 15) + (byte > 64 ? 9 : 0);
  }
  return value;
}

function frameIn(bytes: Uint8Array, start: number, end: number): Received | undefined {
  const kind = KINDS[at(bytes, start)];
  if (!kind) return undefined;
  const { extended, remote, fd } = kind;
  const dataAt = start + (extended ? 10 : 5);
  if (dataAt > end) return undefined;
  const [id, code] = [hexAt(bytes, start + 1, dataAt - 1), hexAt(bytes, dataAt - 1, dataAt)];
  if (id < 0 || id > (extended ? MAX_EXTENDED_ID : MAX_STANDARD_ID) || code < 0) return undefined;
  // A classic frame may have a length code above 8, and still holds 8 bytes.
  const length = fd ? (FD_LENGTHS[code] as number) : Math.min(code, 8);
  const stampAt = dataAt + (remote ? 0 : 2 * length);
  if (end !== stampAt && end !== stampAt + 4) return undefined;
  const data = fromHexDigits(bytes, dataAt, stampAt);
  const time = end > stampAt ? hexAt(bytes, stampAt, end) : undefined;
  if (!data || time === -1) return undefined;
  return { type: 'frame', id, extended, remote, length: remote ? length : undefined, fd, data, time };
}

const word = (length: number, message: SlcanMessage): Scan<SlcanMessage> => ({ length, payload: NO_BYTES, message });

/** The CANable ends this answer with nothing, so a frame, whose letter may be a hex digit, can follow on its line. */
function scanRegister(bytes: Uint8Array, start: number, end: number): Scan<SlcanMessage> {
  const from = start + REGISTER.length;
  const rest = (index: number): string => toText(view(bytes, index, end));
  for (const stop of [from + 1, from + 2]) {
    const bits = stop > end ? -1 : hexAt(bytes, from, stop);
    if (bits >= 0 && (stop === end || frameIn(bytes, stop, end) || rest(stop).startsWith(REGISTER)))
      return word(stop - start, { type: 'register', bits });
  }
  return { length: REGISTER.length, reason: 'format' };
}

function scanOther(bytes: Uint8Array, start: number, end: number): Scan<SlcanMessage> {
  const text = toText(view(bytes, start, end));
  if (text.startsWith(REGISTER)) return scanRegister(bytes, start, end);
  const ended = bytes[end] === CR || bytes[end] === LF;
  const length = end - start + Number(ended);
  if (ended && /^[zZ]?$/.test(text)) return word(length, { type: 'ok' });
  if (ended && /^F[\da-fA-F]{2}$/.test(text))
    return word(length, { type: 'flags', bits: hexAt(bytes, start + 1, end) });
  if (ended && TEXT.test(text)) return word(length, { type: 'text', text });
  // Where a line end was lost, the next frame begins at a letter that is no hex digit.
  const next = text.slice(1).search(/[tTrR]/) + 1;
  return {
    length: next || length,
    reason: KINDS[at(bytes, start)] ? (ended || next ? 'format' : 'incomplete') : NOISE,
  };
}

export const slcanFraming: Framing<SlcanMessage> = {
  maxLength: MAX_LINE,
  scan(bytes, start, idle) {
    if (bytes[start] === BELL) return word(1, { type: 'refused' });
    // Some firmware ends its lines with CR LF.
    if (bytes[start] === LF) return { length: 1, reason: NOISE };
    const limit = Math.min(bytes.length, start + MAX_LINE);
    let end = start;
    while (end < limit && bytes[end] !== CR && bytes[end] !== LF && bytes[end] !== BELL) end++;
    if (end === start + MAX_LINE) return scanOther(view(bytes, start, end), 0, MAX_LINE);
    if (end === limit && !idle) return undefined;
    const frame = end < limit && bytes[end] !== BELL ? frameIn(bytes, start, end) : undefined;
    return frame ? { length: end + 1 - start, payload: frame.data, message: frame } : scanOther(bytes, start, end);
  },
};

export const encodeLine = (text: string): Uint8Array => fromText(`${text}\r`);

/** `stamp` is for an adapter's side of the line. */
export function encodeSlcan(frame: CanFrame, stamp?: number): Uint8Array {
  const { extended, remote, fd, data, length = 0 } = frame;
  const letter = remote ? 'r' : { plain: 'd', switched: 'b', classic: 't' }[fd ?? 'classic'];
  const code = (remote ? length : FD_LENGTHS.indexOf(data.length)).toString(16);
  const digits = idInHex(frame) + code + toHex(data) + (stamp?.toString(16).padStart(4, '0') ?? '');
  return encodeLine((extended ? letter.toUpperCase() : letter) + digits.toUpperCase());
}
