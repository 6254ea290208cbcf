import { asBuffer, at, concat, isHexDigit, NO_BYTES, view } from '../bytes.ts';
import { refusal } from '../faults.ts';
import { markAt, NOISE, type Scan } from '../framing.ts';
import { ChecksumField } from './checksum-field.ts';
import { type Coding, codingOf } from './coding.ts';
import type { FrameFormat } from './frame-format.ts';
import { LengthField } from './length-field.ts';

export interface CustomMessage {
  /** The name of its kind, if that has one. */
  frame?: string;
  data: Uint8Array;
}

const CR = 0x0d;
const LF = 0x0a;

/** Finds and makes one kind of frame. A rejection has all the bytes that the frame claimed. */
export class FrameKind {
  readonly format: FrameFormat;
  readonly maxLength: number;
  readonly longestPayload: number;
  /** Empty also where one mark both opens and closes frames, since two frames may share it. */
  readonly start: Uint8Array;
  /** Kinds whose frames may stand inside this one's. */
  interrupters: FrameKind[] = [];
  readonly #end: Uint8Array;
  readonly #coding: Coding | undefined;
  readonly #length: LengthField | undefined;
  readonly #checksum: ChecksumField | undefined;
  /** The bytes of a checksum that stands before the end mark. */
  readonly #inside: number;
  /** The bytes between the end mark and a checksum behind it; undefined if there is none. */
  readonly #beyond: number | undefined;
  /** In a binary frame a start mark may be data; its checksum will tell. */
  readonly #restart: number;
  /** Why the frame under way was given up. Without a start mark, its rest must not pass for a frame. */
  #spoilt: string | undefined;

  constructor(format: FrameFormat) {
    const { start = NO_BYTES, end = NO_BYTES, trailer = NO_BYTES, length, size, checksum } = format;
    this.format = format;
    this.start = !length && !size && asBuffer(start).equals(end) ? NO_BYTES : start;
    this.#end = end;
    this.#coding = codingOf(format);
    this.#length = length && new LengthField(length);
    this.#checksum = checksum && new ChecksumField(checksum, start.length);
    this.#beyond = checksum?.afterEnd;
    const checksumSize = this.#checksum?.size ?? 0;
    this.#inside = this.#beyond === undefined ? checksumSize : 0;
    this.#restart = format.multiline || this.#isBinary ? -1 : (this.start[0] ?? -1);
    const marks = start.length + end.length + (this.#beyond ?? 0) + trailer.length + checksumSize - this.#inside;
    this.maxLength = Math.max(format.maxLength, size ?? 0) * (this.#coding ? 2 : 1) + marks;
    this.longestPayload = size ? size - marks - this.#inside : format.maxLength;
    // A mark alone, such as an ACK, is a frame where it has a name.
    if (this.longestPayload < (format.name ? 0 : 1)) throw new Error('framing.size leaves no room for a payload');
  }

  get #isBinary(): boolean {
    return this.format.checksum?.format === 'binary' && !this.format.encoding;
  }

  /** Whether its frames begin at any byte, for all that one can tell. */
  get isUnmarked(): boolean {
    return this.start.length === 0;
  }

  encode(payload: Uint8Array): Uint8Array {
    const { start = NO_BYTES, trailer = NO_BYTES, length, size, escape: escaping, direction } = this.format;
    if (size && direction === 'out' && payload.length !== this.longestPayload)
      throw refusal(`a frame of this size holds ${this.longestPayload} bytes, not ${payload.length}`);
    const plain = this.#length?.insert(payload) ?? payload;
    const close = concat(this.#end, new Uint8Array(this.#beyond ?? 0));
    const covered = concat(start, plain, this.#beyond === undefined ? [] : close);
    const checksum = this.#checksum?.make(covered, 0, covered.length) ?? NO_BYTES;
    const whole = this.#beyond === undefined ? concat(plain, checksum) : plain;
    const body = this.#coding?.encode(whole) ?? whole;
    const sealable = this.#isBinary ? plain : body;
    if (!length && !size && !escaping && this.#end.length > 0 && asBuffer(sealable).includes(asBuffer(this.#end)))
      throw refusal('the payload holds the end mark');
    return concat(start, body, close, this.#beyond === undefined ? [] : checksum, trailer);
  }

  /** The start mark stands at `start`. */
  scan(bytes: Uint8Array, start: number, idle: boolean): Scan<CustomMessage> {
    const { length, size, silence, checksum } = this.format;
    const found = length || size ? this.#scanCounted(bytes, start) : this.#scanDelimited(bytes, start, idle);
    if (found || !idle) return found;
    if (silence && !this.#spoilt) return this.#open(bytes, start, bytes.length, bytes.length, bytes.length);
    const reason = this.#spoilt ?? 'incomplete';
    this.#spoilt = silence || length || size || checksum || !this.isUnmarked ? undefined : reason;
    return { length: bytes.length - start, reason };
  }

  #scanDelimited(bytes: Uint8Array, start: number, idle: boolean): Scan<CustomMessage> {
    const restart = this.#restart;
    const endByte = this.#end[0] ?? -1;
    const escapeByte = this.format.escape?.byte ?? -1;
    const last = start + this.maxLength - this.#end.length;
    for (let i = start + this.start.length; i < bytes.length; i++) {
      const byte = bytes[i];
      if (byte === endByte || byte === restart) {
        const closes = byte === endByte && markAt(bytes, i, this.#end);
        const opens = !closes && byte === restart && markAt(bytes, i, this.start);
        if (closes === undefined || opens === undefined) return undefined;
        if (opens) return { length: i - start, reason: 'incomplete' };
        if (closes) return this.#closeAtBestMark(bytes, start, i, idle);
      }
      if (i >= last) {
        if (this.isUnmarked) this.#spoilt = 'overflow';
        return { length: i - start, reason: 'overflow' };
      }
      if (byte === escapeByte && this.#coding?.hides(bytes, i)) i++;
    }
    return undefined;
  }

  /** What looks like the end mark may be a byte of a binary checksum; the true one then follows closely. */
  #closeAtBestMark(bytes: Uint8Array, start: number, mark: number, idle: boolean): Scan<CustomMessage> {
    const spoilt = this.#spoilt;
    this.#spoilt = undefined;
    if (spoilt) return { length: mark + this.#end.length - start, reason: spoilt };
    const first = this.#close(bytes, start, mark);
    if (!first || !this.#isBinary || this.#coding) return first;
    if ('payload' in first) return this.#cutShort(bytes, start, mark) ?? first;
    if (first.reason === NOISE) return first;
    for (let later = mark + 1; later <= mark + this.#inside; later++) {
      const closes = markAt(bytes, later, this.#end);
      if (closes === undefined) return idle ? first : undefined;
      const found = closes && this.#close(bytes, start, later);
      if (found && 'payload' in found) return this.#cutShort(bytes, start, later) ?? found;
    }
    return first;
  }

  /** A frame that lost its end mark may check out together with the next one; with CRC-16/XMODEM it always does. */
  #cutShort(bytes: Uint8Array, start: number, mark: number): Scan<CustomMessage> {
    if (this.isUnmarked || this.format.multiline) return undefined;
    let next = mark - this.#inside - this.start.length;
    while (next > start && !(bytes[next] === this.start[0] && markAt(bytes, next, this.start))) next--;
    const found = next > start && this.#close(bytes, next, mark);
    return found && 'payload' in found ? { length: next - start, reason: 'incomplete' } : undefined;
  }

  #close(bytes: Uint8Array, start: number, mark: number): Scan<CustomMessage> {
    const textual = !this.format.escape && !this.#isBinary && this.#beyond === undefined;
    let bodyEnd = textual && mark > start && this.#end[0] === LF && bytes[mark - 1] === CR ? mark - 1 : mark;
    // Telit's modems end NMEA with CR CR LF; a checksum in hex cannot end in CR, so that is no data either.
    if (textual && this.#checksum && bodyEnd > start && bytes[bodyEnd - 1] === CR) bodyEnd--;
    if (bodyEnd === start) return { length: mark + this.#end.length - start, reason: NOISE };
    return this.#finish(bytes, start, bodyEnd, mark + this.#end.length);
  }

  #scanCounted(bytes: Uint8Array, start: number): Scan<CustomMessage> {
    const first = start + this.start.length;
    const [field, coding] = [this.#length, this.#coding];
    let count = this.longestPayload + this.#inside;
    if (field) {
      const headEnd = coding?.skip(bytes, first, field.head) ?? first + field.head;
      if (headEnd > bytes.length) return undefined;
      const head = coding?.decode(bytes, first, headEnd);
      const told = coding ? (head ? field.read(head, 0) : -1) : field.read(bytes, first);
      count = field.head + told + this.#inside;
      if (told < 0 || count > this.format.maxLength) return { length: 1, reason: 'length' };
    }
    const bodyEnd = coding?.skip(bytes, first, count) ?? first + count;
    const closed = bodyEnd > bytes.length ? undefined : markAt(bytes, bodyEnd, this.#end);
    if (closed === undefined) return undefined;
    if (!closed) return { length: Math.max(1, bodyEnd - start), reason: 'format' };
    return this.#finish(bytes, start, bodyEnd, bodyEnd + this.#end.length);
  }

  /** Finds what follows the end mark, which ends at `markEnd`. */
  #finish(bytes: Uint8Array, start: number, bodyEnd: number, markEnd: number): Scan<CustomMessage> {
    if (this.#beyond === undefined || !this.#checksum) return this.#open(bytes, start, bodyEnd, markEnd, markEnd);
    const { trailer = NO_BYTES, checksum } = this.format;
    const place = markEnd + this.#beyond;
    let checksumEnd = place + this.#checksum.size;
    if (checksum?.unpadded || checksum?.optional) {
      const full = checksumEnd;
      checksumEnd = place + (checksum.mark && markAt(bytes, place, checksum.mark) !== false ? checksum.mark.length : 0);
      while (checksumEnd < Math.min(full, bytes.length) && isHexDigit(at(bytes, checksumEnd))) checksumEnd++;
    }
    const trailerAt = trailer[0] === LF && bytes[checksumEnd] === CR ? checksumEnd + 1 : checksumEnd;
    const trailed = checksumEnd > bytes.length ? undefined : markAt(bytes, trailerAt, trailer);
    if (trailed === undefined) return undefined;
    if (!trailed) return { length: checksumEnd - start, reason: 'format' };
    return this.#open(bytes, start, bodyEnd, checksumEnd, trailerAt + trailer.length, checksumEnd - place);
  }

  /** Checks a frame whose extent is known. A checksum behind the end mark has `checksumSize` bytes, up to `checksumEnd`. */
  #open(
    bytes: Uint8Array,
    start: number,
    bodyEnd: number,
    checksumEnd: number,
    end: number,
    checksumSize = this.#inside,
  ) {
    const length = end - start;
    let [frame, from, body, until] = [bytes, start, start + this.start.length, bodyEnd];
    const opening = this.format.start ?? NO_BYTES;
    const cleaned = this.#cleaned(bytes, body, bodyEnd);
    if (cleaned === null) return { length, reason: 'format' };
    // The checksum wants the frame in one piece, and from its start mark.
    if (cleaned || (this.#checksum && opening.length !== this.start.length)) {
      const plain = cleaned ?? view(bytes, body, bodyEnd);
      frame = this.#checksum ? concat(opening, plain, view(bytes, bodyEnd, checksumEnd)) : plain;
      [from, body] = [0, this.#checksum ? opening.length : 0];
      until = body + plain.length;
    }
    const payloadEnd = until - this.#inside;
    const place = this.#beyond === undefined ? payloadEnd : until + checksumEnd - checksumSize - bodyEnd;
    if (
      payloadEnd < body + (this.#length?.head ?? 0) ||
      this.#checksum?.holds(frame, from, place, checksumSize) === false
    )
      return { length, reason: 'checksum' };
    const data = this.#length?.strip(frame, body, payloadEnd) ?? view(frame, body, payloadEnd);
    const { name } = this.format;
    return { length, payload: data, message: name === undefined ? { data } : { frame: name, data } };
  }

  /** A body without its coding, or the frames that interrupted it. Undefined if it is as it was, null if it is unreadable. */
  #cleaned(bytes: Uint8Array, start: number, end: number): Uint8Array | undefined | null {
    if (this.#coding) return this.#coding.decode(bytes, start, end) ?? null;
    let body: Uint8Array | undefined;
    for (const kind of this.interrupters) body = kind.#cutFrom(body ?? view(bytes, start, end)) ?? body;
    return body;
  }

  #cutFrom(body: Uint8Array): Uint8Array | undefined {
    const pieces: Uint8Array[] = [];
    let kept = 0;
    for (let i = body.indexOf(at(this.start, 0)); i >= 0; i = body.indexOf(at(this.start, 0), Math.max(i + 1, kept))) {
      const found = markAt(body, i, this.start) && this.scan(body, i, true);
      if (!found || 'reason' in found) continue;
      pieces.push(view(body, kept, i));
      kept = i + found.length;
    }
    return kept === 0 ? undefined : concat(...pieces, view(body, kept, body.length));
  }
}
