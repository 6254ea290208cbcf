const MAX_PENDING_WRITES = 64;

/** Takes out what a two-wire adapter hands back of the agent's own bytes. */
export class EchoFilter {
  readonly #patienceMs: number;
  #pending: { bytes: Uint8Array; seen: number; until: number }[] = [];

  constructor(patienceMs: number) {
    this.#patienceMs = patienceMs;
  }

  expect(bytes: Uint8Array, sentAt: number): void {
    if (bytes.length === 0) return;
    if (this.#pending.push({ bytes, seen: 0, until: sentAt + this.#patienceMs }) > MAX_PENDING_WRITES)
      this.#pending.shift();
  }

  /** Bytes before an echo pass. Once it has begun it is taken whole, damaged or not. */
  strip(chunk: Uint8Array): Uint8Array {
    if (this.#pending.length === 0) return chunk;
    this.#pending = this.#pending.filter(({ until }) => until > performance.now());
    return chunk.filter((byte) => {
      const [echo] = this.#pending;
      if (!echo || (echo.seen === 0 && byte !== echo.bytes[0])) return true;
      if (++echo.seen === echo.bytes.length) this.#pending.shift();
      return false;
    });
  }
}
