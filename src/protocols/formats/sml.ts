import { asBuffer, at, toHex, toText, view } from '../bytes.ts';
import { cutBits, shiftedDecimal } from '../mapping/numbers.ts';
import { BadPayload, type Entries } from './entries.ts';

const [OCTETS, BOOLEAN, SIGNED, UNSIGNED, LIST] = [0, 4, 5, 6, 7];
const GET_LIST_RESPONSE = 0x0701;
const ESCAPE = Buffer.alloc(4, 0x1b);
const SERIAL_NUMBER = '1-0:96.1.0';
const [POWER, AMOUNT_OF_POWER] = ['1-0:16.7.0', '1-0:15.7.0'];
const REGISTERS = ['1-0:1.8.0', '1-0:2.8.0'];

/** The unit codes of DLMS that meters use. */
const UNITS: Record<number, string> = {
  ...{ 4: 'd', 5: 'h', 6: 'min', 7: 's', 8: '°', 9: '°C', 13: 'm³', 14: 'm³', 15: 'm³/h', 16: 'm³/h', 19: 'l' },
  ...{ 20: 'kg', 23: 'Pa', 24: 'bar', 25: 'J', 26: 'J/h', 27: 'W', 28: 'VA', 29: 'var', 30: 'Wh', 31: 'VAh' },
  ...{ 32: 'varh', 33: 'A', 35: 'V', 44: 'Hz', 52: 'K', 56: '%', 57: 'Ah' },
};

/** Walks the items of SML, each of which begins with its type and its length. */
class Items {
  readonly bytes: Uint8Array;
  position = 0;
  /** Of the item just entered. */
  type = 0;
  /** Its bytes, or a list's items. */
  size = 0;

  constructor(bytes: Uint8Array) {
    this.bytes = bytes;
  }

  /** Steps over an item's head and, unless it is a list, its content. */
  enter(): void {
    const { bytes } = this;
    const start = this.position;
    let byte: number;
    let size = 0;
    do {
      if (this.position >= bytes.length || this.position - start >= 4) throw new BadPayload('an item is cut short');
      byte = at(bytes, this.position++);
      size = size * 16 + (byte & 15);
    } while (byte & 0x80);
    this.type = (at(bytes, start) >> 4) & 7;
    this.size = this.type === LIST ? size : Math.max(0, size - (this.position - start));
    if (this.type !== LIST) this.position += this.size;
    if (this.position > bytes.length) throw new BadPayload('an item is cut short');
  }

  skip(count: number): void {
    for (let left = count; left > 0; left--) {
      this.enter();
      if (this.type === LIST) left += this.size;
    }
  }

  /** Enters a list, and gives its length. */
  list(least: number): number {
    this.enter();
    if (this.type !== LIST || this.size < least) throw new BadPayload(`a list of ${least} items is missing`);
    return this.size;
  }

  /** The next item; undefined if it is left out, or is a list. */
  scalar(): number | bigint | Uint8Array | undefined {
    this.enter();
    const { bytes, type, size, position } = this;
    if (type === LIST) this.skip(size);
    if (type === LIST || size === 0) return undefined;
    if (type === OCTETS) return view(bytes, position - size, position);
    if (size > 8 || (type !== BOOLEAN && type !== SIGNED && type !== UNSIGNED))
      throw new BadPayload('an item is of no known type');
    const negative = type === SIGNED && at(bytes, position - size) >= 0x80;
    let value = negative ? -1 : 0;
    for (let i = position - size; i < position; i++) value = value * 256 + at(bytes, i);
    if (Number.isSafeInteger(value)) return type === BOOLEAN ? Math.sign(value) : value;
    return cutBits(BigInt(`0x${toHex(view(bytes, position - size, position))}`), [0, size * 8 - 1], negative);
  }
}

/** Four escape bytes in the data, on a boundary of four, are sent twice. */
function unescaped(bytes: Uint8Array): Uint8Array {
  if (!asBuffer(bytes).includes(ESCAPE)) return bytes;
  const words: Uint8Array[] = [];
  for (let i = 0; i < bytes.length; i += 4) {
    const word = bytes.subarray(i, i + 4);
    if (ESCAPE.equals(word) && ESCAPE.equals(bytes.subarray(i + 4, i + 8))) i += 4;
    words.push(word);
  }
  return Buffer.concat(words);
}

/**
 * DZG's meters with these serial numbers mark short, positive values as signed: 328.05 W would read as -327.31.
 * What is truly negative, they send in four bytes.
 */
function signsWrongly(serverId: Uint8Array): boolean {
  if (serverId.length !== 10 || toText(serverId.subarray(0, 5)) !== '\n\x01DZG') return false;
  const millions = Math.floor(asBuffer(serverId).readUIntBE(5, 5) / 1e6);
  return (millions >= 42 && millions <= 48) || (millions >= 55 && millions <= 58);
}

/** A register's status word has one layout where its low byte is 04, and an older one. */
const flowsToGrid = (status: number): boolean => (status & ((status & 0xff) === 4 ? 0x800 : 0x20)) !== 0;

function readValues(items: Items, entries: Entries): void {
  let wronglySigned = false;
  let exports: boolean | undefined;
  for (let left = items.list(0); left > 0; left--) {
    const length = items.list(6);
    const [name, status] = [items.scalar(), items.scalar()];
    // Its time.
    items.skip(1);
    const [unit, scaler, given] = [items.scalar(), items.scalar(), items.scalar()];
    const { size } = items;
    items.skip(length - 6);
    if (!(name instanceof Uint8Array) || name.length !== 6 || given === undefined) continue;
    const code = `${name[0]}-${name[1]}:${name[2]}.${name[3]}.${name[4]}${name[5] === 255 ? '' : `*${name[5]}`}`;
    if (given instanceof Uint8Array) {
      wronglySigned ||= code === SERIAL_NUMBER && signsWrongly(given);
      entries.set(code, { value: given.every(isPrintable) ? toText(given) : toHex(given), aside: true });
      continue;
    }
    if (REGISTERS.includes(code) && typeof status === 'number') exports ??= flowsToGrid(status);
    const raw = wronglySigned && size < 4 && given < 0 ? Number(given) + 256 ** size : given;
    // A scaler is one signed byte, even where a meter marks it as unsigned.
    const value = shiftedDecimal(raw, (Number(scaler ?? 0) << 24) >> 24);
    entries.set(code, { value, unit: UNITS[Number(unit)], aside: !UNITS[Number(unit)] });
  }
  const amount = entries.get(AMOUNT_OF_POWER);
  if (amount && exports !== undefined && !entries.has(POWER))
    entries.set(POWER, { ...amount, value: exports ? 0 - Math.abs(Number(amount.value)) : amount.value });
}

const isPrintable = (byte: number): boolean => byte >= 0x20 && byte < 0x7f;

/** The values of the messages in an SML file, without its start and its end, by their OBIS code. */
export function readSml(bytes: Uint8Array): Entries {
  const entries: Entries = new Map();
  const items = new Items(unescaped(bytes));
  while (items.position < items.bytes.length) {
    // A zero ends a message, and pads the file.
    if (items.bytes[items.position] === 0) {
      items.position++;
      continue;
    }
    items.list(6);
    items.skip(3);
    items.list(2);
    if (items.scalar() === GET_LIST_RESPONSE) {
      const length = items.list(5);
      items.skip(4);
      readValues(items, entries);
      items.skip(length - 5);
    } else items.skip(1);
    // The message's own checksum; the file's covers it.
    items.skip(1);
  }
  return entries;
}
