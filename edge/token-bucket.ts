/** Permits so many things at once, and after that one for each interval. */
export class TokenBucket {
  readonly #burst: number;
  readonly #intervalMs: number;
  #fullAt = 0;

  constructor(burst: number, intervalMs: number) {
    this.#burst = burst;
    this.#intervalMs = intervalMs;
  }

  take(): boolean {
    const now = performance.now();
    if (this.#fullAt - now > (this.#burst - 1) * this.#intervalMs) return false;
    this.#fullAt = Math.max(this.#fullAt, now) + this.#intervalMs;
    return true;
  }
}
