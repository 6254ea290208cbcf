/** An slcan adapter's time stamp starts anew each minute. */
const PERIOD_MS = 60_000;
const WINDOW_MS = 2000;

/**
 * Tells from frames' time stamps how long each was on its way. The two clocks are unrelated, so the measure is the
 * quickest frame of the last few seconds; drift, a damaged stamp or a restarted adapter mislead it for no longer.
 */
export class Stamps {
  #last: number | undefined;
  /** The latest frame's arrival less its stamp, from an arbitrary zero. */
  #lag = 0;
  #least = { now: Number.POSITIVE_INFINITY, before: Number.POSITIVE_INFINITY, since: Number.NEGATIVE_INFINITY };

  delayOf(stamp: number, now: number): number {
    const step = now - stamp - (this.#last ?? now - stamp);
    this.#last = now - stamp;
    this.#lag += step - Math.round(step / PERIOD_MS) * PERIOD_MS;
    const { now: least, before, since } = this.#least;
    // After a longer silence, or a larger step, the adapter may have begun to count anew.
    if (now - since >= 2 * WINDOW_MS || this.#lag - Math.min(least, before) >= 2 * WINDOW_MS)
      this.#least = { now: this.#lag, before: this.#lag, since: now };
    else if (now - since >= WINDOW_MS) this.#least = { now: this.#lag, before: least, since: now };
    else if (this.#lag < least) this.#least.now = this.#lag;
    return this.#lag - Math.min(this.#least.now, this.#least.before);
  }
}
