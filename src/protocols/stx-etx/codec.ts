import { concat, toText, view } from '../bytes.ts';
import { refusal } from '../faults.ts';
import { type Framing, skipToMark } from '../framing.ts';

export interface StxEtxMessage {
  type: 'text' | 'escape';
  text: string;
}

const STX = 0x02;
const ETX = 0x03;
export const ESC = 0x1b;

export function encodeStxEtx(text: Uint8Array): Uint8Array {
  if (text.some((byte) => byte === 0 || byte === STX || byte === ETX))
    throw refusal('text cannot hold the bytes 00, 02 or 03');
  return concat([STX], text, [ETX]);
}

export function stxEtxFraming(bufferSize: number): Framing<StxEtxMessage> {
  return {
    maxLength: bufferSize + 2,
    scan(bytes, start, idle) {
      if (bytes[start] !== STX) return skipToMark(bytes, start, STX);
      let nul = false;
      for (let end = start + 1; end < bytes.length; end++) {
        const byte = bytes[end];
        if (byte === STX) return { length: end - start, reason: 'restart' };
        if (byte === ETX) {
          // The cell cannot send a NUL, but a break on the line reads as one.
          if (nul) return { length: end + 1 - start, reason: 'nul' };
          const payload = view(bytes, start + 1, end);
          const signal = payload[0] === ESC;
          return {
            length: end + 1 - start,
            payload,
            message: { type: signal ? 'escape' : 'text', text: toText(payload).slice(Number(signal)) },
          };
        }
        if (end - start > bufferSize) return { length: end + 1 - start, reason: 'overflow' };
        nul ||= byte === 0;
      }
      return idle ? { length: bytes.length - start, reason: 'incomplete' } : undefined;
    },
  };
}
