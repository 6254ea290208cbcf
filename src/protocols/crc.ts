import { at } from './bytes.ts';

export interface CrcParameters {
  width: 8 | 16 | 24 | 32;
  polynomial: number;
  init: number;
  /** Input bytes and the result are taken least significant bit first. */
  reflect: boolean;
  xorOut: number;
}

export type Checksum = (bytes: Uint8Array, start?: number, end?: number) => number;

function mirror(value: number, width: number): number {
  let mirrored = 0;
  for (let bit = 0; bit < width; bit++) mirrored = (mirrored << 1) | ((value >>> bit) & 1);
  return mirrored;
}

export function crc({ width, polynomial, init, reflect, xorOut }: CrcParameters): Checksum {
  // The register is 32 bits wide for every width: right-aligned when reflected, else left-aligned.
  const shift = 32 - width;
  const divisor = reflect ? mirror(polynomial, width) : polynomial << shift;
  const table = Int32Array.from({ length: 256 }, (_, byte) => {
    let entry = reflect ? byte : byte << 24;
    for (let bit = 0; bit < 8; bit++) {
      entry = reflect ? (entry >>> 1) ^ (entry & 1 ? divisor : 0) : (entry << 1) ^ (entry < 0 ? divisor : 0);
    }
    return entry;
  });
  const initial = reflect ? mirror(init, width) : init << shift;
  return (bytes, start = 0, end = bytes.length) => {
    let register = initial;
    if (reflect) {
      for (let i = start; i < end; i++)
        register = (register >>> 8) ^ (table[(register ^ at(bytes, i)) & 255] as number);
      return (register ^ xorOut) >>> 0;
    }
    for (let i = start; i < end; i++) register = (register << 8) ^ (table[(register >>> 24) ^ at(bytes, i)] as number);
    return ((register >>> shift) ^ xorOut) >>> 0;
  };
}
