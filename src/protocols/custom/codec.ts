import { at } from '../bytes.ts';
import { ConfigError, under } from '../config-error.ts';
import { type Framing, markAt, NOISE, type Scan } from '../framing.ts';
import { suggest } from '../suggest.ts';
import type { FrameFormat } from './frame-format.ts';
import { type CustomMessage, FrameKind } from './frame-kind.ts';

/** Finds and makes the frames that edge.yaml describes, of however many kinds. */
export class CustomCodec implements Framing<CustomMessage> {
  readonly maxLength: number;
  readonly silence: number | undefined;
  readonly unmarked: boolean;
  readonly #kinds: FrameKind[];
  /** Those that are listened for; the unmarked ones last. */
  readonly #heard: FrameKind[];
  /** 1 for each byte that may begin a frame. */
  readonly #marks = new Uint8Array(256);
  /** So many of the next bytes belong to a damaged frame. Only a checksum makes a frame among them believable. */
  #suspect = 0;

  constructor(formats: FrameFormat[]) {
    const pathOf = (index: number): PropertyKey[] => (formats.length > 1 ? ['framing', index] : ['framing']);
    this.#kinds = formats.map((format, index) => under(pathOf(index), () => new FrameKind(format)));
    const heard = this.#kinds.filter(({ format }) => format.direction !== 'out');
    if (heard.length === 0) throw new ConfigError(['framing'], 'needs a kind of frame that comes in');
    this.#heard = heard.toSorted((a, b) => Number(a.isUnmarked) - Number(b.isUnmarked));
    for (const kind of heard) {
      if (kind.format.silence && heard.length > 1)
        throw new ConfigError(
          [...pathOf(this.#kinds.indexOf(kind)), 'silence'],
          'cannot tell several kinds of frame apart',
        );
      if (kind.format.multiline) kind.interrupters = heard.filter((other) => other.format.interrupts && other !== kind);
      if (kind.isUnmarked) this.#marks.fill(1);
      else this.#marks[at(kind.start, 0)] = 1;
    }
    // A little more, since a checksum that looks like the end mark needs a look at what follows.
    this.maxLength = Math.max(...heard.map(({ maxLength }) => maxLength)) + 32;
    this.silence = heard[0]?.format.silence;
    this.unmarked = heard.some(({ isUnmarked, format }) => isUnmarked && !format.checksum);
  }

  /** As the kind of that name; without one, as the first that is only sent, or else the first that may be. */
  encode(payload: Uint8Array, frame?: string): Uint8Array {
    const sent = (frame === undefined ? this.#kinds : this.#named(frame)).filter(
      ({ format }) => format.direction !== 'in',
    );
    const kind = sent.find(({ format }) => format.direction === 'out') ?? sent[0];
    if (!kind)
      throw new Error(`framing has no kind of frame${frame === undefined ? '' : ` named ${frame}`} that goes out`);
    return kind.encode(payload);
  }

  longestPayload(frame: string | undefined): number {
    return Math.max(...(frame === undefined ? this.#heard : this.#named(frame)).map((kind) => kind.longestPayload));
  }

  scan(bytes: Uint8Array, start: number, idle: boolean): Scan<CustomMessage> {
    const found = this.#find(bytes, start, idle);
    if (!found) return undefined;
    const over = !('reason' in found) || (idle && start + found.length === bytes.length);
    this.#suspect = over ? 0 : Math.max(0, this.#suspect - found.length);
    return found;
  }

  #find(bytes: Uint8Array, start: number, idle: boolean): Scan<CustomMessage> {
    let rejection: { kind: FrameKind; length: number; reason: string } | undefined;
    for (const kind of this.#heard) {
      if ((this.#suspect > 0 && !kind.format.checksum) || (rejection && kind.isUnmarked && !kind.format.checksum))
        continue;
      const opened = markAt(bytes, start, kind.start);
      if (opened === undefined && !idle) return undefined;
      if (!opened) continue;
      const found = kind.scan(bytes, start, idle);
      if (!found || !('reason' in found)) return found;
      rejection ??= { kind, length: found.length, reason: found.reason };
    }
    if (!rejection) return { length: this.#nextMark(bytes, start, bytes.length) - start, reason: NOISE };

    const { kind, length, reason } = rejection;
    const { multiline, checksum, size, length: counted } = kind.format;
    if (multiline || (kind.isUnmarked && !size && !counted)) return { length, reason };
    // Its length or its end may be the lie, so a frame may begin inside it.
    if (checksum && reason !== 'incomplete') this.#suspect = Math.max(this.#suspect, length);
    return { length: this.#nextMark(bytes, start, start + length) - start, reason };
  }

  #nextMark(bytes: Uint8Array, start: number, end: number): number {
    let next = start + 1;
    while (next < end && !this.#marks[at(bytes, next)]) next++;
    return next;
  }

  #named(frame: string): FrameKind[] {
    const found = this.#kinds.filter(({ format }) => format.name === frame);
    const names = [...new Set(this.#kinds.flatMap(({ format }) => format.name ?? []))];
    if (found.length > 0) return found;
    throw new Error(`framing has no kind named ${frame}${names.length > 0 ? `; ${suggest(frame, names)}` : ''}`);
  }
}
