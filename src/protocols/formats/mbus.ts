import { at, toHex, toText, view } from '../bytes.ts';
import { numberReader, readBcd, scaled, shiftedDecimal } from '../mapping/numbers.ts';
import { BadPayload, type Entries, freeName } from './entries.ts';
import { EXTENDED, extend, hexOf, LARGE, MANUFACTURER, PRIMARY, type Quantity, unknown } from './mbus-quantities.ts';

/** By the CI byte: how long the header is. Its last four bytes are access number, status and configuration. */
const HEADERS: Record<number, number> = { 114: 12, 120: 0, 122: 4 };
const [FILLER, MORE_FOLLOWS, PLAIN_TEXT] = [0x2f, 0x1f, 0x7c];
const MAX_EXTENSIONS = 10;
const DURING_ERROR = 0x30;
const FUNCTIONS = ['', '-max', '-min', '-error'];

/** By the low half of a record's first byte. */
const LENGTHS = [0, 1, 2, 3, 4, 4, 6, 8, 0, 1, 2, 3, 4, 0, 6];
const BINARY = ([undefined, 'int8', 'int16', 'int24', 'int32', 'float32', 'int48', 'int64'] as const).map(
  (type) => type && numberReader({ type, byteOrder: 'little' }),
);
const [FLOAT, VARIABLE] = [5, 13];

const backwards = (bytes: Uint8Array): Uint8Array => bytes.toReversed();

/** A highest digit of F makes it negative. Other letters are how meters say that they have no value. */
function signedBcd(bytes: Uint8Array): number | bigint | undefined {
  const digits = backwards(bytes);
  const negative = at(digits, 0) >= 0xf0;
  if (negative) digits[0] = at(digits, 0) & 15;
  const value = readBcd(digits);
  return value === undefined ? undefined : Number(negative ? -value : value);
}

class Records {
  readonly #bytes: Uint8Array;
  #position = 0;

  constructor(bytes: Uint8Array) {
    this.#bytes = bytes;
  }

  get ended(): boolean {
    return this.#position >= this.#bytes.length;
  }

  byte(): number {
    if (this.ended) throw new BadPayload('a record is cut short');
    return at(this.#bytes, this.#position++);
  }

  take(count: number): Uint8Array {
    this.#position += count;
    if (this.#position > this.#bytes.length) throw new BadPayload('a record is cut short');
    return view(this.#bytes, this.#position - count, this.#position);
  }

  /** The bytes that follow `first`, for as long as bit 7 says so, without that bit. */
  #extensions(first: number): number[] {
    const codes: number[] = [];
    for (let byte = first; byte & 0x80; ) {
      byte = this.byte();
      if (codes.push(byte & 0x7f) > MAX_EXTENSIONS) throw new BadPayload('a record has more than ten extensions');
    }
    return codes;
  }

  /** The end of a record's name: its function, tariff, sub-unit and storage number. */
  place(dif: number): string {
    let [storage, tariff, subunit] = [(dif >> 6) & 1, 0, 0];
    for (const [i, dife] of this.#extensions(dif).entries()) {
      storage += (dife & 15) * 2 ** (1 + 4 * i);
      tariff += ((dife >> 4) & 3) * 4 ** i;
      subunit += (dife >> 6) * 2 ** i;
    }
    const part = (letter: string, number: number): string => (number ? `-${letter}${number}` : '');
    return FUNCTIONS[(dif >> 4) & 3] + part('t', tariff) + part('u', subunit) + part('s', storage);
  }

  quantity(): Quantity | undefined {
    const vif = this.byte();
    const code = vif & 0x7f;
    const text = code === PLAIN_TEXT ? toText(backwards(this.take(this.byte()))) : undefined;
    const codes = this.#extensions(vif);
    if (code === MANUFACTURER) return unknown(`manufacturer${codes.length > 0 ? '-' : ''}${codes.map(hexOf).join('')}`);
    if (text !== undefined) {
      const label = text
        .replace(/[^ -~]/g, '')
        .trim()
        .slice(0, 32);
      if (label === '%RH') return extend({ name: 'humidity', unit: '%', exponent: 0, factor: 1 }, codes);
      return extend({ name: label || 'unnamed', exponent: 0, factor: 1 }, codes);
    }
    const table = vif === 0xfb ? LARGE : vif === 0xfd ? EXTENDED : PRIMARY;
    const own = table === PRIMARY ? code : (codes.shift() as number);
    return extend(table.get(own) ?? unknown(`vif-${table === PRIMARY ? '' : hexOf(vif)}${hexOf(own)}`), codes);
  }

  value(coding: number, quantity: Quantity | undefined): number | bigint | string | undefined {
    if (coding === VARIABLE) return this.#variable(this.byte());
    const bytes = this.take(LENGTHS[coding] as number);
    if (bytes.length === 0) return undefined;
    if (coding >= 8) return signedBcd(bytes);
    const value = BINARY[coding]?.(bytes, 0) as number | bigint;
    if (coding === FLOAT || quantity?.aside || value >= 0) return value;
    if (quantity?.unsigned) return BigInt.asUintN(bytes.length * 8, BigInt(value));
    // The lowest number marks a value as invalid (EN 13757-3, annex A, type B).
    return BigInt(value) === -(2n ** BigInt(bytes.length * 8 - 1)) ? undefined : value;
  }

  #variable(kind: number): number | bigint | string | undefined {
    if (kind < 0xc0) return toText(backwards(this.take(kind)));
    if (kind > 0xf6) throw new BadPayload('a record has a length of no known kind');
    const bytes = backwards(this.take(kind < 0xf0 ? kind & 15 : kind < 0xf5 ? 4 * (kind - 0xec) : 16 * (kind - 0xf2)));
    if (kind >= 0xe0) return toHex(bytes);
    const value = readBcd(bytes);
    return value !== undefined && kind >= 0xd0 ? -value : value;
  }
}

function readHeader(records: Records, entries: Entries): void {
  const ci = records.byte();
  const length = HEADERS[ci];
  if (length === undefined) throw new BadPayload(`only variable data is read, not that of the CI field ${hexOf(ci)}`);
  const header = records.take(length);
  if (length === 0) return;
  // Old meters put other things there, so only the modes of AES count.
  if ([5, 7].includes(at(header, length - 1) & 0x1f)) throw new BadPayload('the meter encrypts its data');
  entries.set('status', { value: at(header, length - 3), aside: true });
  if (length < 12) return;
  const maker = at(header, 4) + at(header, 5) * 256;
  const letters = String.fromCharCode(...[10, 5, 0].map((shift) => 64 + ((maker >> shift) & 31)));
  entries.set('id', { value: toHex(backwards(header.subarray(0, 4))), aside: true });
  entries.set('maker', { value: letters, aside: true });
  entries.set('medium', { value: at(header, 7), aside: true });
}

/** The data records of an M-Bus reply, from its CI byte on, named for what they measure. */
export function readMbus(bytes: Uint8Array): Entries {
  const entries: Entries = new Map();
  const numbers = new Map<string, number>();
  const records = new Records(bytes);
  readHeader(records, entries);
  while (!records.ended) {
    const dif = records.byte();
    if (dif === FILLER) continue;
    if (dif === MORE_FOLLOWS) entries.set('more', { value: 1, aside: true });
    // The rest is the manufacturer's own.
    if ((dif & 15) === 15) break;
    const [place, quantity] = [records.place(dif), records.quantity()];
    const raw = records.value(dif & 15, quantity);
    if (!quantity) continue;
    const { unit, exponent, factor } = quantity;
    // What a meter shows during an error is a stand-in, such as 999.9 °C; a duration there says how long it lasted.
    const aside = quantity.aside || ((dif & DURING_ERROR) === DURING_ERROR && unit !== 's');
    const name = freeName(quantity.name + place, entries, numbers);
    // One without a value still takes its name, so that a second record of its kind keeps its own.
    if (raw === undefined || typeof raw === 'string' || Number.isNaN(raw))
      entries.set(name, { value: typeof raw === 'string' ? raw : '', aside: true });
    else
      entries.set(name, {
        value: shiftedDecimal(factor === 1 ? raw : Number(scaled(raw, { scale: factor })), exponent),
        unit,
        aside,
      });
  }
  return entries;
}
