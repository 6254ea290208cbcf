import { z } from 'zod';
import { asBuffer, at } from '../bytes.ts';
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
  int48: 6,
  uint48: 6,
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
export function shortest(value: number): number {
  // Any six digits survive a float32, so a shorter decimal is these with zeros behind it. Not so in a subnormal.
  for (let digits = Math.abs(value) < 1e-37 ? 1 : 6; digits < 10; digits++) {
    const candidate = Number(value.toPrecision(digits));
    if (Math.fround(candidate) === value) return candidate;
  }
  return value;
}

export type Bits = [low: number, high: number];

/** A bit field is signed if its number is, unless it is one bit wide. */
export function cutBits(whole: bigint, [low, high]: Bits, signed: boolean): bigint {
  return (signed && high > low ? BigInt.asIntN : BigInt.asUintN)(high - low + 1, whole >> BigInt(low));
}

const scratch = Buffer.alloc(8);

/** Reads numbers of one layout, from a place where all their bytes stand. */
export function numberReader(layout: Layout, bits?: Bits): (bytes: Uint8Array, start: number) => number | bigint {
  const { type } = layout;
  const size = SIZES[type];
  const order = [
    ...reordered(
      Uint8Array.from({ length: size }, (_, index) => index),
      layout,
    ),
  ];
  const [low, high] = bits ?? [0, size * 8 - 1];
  const signed = type.startsWith('int') && high > low;
  if (size === 8 || type === 'float32') {
    return (bytes, start) => {
      for (let i = 0; i < size; i++) scratch[i] = at(bytes, start + (order[i] as number));
      if (type === 'float32') return shortest(scratch.readFloatBE());
      return type === 'float64' ? scratch.readDoubleBE() : cutBits(scratch.readBigUInt64BE(), [low, high], signed);
    };
  }
  const [unit, span] = [2 ** low, 2 ** (high - low + 1)];
  return (bytes, start) => {
    let value = 0;
    for (let i = 0; i < size; i++) value = value * 256 + at(bytes, start + (order[i] as number));
    if (bits) value = Math.floor(value / unit) % span;
    return signed && value >= span / 2 ? value - span : value;
  };
}

/** Two decimal digits a byte, the highest first; undefined if one is no digit. */
export function readBcd(bytes: Uint8Array): bigint | undefined {
  const digits = asBuffer(bytes).toString('hex');
  return /^\d+$/.test(digits) ? BigInt(digits) : undefined;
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

/** `scaled` for many values: whole ones, which are most, need no printing and parsing. */
export function scaler(scaling: Scaling): (raw: number | bigint) => number | string {
  const { scale = 1, offset = 0 } = scaling;
  const unit = Number(`1e${Math.max(decimalsOf(scale), decimalsOf(offset))}`);
  const [factor, addend] = [Math.round(scale * unit), Math.round(offset * unit)];
  const exact = unit <= 1e15 && Math.max(Math.abs(factor), Math.abs(addend)) < 1e15;
  if (scale === 1 && offset === 0) return (raw) => (typeof raw === 'number' ? raw : scaled(raw, scaling));
  return (raw) =>
    exact && typeof raw === 'number' && Number.isInteger(raw) && Math.abs(raw * factor) < 1e15
      ? (raw * factor + addend) / unit || 0
      : scaled(raw, scaling);
}

/** Those that a double holds exactly. */
export const POWERS_OF_TEN = Array.from({ length: 23 }, (_, exponent) => Number(`1e${exponent}`));

/** `raw` × 10^`exponent`, as on paper. */
export function shiftedDecimal(raw: number | bigint, exponent: number): number | string {
  if (!Number.isInteger(exponent) || Math.abs(exponent) > 300) return Number.NaN;
  const power = POWERS_OF_TEN[Math.abs(exponent)];
  if (power && typeof raw === 'number' && Number.isSafeInteger(raw)) return exponent < 0 ? raw / power : raw * power;
  return scaled(raw, { scale: Number(`1e${exponent}`) });
}

export function unscaled(value: number, { scale = 1, offset = 0 }: Scaling): number {
  return scale === 1 && offset === 0 ? value : Number(((value - offset) / scale).toPrecision(14));
}

const DECIMAL = /^[+-]? *(\d+(?:[.,]\d*)?|[.,]\d+)(e[+-]?\d+)?$/i;

/** A number as devices print it, with a point or a comma. */
export function parseDecimal(text: string): number | bigint | undefined {
  if (!DECIMAL.test(text)) return undefined;
  const number = Number(text);
  if (text.length < 16 && !Number.isNaN(number)) return number;
  const plain = text.replaceAll(' ', '').replace(',', '.');
  return /^[+-]?\d{16,}$/.test(plain) ? BigInt(plain) : Number(plain);
}
