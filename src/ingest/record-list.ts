// Goes through the records of a message in wire version 1 without making a list or a string for the usual reading.
// That halves the cost of a backlog. Whatever is less usual is left to `parseJson`.
import { parseJson } from '../contract/json.ts';

const KEY = '"records":[';
const [QUOTE, COMMA, MINUS, POINT, ZERO, BACKSLASH] = [0x22, 0x2c, 0x2d, 0x2e, 0x30, 0x5c];
const [OPEN, CLOSE, OPEN_OBJECT, CLOSE_OBJECT] = [0x5b, 0x5d, 0x7b, 0x7d];
/** So many digits, and the power of ten for them, are exact in a double; so their quotient is the number as written. */
const MAX_DIGITS = 15;

/** Stands at one record at a time, of a message whose last key is `records`. */
export class RecordList {
  readonly #bytes: Buffer;
  #at: number;
  /** The message, with `[null]` for its records. */
  readonly head: unknown;
  /** Of a usual reading. Its two names lie between `namesFrom` and `namesTo`, with their quotes and the comma. */
  time = 0;
  value = 0;
  namesFrom = 0;
  namesTo = 0;
  namesHash = 0;

  /** Throws a `SyntaxError` if the message is not like that, as all methods do. */
  constructor(bytes: Buffer) {
    this.#bytes = bytes;
    this.#at = bytes.indexOf(KEY) + KEY.length;
    // The key is the message's own if it is neither the end of a longer one, nor within another value.
    if (![COMMA, OPEN_OBJECT].includes(bytes[this.#at - KEY.length - 1] ?? 0)) throw new SyntaxError('no records');
    this.head = parseJson(`${bytes.toString('utf8', 0, this.#at)}null]}`);
  }

  /** Takes the record if it is `[time,"device","metric",number]`, with no space, escape or exponent. */
  takeUsual(): boolean {
    const start = this.#at;
    if (this.#take(OPEN)) {
      this.time = this.#number();
      this.namesFrom = this.#at + 1;
      this.namesHash = 0;
      const isNamed = this.#take(COMMA) && this.#name() && this.#take(COMMA) && this.#name();
      this.namesTo = this.#at;
      this.value = isNamed && this.#take(COMMA) ? this.#number() : Number.NaN;
      if (!Number.isNaN(this.time + this.value) && this.#take(CLOSE)) return true;
    }
    this.#at = start;
    return false;
  }

  /** The usual reading that was taken last, as `parseJson` gives it. */
  usual(): unknown[] {
    return JSON.parse(`[0,${this.#bytes.toString('utf8', this.namesFrom, this.namesTo)},0]`)
      .with(0, this.time)
      .with(3, this.value);
  }

  takeAny(): unknown {
    const [bytes, start] = [this.#bytes, this.#at];
    let at = start;
    for (let depth = 0; at < bytes.length && (depth > 0 || (bytes[at] !== COMMA && bytes[at] !== CLOSE)); at++) {
      const byte = bytes[at];
      if (byte === OPEN || byte === OPEN_OBJECT) depth++;
      else if (byte === CLOSE || byte === CLOSE_OBJECT) depth--;
      else if (byte === QUOTE)
        for (at++; at < bytes.length && bytes[at] !== QUOTE; ) at += bytes[at] === BACKSLASH ? 2 : 1;
    }
    this.#at = at;
    // Within a list, a byte-order mark is the error that it is in the message.
    const list = parseJson(`[${bytes.toString('utf8', start, at)}]`) as unknown[];
    if (list.length !== 1) throw new SyntaxError('no record');
    return list[0];
  }

  /** Whether another record follows the one that was taken. */
  next(): boolean {
    if (this.#take(COMMA)) return true;
    if (this.#take(CLOSE) && this.#take(CLOSE_OBJECT) && this.#at === this.#bytes.length) return false;
    throw new SyntaxError('more than records');
  }

  #take(byte: number): boolean {
    if (this.#bytes[this.#at] !== byte) return false;
    this.#at++;
    return true;
  }

  #name(): boolean {
    if (!this.#take(QUOTE)) return false;
    const bytes = this.#bytes;
    let at = this.#at;
    let hash = this.namesHash;
    for (; at < bytes.length; at++) {
      const byte = bytes[at] as number;
      if (byte === QUOTE || byte === BACKSLASH || byte < 0x20) break;
      hash = (Math.imul(hash, 131) + byte) & 0x3fffffff;
    }
    this.#at = at;
    this.namesHash = hash ^ 1;
    return this.#take(QUOTE);
  }

  /** NaN for one that is not usual. */
  #number(): number {
    const bytes = this.#bytes;
    const sign = this.#take(MINUS) ? -1 : 1;
    const start = this.#at;
    let at = start;
    let digits = 0;
    let scale = 1;
    let point = -1;
    for (; at < bytes.length; at++) {
      const digit = (bytes[at] as number) - ZERO;
      if (digit >= 0 && digit <= 9) {
        digits = digits * 10 + digit;
        if (point >= 0) scale *= 10;
      } else if (bytes[at] === POINT && point < 0) point = at;
      else break;
    }
    this.#at = at;
    const whole = (point < 0 ? at : point) - start;
    const isJson = whole > 0 && point !== at - 1 && (whole === 1 || bytes[start] !== ZERO);
    return isJson && at - start <= MAX_DIGITS ? (sign * digits) / scale : Number.NaN;
  }
}
