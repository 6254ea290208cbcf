/** The reason for bytes that belong to no frame. */
export const NOISE = 'noise';

/** What stands at one place in the byte stream: a frame, bytes to skip, or (undefined) too little to tell. */
export type Scan<Message> =
  { length: number; payload: Uint8Array; message: Message } | { length: number; reason: string } | undefined;

export interface Framing<Message> {
  /** The most bytes that `scan` needs to see before it decides. */
  maxLength: number;
  /** Where silence is what ends a frame: its milliseconds, instead of the link's `frameTimeout`. */
  silence?: number;
  /** With neither a start mark nor a checksum, the end of a frame passes for a whole one. */
  unmarked?: boolean;
  /** Looks at `bytes` from `start` on. `idle` says that the line fell silent, so no more will follow. */
  scan(bytes: Uint8Array, start: number, idle: boolean): Scan<Message>;
}

/** Undefined if the bytes end inside what may become the mark. */
export function markAt(bytes: Uint8Array, index: number, mark: Uint8Array): boolean | undefined {
  for (let i = 0; i < mark.length; i++) {
    if (index + i >= bytes.length) return undefined;
    if (bytes[index + i] !== mark[i]) return false;
  }
  return true;
}

/** Skips noise up to the next start mark. */
export function skipToMark(bytes: Uint8Array, start: number, mark: number): Scan<never> {
  let end = start + 1;
  while (end < bytes.length && bytes[end] !== mark) end++;
  return { length: end - start, reason: NOISE };
}

/** Rejects a frame that claims to reach `end`, but only up to a start mark inside it: its length may be the lie. */
export function rejectFrame(bytes: Uint8Array, start: number, end: number, mark: number, reason: string): Scan<never> {
  let next = start + 1;
  while (next < end && bytes[next] !== mark) next++;
  return { length: next - start, reason };
}
