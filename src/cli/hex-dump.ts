import { UserError } from '../base/errors.ts';
import { utf16Of } from '../base/text-encoding.ts';

const XXD = /^([\da-f]{7,16}): ((?:[\da-f]+ ?)+?)(?: {2}.*)?$/i;
const HEXDUMP = /^([\da-f]{7,16}) +((?:[\da-f]{2} +)+)\|.*\|$/i;
const SEPARATORS = /[\s,;:{}[\]()'"-]+|(?=\\x|0x)/i;
const LONGEST_LINE = 64 * 1024;

/** Reads the lines of a dump in turn: those of xxd and hexdump carry offsets, and `*` there repeats a line. */
class DumpReader {
  line = 1;
  #previous: { end: number; bytes: Buffer } | undefined;
  #repeating = false;

  *read(whole: string): Generator<Buffer> {
    const text = whole.trim();
    if (text === '*' && this.#previous) {
      this.#repeating = true;
      return;
    }
    const [, offset, hex = ''] = (text.length < 1024 && (XXD.exec(text) ?? HEXDUMP.exec(text))) || [];
    // hexdump ends with a bare offset.
    const at = Number.parseInt(offset ?? (this.#previous && /^[\da-f]{7,16}$/i.test(text) ? text : ''), 16);
    if (Number.isNaN(at)) {
      yield this.#plain(text.replace(/(#|\/\/).*/, ''));
      return;
    }
    if (this.#repeating && this.#previous) {
      const { end, bytes } = this.#previous;
      for (let position = end; position < at; position += bytes.length) yield bytes;
    }
    const bytes = this.#plain(hex);
    this.#repeating = false;
    this.#previous = bytes.length > 0 ? { end: at + bytes.length, bytes } : undefined;
    yield bytes;
  }

  #plain(text: string): Buffer {
    const tokens = text.split(SEPARATORS).map((token) => {
      const digits = token.replace(/^(0x|\\x)/i, '').replace(/^[\da-f]$/i, '0$&');
      if (/^[\da-f]*$/i.test(digits) && digits.length % 2 === 0) return digits;
      throw new UserError(
        `line ${this.line}: ${JSON.stringify(token.slice(0, 24))} is not bytes in hex; for a binary capture leave --hex out`,
      );
    });
    return Buffer.from(tokens.join(''), 'hex');
  }
}

/** Where a very long line can be cut without splitting a byte. */
function cutOf(text: string): number {
  const token = /[\s,;:][^\s,;:]*$/.exec(text.slice(-64));
  return token ? text.length - token[0].length : (text.length - 64) & ~1;
}

/** The bytes of a hex dump as people paste it. */
export async function* readHexDump(input: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  const reader = new DumpReader();
  let decoder: InstanceType<typeof TextDecoder> | undefined;
  let rest = '';
  for await (const chunk of input) {
    decoder ??= new TextDecoder(utf16Of(chunk));
    const lines = (rest + decoder.decode(chunk, { stream: true })).split(/\r\n|\n|\r(?!$)/);
    rest = lines.pop() ?? '';
    for (const line of lines) {
      yield* reader.read(line);
      reader.line++;
    }
    if (rest.length < LONGEST_LINE) continue;
    rest = rest.trimStart();
    const cut = cutOf(rest);
    yield* reader.read(rest.slice(0, cut));
    rest = rest.slice(cut);
  }
  yield* reader.read(rest);
}
