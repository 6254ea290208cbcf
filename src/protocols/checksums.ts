import { at, sum } from './bytes.ts';
import { type Checksum, type CrcParameters, crc } from './crc.ts';

type CrcRow = [width: CrcParameters['width'], polynomial: number, init: number, reflect: boolean, xorOut: number];

const CRCS: Record<string, CrcRow> = {
  crc8: [8, 0x07, 0, false, 0],
  'crc8-maxim': [8, 0x31, 0, true, 0],
  'crc8-sensirion': [8, 0x31, 0xff, false, 0],
  'crc8-sae-j1850': [8, 0x1d, 0xff, false, 0xff],
  'crc16-arc': [16, 0x8005, 0, true, 0],
  'crc16-modbus': [16, 0x8005, 0xffff, true, 0],
  'crc16-xmodem': [16, 0x1021, 0, false, 0],
  'crc16-ccitt-false': [16, 0x1021, 0xffff, false, 0],
  'crc16-kermit': [16, 0x1021, 0, true, 0],
  'crc16-x25': [16, 0x1021, 0xffff, true, 0xffff],
  crc24q: [24, 0x864cfb, 0, false, 0],
  crc32: [32, 0x04c11db7, 0xffffffff, true, 0xffffffff],
  crc32c: [32, 0x1edc6f41, 0xffffffff, true, 0xffffffff],
  'crc32-mpeg2': [32, 0x04c11db7, 0xffffffff, false, 0],
};

export interface NamedChecksum {
  bytes: number;
  /** Reflected CRCs are usually sent low byte first. */
  lowFirst?: boolean;
  of: Checksum;
}

function xor(bytes: Uint8Array, start = 0, end = bytes.length): number {
  let total = 0;
  for (let i = start; i < end; i++) total ^= at(bytes, i);
  return total;
}

/** A sum, and below it the sum of its running values. */
function fletcher(modulus: number): Checksum {
  return (bytes, start = 0, end = bytes.length) => {
    let [first, second] = [0, 0];
    for (let i = start; i < end; i++) {
      first += at(bytes, i);
      second += first;
    }
    return (first % modulus) * 256 + (second % modulus);
  };
}

const SUMS: Record<string, NamedChecksum> = {
  sum8: { bytes: 1, of: (bytes, start, end) => sum(bytes, start, end) & 0xff },
  sum16: { bytes: 2, of: (bytes, start, end) => sum(bytes, start, end) & 0xffff },
  lrc: { bytes: 1, of: (bytes, start, end) => -sum(bytes, start, end) & 0xff },
  xor: { bytes: 1, of: xor },
  fletcher8: { bytes: 2, of: fletcher(256) },
  fletcher16: { bytes: 2, of: fletcher(255) },
};

export const CHECKSUM_NAMES = [...Object.keys(SUMS), ...Object.keys(CRCS)];

export function checksumOf(type: string | CrcParameters): NamedChecksum {
  if (typeof type !== 'string') return { bytes: type.width / 8, lowFirst: type.reflect, of: crc(type) };
  const row = CRCS[type];
  if (!row) return SUMS[type] as NamedChecksum;
  const [width, polynomial, init, reflect, xorOut] = row;
  return checksumOf({ width, polynomial, init, reflect, xorOut });
}
