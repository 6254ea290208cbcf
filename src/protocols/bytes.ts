export const NO_BYTES: Uint8Array = new Uint8Array(0);

/** A window on `bytes`, without a copy. Faster than `Buffer#subarray`, which matters once per frame. */
export function view(bytes: Uint8Array, start: number, end: number): Uint8Array {
  return new Uint8Array(bytes.buffer, bytes.byteOffset + start, end - start);
}

const SLAB_BYTES = 16 * 1024;
let slab = new ArrayBuffer(SLAB_BYTES);
let slabUsed = 0;

/** Zeroed bytes. Small arrays share a buffer, since one each would cost more than decoding their frame. */
export function allocate(size: number): Uint8Array {
  if (size > SLAB_BYTES) return new Uint8Array(size);
  if (slabUsed + size > SLAB_BYTES) [slab, slabUsed] = [new ArrayBuffer(SLAB_BYTES), 0];
  slabUsed += size;
  return new Uint8Array(slab, slabUsed - size, size);
}

/** The byte at an index that the caller has checked. */
export function at(bytes: Uint8Array, index: number): number {
  return bytes[index] as number;
}

export function asBuffer(bytes: Uint8Array): Buffer {
  return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
}

export function toHex(bytes: Uint8Array): string {
  return asBuffer(bytes).toString('hex');
}

export const HEX = /^\s*([0-9a-fA-F]{2}\s*)*$/;

export function fromHex(hex: string): Uint8Array {
  return Buffer.from(hex.replace(/\s/g, ''), 'hex');
}

const DIGIT_VALUES = Int8Array.from({ length: 256 }, (_, byte) =>
  '0123456789abcdef'.indexOf(String.fromCharCode(byte).toLowerCase()),
);

export const isHexDigit = (byte: number): boolean => (DIGIT_VALUES[byte] as number) >= 0;

/** The bytes that these hex digits stand for; undefined if one is no digit. Of an odd number, the first stands alone. */
export function fromHexDigits(digits: Uint8Array, start: number, end: number): Uint8Array | undefined {
  const bytes = allocate(Math.ceil((end - start) / 2));
  for (let out = bytes.length - 1, i = end - 1; out >= 0; out--, i -= 2) {
    const high = i > start ? (DIGIT_VALUES[at(digits, i - 1)] as number) : 0;
    const low = DIGIT_VALUES[at(digits, i)] as number;
    if ((high | low) < 0) return undefined;
    bytes[out] = high * 16 + low;
  }
  return bytes;
}

/** One character per byte (Latin-1), so nothing a device sends is undecodable. */
export function toText(bytes: Uint8Array): string {
  if (bytes.length > 32) return asBuffer(bytes).toString('latin1');
  let text = '';
  for (let i = 0; i < bytes.length; i++) text += String.fromCharCode(at(bytes, i));
  return text;
}

export function fromText(text: string): Uint8Array {
  return Buffer.from(text, 'latin1');
}

export function concat(...parts: (Uint8Array | number[])[]): Uint8Array {
  return Buffer.concat(parts.map((part) => (Array.isArray(part) ? Uint8Array.from(part) : part)));
}

export function sum(bytes: Uint8Array, start = 0, end = bytes.length): number {
  let total = 0;
  for (let i = start; i < end; i++) total += at(bytes, i);
  return total;
}

/** JSON with byte arrays as hex. */
export function toJson(value: unknown): string {
  return JSON.stringify(value, function (this: Record<string, unknown>, key, converted) {
    const original = this[key];
    return original instanceof Uint8Array ? toHex(original) : converted;
  });
}
