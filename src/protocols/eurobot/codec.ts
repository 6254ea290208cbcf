import { allocate, at, NO_BYTES, sum } from '../bytes.ts';
import { refusal } from '../faults.ts';
import { type Framing, type Scan, skipToMark } from '../framing.ts';

export interface EurobotMessage {
  /** The destination. */
  address: number;
  data: Uint8Array;
}

const START = 0xff;
const GROUP = 7;
export const MAX_PAYLOAD = 222;

export function encodeEurobot(address: number, payload: Uint8Array): Uint8Array {
  if (payload.length > MAX_PAYLOAD) throw refusal(`a frame holds ${MAX_PAYLOAD} bytes, not ${payload.length}`);
  const packed: number[] = [];
  for (let start = 0; start < payload.length; start += GROUP) {
    const group = [...payload.subarray(start, start + GROUP)];
    // The firmware sends 80 where no top bit is set.
    packed.push(
      group.reduce((bits, byte, i) => bits | ((byte >> 7) << i), 0) || 0x80,
      ...group.map((byte) => byte & 0x7f),
    );
  }
  const body = Uint8Array.of(address, packed.length, ...packed);
  return Uint8Array.of(START, ...body, sum(body) & 0x7f);
}

/** Undefined if the packing cannot have given these bytes. The 7-bit sum would not notice a flipped top bit. */
function unpack(bytes: Uint8Array, start: number, end: number): Uint8Array | undefined {
  if (start === end) return NO_BYTES;
  if ((end - start) % (GROUP + 1) === 1) return undefined;
  const payload = allocate(end - start - Math.ceil((end - start) / (GROUP + 1)));
  for (let i = start, out = 0; i < end; ) {
    let bits = at(bytes, i++);
    if (bits > 0x80) return undefined;
    for (const groupEnd = Math.min(end, i + GROUP); i < groupEnd; i++, bits >>= 1) {
      if (at(bytes, i) > 0x7f) return undefined;
      payload[out++] = at(bytes, i) | ((bits & 1) << 7);
    }
  }
  return payload;
}

function scan(bytes: Uint8Array, start: number, idle: boolean): Scan<EurobotMessage> {
  if (bytes[start] !== START) return skipToMark(bytes, start, START);
  const end = start + 4 + (bytes[start + 2] ?? 0);
  for (let i = start + 1; i < Math.min(end, bytes.length); i++) {
    if (bytes[i] === START) return { length: i - start, reason: 'incomplete' };
  }
  if (end > bytes.length) return idle ? { length: bytes.length - start, reason: 'incomplete' } : undefined;
  if ((sum(bytes, start + 1, end - 1) & 0x7f) !== bytes[end - 1]) return { length: end - start, reason: 'checksum' };
  const payload = unpack(bytes, start + 3, end - 1);
  return payload
    ? { length: end - start, payload, message: { address: at(bytes, start + 1), data: payload } }
    : { length: end - start, reason: 'format' };
}

export const eurobotFraming: Framing<EurobotMessage> = { maxLength: 4 + 255, scan };
