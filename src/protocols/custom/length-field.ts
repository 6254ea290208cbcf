import { allocate, at, concat, NO_BYTES, view } from '../bytes.ts';
import { refusal } from '../faults.ts';
import { SIZES, writeNumber } from '../mapping/numbers.ts';
import type { FrameFormat } from './frame-format.ts';

type Keys = NonNullable<FrameFormat['length']>;

/** The length inside a frame's body, which is what stands between its marks once it is unescaped. */
export class LengthField {
  /** The bytes of a body up to the field's end. */
  readonly head: number;
  readonly #keys: Keys;
  readonly #width: number;
  readonly #mark: Uint8Array;

  constructor(keys: Keys) {
    this.#keys = keys;
    this.#width = SIZES[keys.type];
    this.#mark = keys.mark ?? NO_BYTES;
    this.head = keys.at + this.#width * (keys.twice ? 2 : 1) + this.#mark.length;
  }

  /** How many bytes stand between the field and the checksum; negative if the field contradicts itself. */
  read(bytes: Uint8Array, body: number): number {
    const { twice, byteOrder, adjust } = this.#keys;
    const [place, width, mark] = [body + this.#keys.at, this.#width, this.#mark];
    for (let i = 0; twice && i < width; i++) if (bytes[place + i] !== bytes[place + width + i]) return -1;
    for (let i = 0; i < mark.length; i++) if (bytes[body + this.head - mark.length + i] !== mark[i]) return -1;
    const first = at(bytes, place);
    if (width === 1) return first + adjust;
    return (byteOrder === 'big' ? first * 256 + at(bytes, place + 1) : at(bytes, place + 1) * 256 + first) + adjust;
  }

  /** The bytes from `body` to `end`, without the field. */
  strip(bytes: Uint8Array, body: number, end: number): Uint8Array {
    const before = this.#keys.at;
    const after = view(bytes, body + this.head, end);
    if (before === 0) return after;
    const payload = allocate(before + after.length);
    for (let i = 0; i < before; i++) payload[i] = at(bytes, body + i);
    payload.set(after, before);
    return payload;
  }

  insert(payload: Uint8Array): Uint8Array {
    const keys = this.#keys;
    const count = payload.length - keys.at - keys.adjust;
    if (payload.length < keys.at || count < 0 || count >= 256 ** this.#width)
      throw refusal(`the length field cannot describe ${payload.length} bytes`);
    const field = writeNumber(count, keys);
    return concat(payload.subarray(0, keys.at), field, keys.twice ? field : [], this.#mark, payload.subarray(keys.at));
  }
}
