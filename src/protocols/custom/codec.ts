import { allocate, asBuffer, at, concat, NO_BYTES, view } from '../bytes.ts';
import { refusal } from '../faults.ts';
import { type Framing, NOISE, rejectFrame, type Scan, skipToMark } from '../framing.ts';
import { Body } from './body.ts';
import type { FrameFormat } from './frame-format.ts';

export interface CustomMessage {
  data: Uint8Array;
}

const CR = 0x0d;
const LF = 0x0a;

/** Undefined if the bytes end inside what may become the mark. */
function markAt(bytes: Uint8Array, index: number, mark: Uint8Array): boolean | undefined {
  for (let i = 0; i < mark.length; i++) {
    if (index + i >= bytes.length) return undefined;
    if (bytes[index + i] !== mark[i]) return false;
  }
  return true;
}

/** Finds and makes the frames that edge.yaml describes. */
export class CustomCodec implements Framing<CustomMessage> {
  readonly maxLength: number;
  readonly silence: number | undefined;
  readonly #format: FrameFormat;
  readonly #body: Body;
  /** Empty also where one mark both opens and closes frames, since two frames may share it. */
  readonly #start: Uint8Array;
  readonly #end: Uint8Array;
  readonly #escape: number;
  /** Each byte that has to be escaped, with what stands for it behind the escape byte. */
  readonly #escaped: Map<number, number>;
  readonly #unescaped: Uint8Array;
  /** Why the frame under way was given up. Without a start mark, its rest must not pass for a frame. */
  #spoilt: string | undefined;

  constructor(format: FrameFormat) {
    const { start = NO_BYTES, end = NO_BYTES, escape: escaping, length, size } = format;
    this.#format = format;
    this.#body = new Body(format);
    this.#start = !length && !size && asBuffer(start).equals(end) ? NO_BYTES : start;
    this.#end = end;
    this.maxLength = Math.max(format.maxLength, size ?? 0) * (escaping ? 2 : 1) + start.length + end.length;
    this.silence = format.silence;
    this.#escape = escaping?.byte ?? -1;
    const special = escaping ? [escaping.byte, ...start.subarray(0, 1), ...end.subarray(0, 1), ...escaping.also] : [];
    this.#escaped = new Map(special.map((byte) => [byte, byte ^ (escaping?.xor ?? 0)]));
    this.#unescaped = Uint8Array.from({ length: 256 }, (_, byte) => byte ^ (escaping?.xor ?? 0));
    for (const [byte, stand] of Object.entries(escaping?.map ?? {})) {
      this.#escaped.set(Number(byte), stand);
      this.#unescaped[stand] = Number(byte);
    }
    if (size && size <= start.length + end.length + this.#body.tail)
      throw new Error('framing.size leaves no room for a payload');
  }

  encode(payload: Uint8Array): Uint8Array {
    const { start = NO_BYTES, length, size, escape: escaping } = this.#format;
    const plain = this.#body.wrap(payload);
    const body = Uint8Array.from(
      [...plain].flatMap((byte) => (this.#escaped.has(byte) ? [this.#escape, this.#escaped.get(byte) ?? 0] : [byte])),
    );
    if (!length && !size && !escaping && this.#end.length > 0 && asBuffer(body).includes(asBuffer(this.#end)))
      throw refusal('the payload holds the end mark');
    return concat(start, body, this.#end);
  }

  scan(bytes: Uint8Array, start: number, idle: boolean): Scan<CustomMessage> {
    const opened = markAt(bytes, start, this.#start);
    if (opened === false || (!opened && idle)) return skipToMark(bytes, start, at(this.#start, 0));
    if (!opened) return undefined;
    const { length, size, silence, checksum } = this.#format;
    const found = length || size ? this.#scanCounted(bytes, start) : this.#scanDelimited(bytes, start);
    if (found || !idle) return found;
    if (silence && !this.#spoilt) return this.#finish(bytes, start, bytes.length, bytes.length);
    const reason = this.#spoilt ?? 'incomplete';
    this.#spoilt = silence || length || size || checksum || this.#start.length > 0 ? undefined : reason;
    return this.#reject(bytes, start, bytes.length, reason);
  }

  #scanDelimited(bytes: Uint8Array, start: number): Scan<CustomMessage> {
    const first = start + this.#start.length;
    // In a binary frame a start mark may be data; its checksum will tell.
    const restart = this.#format.checksum?.format === 'binary' ? -1 : (this.#start[0] ?? -1);
    const [endByte = -1] = this.#end;
    for (let i = first; i < bytes.length; i++) {
      const byte = bytes[i];
      if (byte === endByte || byte === restart) {
        const closes = byte === endByte && markAt(bytes, i, this.#end);
        const opens = !closes && byte === restart && markAt(bytes, i, this.#start);
        if (closes === undefined || opens === undefined) return undefined;
        if (opens) return { length: i - start, reason: 'incomplete' };
        if (closes) return this.#close(bytes, start, i);
      }
      if (i - start >= this.maxLength - this.#end.length) {
        if (this.#start.length === 0) this.#spoilt = 'overflow';
        return this.#reject(bytes, start, i, 'overflow');
      }
      // Where the escape byte changes what follows it, a mark behind it is a true one.
      if (byte === this.#escape && this.#escaped.get(bytes[i + 1] ?? -1) === bytes[i + 1]) i++;
    }
    return undefined;
  }

  #close(bytes: Uint8Array, start: number, mark: number): Scan<CustomMessage> {
    const end = mark + this.#end.length;
    const reason = this.#spoilt;
    this.#spoilt = undefined;
    if (reason) return { length: end - start, reason };
    const textual = this.#escape < 0 && this.#format.checksum?.format !== 'binary';
    const bodyEnd = textual && mark > start && this.#end[0] === LF && bytes[mark - 1] === CR ? mark - 1 : mark;
    return bodyEnd === start ? { length: end - start, reason: NOISE } : this.#finish(bytes, start, bodyEnd, end);
  }

  #scanCounted(bytes: Uint8Array, start: number): Scan<CustomMessage> {
    const first = start + this.#start.length;
    const headEnd = this.#skip(bytes, first, this.#body.head);
    if (headEnd > bytes.length) return undefined;
    const { size, maxLength } = this.#format;
    const count = size
      ? size - this.#start.length - this.#end.length
      : this.#body.lengthBy(this.#unescape(bytes, first, headEnd));
    if (!size && (count > maxLength || count < this.#body.head + this.#body.tail))
      return this.#reject(bytes, start, start + 1, 'length');
    const bodyEnd = this.#skip(bytes, first, count);
    const closed = bodyEnd > bytes.length ? undefined : markAt(bytes, bodyEnd, this.#end);
    if (closed === undefined) return undefined;
    return closed
      ? this.#finish(bytes, start, bodyEnd, bodyEnd + this.#end.length)
      : this.#reject(bytes, start, bodyEnd, 'format');
  }

  #finish(bytes: Uint8Array, start: number, bodyEnd: number, end: number): Scan<CustomMessage> {
    const payload = this.#body.open(this.#unescape(bytes, start + this.#start.length, bodyEnd));
    return payload
      ? { length: end - start, payload, message: { data: payload } }
      : this.#reject(bytes, start, end, 'checksum');
  }

  /** Without a start mark, a frame of known length may begin at any byte. */
  #reject(bytes: Uint8Array, start: number, end: number, reason: string): Scan<never> {
    if (this.#start.length > 0) return rejectFrame(bytes, start, end, at(this.#start, 0), reason);
    return { length: this.#format.length || this.#format.size ? 1 : end - start, reason };
  }

  /** Where so many unescaped bytes end; past the input if they have not all come. */
  #skip(bytes: Uint8Array, start: number, count: number): number {
    if (this.#escape < 0) return start + count;
    let end = start;
    for (let i = 0; i < count && end <= bytes.length; i++) end += bytes[end] === this.#escape ? 2 : 1;
    return end;
  }

  #unescape(bytes: Uint8Array, start: number, end: number): Uint8Array {
    if (this.#escape < 0) return view(bytes, start, end);
    const body = allocate(end - start);
    let out = 0;
    for (let i = start; i < end; i++)
      body[out++] = bytes[i] === this.#escape && i + 1 < end ? at(this.#unescaped, at(bytes, ++i)) : at(bytes, i);
    return view(body, 0, out);
  }
}
