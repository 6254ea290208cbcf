import { isUtf8 } from 'node:buffer';

/** UTF-16 by its byte-order mark or, without one, by the zero bytes that Latin text has in it. */
export function utf16Of(head: Uint8Array): 'utf-16le' | 'utf-16be' | undefined {
  const [a, b, c, d] = head;
  if ((a === 0xff && b === 0xfe) || (a && b === 0 && c && d === 0)) return 'utf-16le';
  if ((a === 0xfe && b === 0xff) || (a === 0 && b && c === 0 && d)) return 'utf-16be';
  return undefined;
}

/** Reads a text file however an editor saved it, unless it is told how. */
export function decodeText(bytes: Uint8Array, encoding?: string): string {
  const decoder = new TextDecoder(encoding ?? utf16Of(bytes) ?? (isUtf8(bytes) ? 'utf-8' : 'windows-1252'));
  // Unless it streams, Node 20 takes windows-1252 for Latin-1, which has no € or ‰.
  return decoder.decode(bytes, { stream: true }) + decoder.decode();
}
