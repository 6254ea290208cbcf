import { z } from 'zod';
import { asBuffer } from '../bytes.ts';
import { type ByteOrder, byteOrder } from '../options.ts';

export const SIZES = {
  int8: 1,
  uint8: 1,
  int16: 2,
  uint16: 2,
  int24: 3,
  uint24: 3,
  int32: 4,
  uint32: 4,
  int64: 8,
  uint64: 8,
  float32: 4,
  float64: 8,
};
export type NumberType = keyof typeof SIZES;
export const NUMBER_TYPES = Object.keys(SIZES) as [NumberType, ...NumberType[]];

export const isNumberType = (type: string): type is NumberType => Object.hasOwn(SIZES, type);

export const orderKeys = { byteOrder: byteOrder.optional(), wordOrder: byteOrder.optional() };
export const scaleKeys = {
  scale: z
    .number()
    .refine((scale) => scale !== 0, 'must not be 0')
    .optional(),
  offset: z.number().optional(),
  unit: z.string().max(64).optional(),
};

/** `byteOrder` is that of the whole number or, once `wordOrder` is given, that inside each 16-bit word. */
export interface Layout {
  type: NumberType;
  byteOrder?: ByteOrder;
  wordOrder?: ByteOrder;
}

export interface Scaling {
  scale?: number;
  offset?: number;
}

/** A copy in big-endian order. Doing it twice gives the original. */
export function reordered(
  bytes: Uint8Array,
  { byteOrder = 'big', wordOrder = byteOrder }: Omit<Layout, 'type'>,
): Buffer {
  const copy = Buffer.from(bytes);
  if (copy.length % 2) return byteOrder === 'little' ? copy.reverse() : copy;
  if (wordOrder === 'little') copy.reverse();
  return byteOrder === wordOrder ? copy : copy.swap16();
}

/** The shortest decimal that is this float32: 0.1, not 0.10000000149011612. */
function shortest(value: number): number {
  for (let digits = 1; digits < 10; digits++) {
    const candidate = Number(value.toPrecision(digits));
    if (Math.fround(candidate) === value) return candidate;
  }
  return value;
}

/** `bytes` are exactly the number's. A bit field is signed if the type is. */
export function readNumber(bytes: Uint8Array, layout: Layout, bits?: [low: number, high: number]): number | bigint {
  const ordered = reordered(bytes, layout);
  if (layout.type === 'float32') return shortest(ordered.readFloatBE());
  if (layout.type === 'float64') return ordered.readDoubleBE();
  const [low, high] = bits ?? [0, ordered.length * 8 - 1];
  const cut = layout.type.startsWith('int') && high > low ? BigInt.asIntN : BigInt.asUintN;
  return cut(high - low + 1, BigInt(`0x${ordered.toString('hex')}`) >> BigInt(low));
}

export function rangeOf(type: NumberType): [least: number, most: number] {
  if (type.startsWith('float')) return type === 'float32' ? [-3.4e38, 3.4e38] : [-Number.MAX_VALUE, Number.MAX_VALUE];
  const signed = type.startsWith('int');
  const span = Math.min(2 ** (SIZES[type] * 8 - Number(signed)), Number.MAX_SAFE_INTEGER + 1);
  return [signed ? Math.max(-span, Number.MIN_SAFE_INTEGER) : 0, span - 1];
}

/** For a value that the type can hold. */
export function writeNumber(value: number, layout: Layout): Uint8Array {
  const bytes = Buffer.alloc(8);
  const size = SIZES[layout.type];
  if (layout.type === 'float32') bytes.writeFloatBE(value, 4);
  else if (layout.type === 'float64') bytes.writeDoubleBE(value);
  else bytes.writeBigUInt64BE(BigInt.asUintN(64, BigInt(value)));
  return reordered(asBuffer(bytes).subarray(8 - size), layout);
}

function decimalsOf(value: number): number {
  const [digits = '', exponent] = value.toExponential().split('e');
  return Math.max(0, (digits.split('.')[1]?.length ?? 0) - Number(exponent));
}

/** As on paper: -123 × 0.1 is -12.3. An integer that a double would round stays text. */
export function scaled(raw: number | bigint, { scale = 1, offset = 0 }: Scaling): number | string {
  const number = Number(raw);
  if (scale === 1 && offset === 0)
    return typeof raw === 'bigint' && !Number.isSafeInteger(number) ? String(raw) : number;
  const value = number * scale + offset;
  if (!Number.isFinite(value)) return value;
  const decimals = Math.max(decimalsOf(number) + decimalsOf(scale), decimalsOf(offset));
  return (decimals > 100 ? value : Number(value.toFixed(decimals))) || 0;
}

export function unscaled(value: number, { scale = 1, offset = 0 }: Scaling): number {
  return scale === 1 && offset === 0 ? value : Number(((value - offset) / scale).toPrecision(14));
}
