import type { RawFrame } from '../../src/contract/messages.ts';
import { toHex, toJson } from '../../src/protocols/bytes.ts';

/** Frames kept between two `take`s: so many good ones, and so many bad ones. */
const PER_TAKE = 20;
const MAX_BYTES = 512;

interface Entry {
  time: number;
  order: number;
  direction: 'in' | 'out';
  bytes: Uint8Array;
  message?: unknown;
  reason?: string;
}

/** The latest raw frames of a link. Bad ones have room of their own, so good traffic cannot push them out. */
export class FrameLog {
  readonly #link: string;
  readonly #good = { entries: [] as Entry[], taken: 0 };
  readonly #bad = { entries: [] as Entry[], taken: 0 };
  #order = 0;

  constructor(link: string) {
    this.#link = link;
  }

  add(time: number, direction: 'in' | 'out', bytes: Uint8Array, message?: unknown, reason?: string): void {
    const { entries } = reason ? this.#bad : this.#good;
    if (entries.push({ time, order: this.#order++, direction, bytes, message, reason }) > PER_TAKE) entries.shift();
  }

  take(): RawFrame[] {
    return [this.#good, this.#bad].flatMap((ring) =>
      ring.entries.splice(0).map(({ time, order, direction, bytes, message, reason }) => ({
        link: this.#link,
        n: ring.taken++,
        order,
        time,
        direction,
        bytes: toHex(bytes.subarray(0, MAX_BYTES)),
        meaning: describe(message),
        reason: reason?.slice(0, 64),
      })),
    );
  }
}

function describe(message: unknown): string | undefined {
  try {
    return toJson(message)?.slice(0, 1024);
  } catch {
    return 'a message that JSON cannot show';
  }
}
