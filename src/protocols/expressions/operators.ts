import { POWERS_OF_TEN } from '../mapping/numbers.ts';

/** What an expression works on. Truth is 1 and 0; undefined is a field that the frame does not have. */
export type Value = number | string | undefined;
export type Present = number | string;

/** Drops the digits past the 15th of `magnitude`, which are a double's noise: 0.1 + 0.2 is 0.3. */
export function tidy(value: number, magnitude: number = Math.abs(value)): number {
  if (Number.isInteger(value) || !Number.isFinite(value)) return value + 0;
  const unit = POWERS_OF_TEN[14 - Math.floor(Math.log10(magnitude))];
  return unit ? Math.round(value * unit) / unit + 0 : Number(value.toPrecision(15));
}

const larger = (a: number, b: number): number => Math.max(Math.abs(a), Math.abs(b));

/** Bit operators take whole numbers of any size that a double holds exactly, not just 32 bits. */
function onBits(small: (a: number, b: number) => number, large: (a: bigint, b: bigint) => bigint) {
  return (a: number, b: number): number => {
    if ((a | 0) === a && (b | 0) === b) return small(a, b);
    return Number.isSafeInteger(a) && Number.isSafeInteger(b) ? Number(large(BigInt(a), BigInt(b))) : Number.NaN;
  };
}

const shifted = (a: number, by: number): number =>
  Number.isSafeInteger(a) && Number.isInteger(by) ? Math.floor(a * 2 ** by) : Number.NaN;

type Arithmetic = (a: number, b: number) => number;

/** From the loosest to the tightest. Unlike in C, bit operators bind tighter than comparisons. */
export const PRECEDENCE = [
  ['||'],
  ['&&'],
  ['==', '!=', '<', '<=', '>', '>='],
  ['??'],
  ['|'],
  ['^'],
  ['&'],
  ['<<', '>>'],
  ['+', '-'],
  ['*', '/', '%'],
  ['**'],
];

export const ARITHMETIC: Record<string, Arithmetic> = {
  '<': (a, b) => Number(a < b),
  '<=': (a, b) => Number(a <= b),
  '>': (a, b) => Number(a > b),
  '>=': (a, b) => Number(a >= b),
  '|': onBits(
    (a, b) => a | b,
    (a, b) => a | b,
  ),
  '^': onBits(
    (a, b) => a ^ b,
    (a, b) => a ^ b,
  ),
  '&': onBits(
    (a, b) => a & b,
    (a, b) => a & b,
  ),
  '<<': shifted,
  '>>': (a, by) => shifted(a, -by),
  '+': (a, b) => tidy(a + b, larger(a, b)),
  '-': (a, b) => tidy(a - b, larger(a, b)),
  '*': (a, b) => tidy(a * b),
  '/': (a, b) => tidy(a / b),
  '%': (a, b) => tidy(a % b, Math.abs(a)),
  '**': (a, b) => tidy(a ** b),
};

export const UNARY: Record<string, (operand: Present) => number> = {
  '-': (operand) => 0 - Number(operand),
  '+': Number,
  '!': (operand) => Number(!operand),
  '~': (operand) => (Number.isSafeInteger(operand) ? -Number(operand) - 1 : Number.NaN),
};
