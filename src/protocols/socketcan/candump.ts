import { fromHexDigits, fromText, NO_BYTES, toHex, toText, view } from '../bytes.ts';
import type { Received } from '../can/bus.ts';
import { type CanFrame, idInHex, MAX_EXTENDED_ID, MAX_STANDARD_ID } from '../can/frame.ts';
import { type Framing, NOISE } from '../framing.ts';

/** `time` is in milliseconds: since 1970, unless candump was told to count from elsewhere. */
export type CandumpMessage =
  | (Received & { interface: string })
  /** An error frame, which the kernel's driver makes up. `classes` are the bits of its identifier. */
  | { type: 'error'; classes: number; data: Uint8Array; interface: string; time?: number }
  | { type: 'dropped'; frames: number }
  /** Not candump's: the agent adds it for a frame that cansend could not send. */
  | { type: 'unsent'; frame: string; cause: string };

const MAX_LINE = 1024;
const ERROR_FLAG = 0x20000000;

const HEAD = String.raw`^[ \t\xef\xbb\xbf]*(?:\(([^)]{1,40})\)\s+)?(\S+)\s+`;
const ID = String.raw`([\da-f]{3}|[\da-f]{8})`;
/** As `candump -l` writes it: `(1700000000.123456) can0 123#DEADBEEF`. */
const LOGGED = new RegExp(
  String.raw`${HEAD}${ID}#(?:(R)([0-8])?|(?:#([\da-f]))?([\da-f.]*))(?:_[\da-f])?(?: [RT])?\s*$`,
  'i',
);
/** As it shows frames on a screen: `can0  123   [4]  DE AD BE EF`. A length in two digits is CAN FD's. */
const SHOWN = new RegExp(
  String.raw`${HEAD}(?:[RT]X (\S) \S\s+)?${ID}\s+[[{]([\da-f]{1,2})[\]}](?:\s+(remote request)|((?: +[\da-f]{2})*)(?: +'.*'| +ERRORFRAME)?)\s*$`,
  'i',
);

/** Seconds, or a date and a time, whose zone is not known. */
function timeOf(text: string | undefined): number | undefined {
  const time = text?.includes('-') ? Date.parse(`${text.replace(' ', 'T')}Z`) : Math.round(Number(text) * 1e6) / 1000;
  return Number.isFinite(time) ? time : undefined;
}

interface Parts {
  time?: string;
  name?: string;
  id?: string;
  digits?: string;
  /** The bytes that a remote frame asks for. */
  asked?: number;
  fd?: CanFrame['fd'];
}

function messageOf({
  time: stamp,
  name = '',
  id: hex = '',
  digits = '',
  asked,
  fd,
}: Parts): CandumpMessage | undefined {
  const [id, extended, time] = [Number.parseInt(hex, 16), hex.length === 8, timeOf(stamp)];
  const data = digits.length % 2 ? undefined : fromHexDigits(fromText(digits), 0, digits.length);
  if (!data || data.length > (fd ? 64 : 8)) return undefined;
  if (id & ERROR_FLAG) return { type: 'error', classes: id & MAX_EXTENDED_ID, data, interface: name, time };
  if (id > (extended ? MAX_EXTENDED_ID : MAX_STANDARD_ID)) return undefined;
  return { type: 'frame', id, extended, remote: asked !== undefined, length: asked, fd, data, interface: name, time };
}

function logged(line: string): CandumpMessage | undefined {
  const found = LOGGED.exec(line);
  if (!found) return undefined;
  const [, time, name, id, remote, length, flags, digits] = found;
  const fd = flags === undefined ? undefined : Number.parseInt(flags, 16) & 1 ? 'switched' : 'plain';
  return messageOf({
    time,
    name,
    id,
    digits: digits?.replaceAll('.', ''),
    asked: remote ? Number(length ?? 0) : undefined,
    fd,
  });
}

function shown(line: string): CandumpMessage | undefined {
  const [, time, name, switched, id, code = '', remote, bytes = ''] = SHOWN.exec(line) ?? [];
  const length = code.length === 2 ? Number(code) : Math.min(8, Number.parseInt(code, 16));
  const digits = bytes.replaceAll(' ', '');
  if (!id || (!remote && digits.length !== 2 * length)) return undefined;
  const fd = code.length === 2 ? (switched === 'B' ? 'switched' : 'plain') : undefined;
  return messageOf({ time, name, id, digits, asked: remote ? length : undefined, fd });
}

function noted(line: string): CandumpMessage | undefined {
  const [, frames] = /^DROPCOUNT: dropped (\d{1,10}) /.exec(line) ?? [];
  if (frames) return { type: 'dropped', frames: Number(frames) };
  const [, frame, cause = ''] = /^UNSENT (\S+) (.*)/.exec(line) ?? [];
  return frame ? { type: 'unsent', frame, cause } : undefined;
}

export const parseCandump = (line: string): CandumpMessage | undefined => logged(line) ?? shown(line) ?? noted(line);

export const unsentLine = (frame: string, cause: string): Uint8Array =>
  fromText(`UNSENT ${frame} ${cause.replace(/\s+/g, ' ').slice(0, 512)}\n`);

export const candumpFraming: Framing<CandumpMessage> = {
  maxLength: MAX_LINE,
  scan(bytes, start, idle) {
    const limit = Math.min(bytes.length, start + MAX_LINE);
    let end = start;
    while (end < limit && bytes[end] !== 10) end++;
    if (end === start + MAX_LINE) return { length: MAX_LINE, reason: 'overflow' };
    if (end === limit && !idle) return undefined;
    const [line, length] = [toText(view(bytes, start, end)), Math.min(end + 1, limit) - start];
    const message = parseCandump(line);
    if (message) return { length, payload: 'data' in message ? message.data : NO_BYTES, message };
    // With -e, candump explains an error frame on indented lines below it.
    return { length, reason: /^(\s*$|\t|#)/.test(line) ? NOISE : 'format' };
  },
};

/** As cansend takes it, and as candump logs it. */
export function frameText(frame: CanFrame): string {
  const { remote, length, fd, data } = frame;
  if (remote) return `${idInHex(frame)}#R${length || ''}`;
  return `${idInHex(frame)}#${fd ? `#${Number(fd === 'switched')}` : ''}${toHex(data).toUpperCase()}`;
}
