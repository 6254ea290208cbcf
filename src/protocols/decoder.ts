import { concat, NO_BYTES, view } from './bytes.ts';
import { type Framing, NOISE } from './framing.ts';

export interface Frame<Message> {
  ok: true;
  offset: number;
  bytes: Uint8Array;
  payload: Uint8Array;
  message: Message;
}

export interface Skipped {
  ok: false;
  offset: number;
  bytes: Uint8Array;
  reason: string;
}

export type Decoded<Message> = Frame<Message> | Skipped;

const NOISE_RUN = 256;

/** Turns bytes in any chunking into frames. Every byte comes out exactly once, in a frame or as skipped. */
export class Decoder<Message> {
  readonly #framing: Framing<Message>;
  /** Noise that may still grow, then the start of an unfinished frame. */
  #held: Uint8Array = NO_BYTES;
  #heldNoise = 0;
  #offset = 0;

  constructor(framing: Framing<Message>) {
    this.#framing = framing;
  }

  get buffered(): number {
    return this.#held.length;
  }

  push(chunk: Uint8Array): Decoded<Message>[] {
    return this.#decode(this.#held.length ? concat(this.#held, chunk) : chunk, false);
  }

  /** The line fell silent or the input ended: gives up what is unfinished, and scans the bytes behind it. */
  flush(): Decoded<Message>[] {
    return this.#decode(this.#held, true);
  }

  #decode(input: Uint8Array, idle: boolean): Decoded<Message>[] {
    const bytes = view(input, 0, input.length);
    const { buffer, byteOffset } = bytes;
    const found: Decoded<Message>[] = [];
    let reported = 0;
    let position = this.#heldNoise;
    const skip = (end: number, reason: string): void => {
      found.push({ ok: false, offset: this.#offset + reported, bytes: view(bytes, reported, end), reason });
      reported = end;
    };

    while (position < bytes.length) {
      let scan = this.#framing.scan(bytes, position, idle);
      if (!scan) {
        if (!idle && bytes.length - position <= this.#framing.maxLength) break;
        scan = { length: 1, reason: idle ? 'incomplete' : 'overflow' };
      }
      const end = position + scan.length;
      if (!(end > position && end <= bytes.length)) throw new Error(`scan gave the impossible length ${scan.length}`);
      if ('reason' in scan && scan.reason === NOISE) {
        while (end - reported >= NOISE_RUN) skip(reported + NOISE_RUN, NOISE);
      } else {
        if (reported < position) skip(position, NOISE);
        if ('reason' in scan) skip(end, scan.reason);
        else {
          const frame = new Uint8Array(buffer, byteOffset + position, scan.length);
          const { payload, message } = scan;
          found.push({ ok: true, offset: this.#offset + position, bytes: frame, payload, message });
          reported = end;
        }
      }
      position = end;
    }
    if (idle && reported < position) skip(position, NOISE);

    this.#held = reported < bytes.length ? bytes.slice(reported) : NO_BYTES;
    this.#heldNoise = position - reported;
    this.#offset += reported;
    return found;
  }
}
