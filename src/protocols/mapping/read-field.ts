import { toHex, toText, view } from '../bytes.ts';
import type { Entry } from '../formats/entries.ts';
import type { ByteOrder } from '../options.ts';
import { type Field, typeOf } from './field.ts';
import { cutBits, isNumberType, numberReader, parseDecimal, readBcd, reordered, SIZES } from './numbers.ts';

export type Raw = number | bigint | string;

/** The device says that it has no value. */
export const MISSING = Symbol('missing');

/** Undefined if the payload does not have the field, or leaves it empty. `unreadable` stands where a number should. */
export type Read = Raw | { raw: Raw; unit: string } | { unreadable: string } | typeof MISSING | undefined;

/** `shift` and `n` are the place and the number of an item in a repeated group. */
export type Reader<From> = (from: From, shift: number, n: number) => Read;

/** A payload, taken apart only as far as its fields ask. */
export class Source {
  readonly bytes: Uint8Array;
  /** Where the offset 0 lies. */
  origin = 0;
  entries: ReadonlyMap<string, Entry> | undefined;
  #text: string | undefined;
  #columns: string[] = [];
  #separator: string | undefined;

  constructor(bytes: Uint8Array) {
    this.bytes = bytes;
  }

  get text(): string {
    this.#text ??= toText(this.bytes);
    return this.#text;
  }

  columns(separator: string): string[] {
    if (separator !== this.#separator)
      this.#columns = separator === ' ' ? this.text.trim().split(/\s+/) : this.text.split(separator);
    this.#separator = separator;
    return this.#columns;
  }
}

/** 0x8000 is meant as -32768 in an int16. */
function missingNumbers({ missing = [], bits, ...field }: Field): number[] {
  const type = typeOf(field);
  const binary = isNumberType(type) || type === 'bcd';
  const numbers = binary ? missing.map(Number) : missing.filter((mark) => typeof mark === 'number');
  if (type === 'float32') return numbers.flatMap((mark) => [mark, Math.fround(mark)]);
  if (!isNumberType(type) || !type.startsWith('int')) return numbers;
  const span = 2 ** (bits ? bits[1] - bits[0] + 1 : SIZES[type] * 8);
  return numbers.map((mark) => (mark >= span / 2 && span > 2 ? mark - span : mark));
}

export function fieldReader(field: Field, defaults: { byteOrder: ByteOrder; separator: string }): Reader<Source> {
  const type = typeOf(field);
  const { at = 0, length = 1, byteOrder = defaults.byteOrder, wordOrder, bits } = field;
  const marks = missingNumbers(field);
  if (isNumberType(type)) {
    const [read, size] = [numberReader({ type, byteOrder, wordOrder }, bits), SIZES[type]];
    return ({ bytes, origin }, shift) => {
      const start = origin + shift + at;
      if (start < 0 || start + size > bytes.length) return undefined;
      const raw = read(bytes, start);
      if (marks.length === 0) return raw;
      return marks.includes(type === 'float32' ? Math.fround(Number(raw)) : Number(raw)) ? MISSING : raw;
    };
  }
  if (type !== 'bcd') return textReader(field, defaults.separator, marks);
  return ({ bytes, origin }, shift) => {
    const start = origin + shift + at;
    if (start < 0 || start + length > bytes.length) return undefined;
    const digits = reordered(view(bytes, start, start + length), { byteOrder, wordOrder });
    const raw = readBcd(digits);
    // A mark such as 0xFFFF is no BCD, so it is compared with the bytes.
    if (marks.includes(Number(raw ?? `0x${toHex(digits)}`))) return MISSING;
    return raw ?? { unreadable: toHex(digits) };
  };
}

function textReader(field: Field, separator: string, marks: number[]): Reader<Source> {
  const { key, part, missing = [] } = field;
  const convert = converter(field);
  const unsigned = field.signed ? converter({ ...field, signed: false }) : undefined;
  const texts = field.type === 'text' ? missing.map(String) : missing;
  const read = (found: string | undefined, unit?: string): Read => {
    const text = found?.trim();
    if (!text) return undefined;
    if (texts.includes(text)) return MISSING;
    const raw = convert(text);
    if (raw === undefined) return { unreadable: text };
    if (typeof raw !== 'string' && marks.includes(Number(raw))) return MISSING;
    if (unsigned && marks.includes(Number(unsigned(text)))) return MISSING;
    return unit ? { raw, unit } : raw;
  };
  if (key === undefined) {
    const find = textFinder(field, separator);
    return (source, shift) => read(find(source, shift));
  }
  const keys = [key].flat();
  const asItIs = typeOf(field) === 'number' && !field.bits && missing.length === 0;
  return ({ entries }, _, n) => {
    for (const name of keys) {
      const entry = entries?.get(Number.isNaN(n) ? name : name.replace('{n}', String(n)));
      if (!entry) continue;
      entry.taken = true;
      if (part !== undefined) return read(entry.parts?.[part]);
      const { value, unit } = entry;
      if (asItIs && typeof value === 'number') return unit ? { raw: value, unit } : value;
      return read(String(typeof value === 'boolean' ? Number(value) : value), unit);
    }
    return undefined;
  };
}

function textFinder(field: Field, separator: string): (source: Source, shift: number) => string | undefined {
  const { at = 0, length, pattern, column } = field;
  if (column !== undefined) return (source, shift) => source.columns(separator)[column + shift];
  if (pattern) {
    return ({ text }) => {
      const match = pattern(text);
      return match?.[match.length > 1 ? 1 : 0];
    };
  }
  const swapped = field.type === 'text' && field.byteOrder === 'little';
  return ({ text, origin }, shift) => {
    const start = origin + shift + at;
    if (start < 0) return undefined;
    const found = swapped
      ? text
          .slice(start, length && start + length + (length % 2))
          .replace(/(.)(.)/gs, '$2$1')
          .slice(0, length)
      : text.slice(start, length && start + length);
    // Where the width matters, digits that the payload's end cuts off are another number.
    if (length && found.length < length && (field.signed || field.type === 'binary')) return undefined;
    return found.replace(/\0[\s\S]*/, '');
  };
}

const DIGITS = {
  hex: { pattern: /^(?:0x)?([\da-f]+)$/i, prefix: '0x', width: 4 },
  binary: { pattern: /^(?:0b)?([01]+)$/i, prefix: '0b', width: 1 },
};

/** From trimmed text to a raw value; undefined if the text is not of the field's type. */
function converter(field: Field): (text: string) => Raw | undefined {
  const { bits, signed = false, byteOrder } = field;
  const type = typeOf(field);
  if (type === 'text') return (text) => text;
  if (type !== 'hex' && type !== 'binary') {
    if (!bits) return parseDecimal;
    return (text) => (/^-?\d+$/.test(text) ? cutBits(BigInt(text), bits, false) : undefined);
  }
  const { pattern, prefix, width } = DIGITS[type];
  return (text) => {
    const [, given] = pattern.exec(text) ?? [];
    if (!given) return undefined;
    const turned = type === 'hex' && byteOrder === 'little' && given.length % 2 === 0;
    const digits = turned ? toHex(reordered(Buffer.from(given, 'hex'), field)) : given;
    return cutBits(BigInt(prefix + digits), bits ?? [0, digits.length * width - 1], signed);
  };
}
