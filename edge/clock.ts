/** Corrections below this are not worth a step in the timestamps. */
const TOLERANCE_MS = 250;
const GOOD_ROUND_TRIP_MS = 700;
/** Half a round trip is what an answer can be wrong by. */
const LONGEST_TRUSTED_LINE_MS = 1300;
const SLOW_ANSWERS_ACCEPTED = 4;

/**
 * The time of one run of the agent. It starts at the system's time and never jumps, so one `offset`,
 * learnt from the backend at any later moment, corrects everything captured before.
 */
export class RunClock {
  readonly #base = Date.now() - performance.now();
  #offset: number | undefined;
  #slowAnswers = 0;

  now(): number {
    return Math.floor(this.#base + performance.now());
  }

  get synced(): boolean {
    return this.#offset !== undefined;
  }

  /** What to add to `now()` for the true time. Until the backend is heard, the system clock is the best guess. */
  get offset(): number {
    const stepped = Date.now() - this.now();
    return this.#offset ?? (Math.abs(stepped) > TOLERANCE_MS ? Math.round(stepped / 100) * 100 : 0);
  }

  trueNow(): number {
    return this.now() + this.offset;
  }

  /** How far the system clock is ahead of the backend's. */
  get skew(): number | undefined {
    return this.synced ? Date.now() - this.trueNow() : undefined;
  }

  /** Takes the backend's answer to a question asked at `askedAt`. `lineMs` is the round trip of the line alone. */
  hear(askedAt: number, backendNow: number, lineMs = 0): void {
    const roundTrip = this.now() - askedAt;
    if (roundTrip < 0) return;
    if (!this.synced && roundTrip > GOOD_ROUND_TRIP_MS + Math.min(lineMs, LONGEST_TRUSTED_LINE_MS)) {
      // A question that waited in a broker's queue says little, but a line that is always slow must sync too.
      if (roundTrip > 10_000 || ++this.#slowAnswers <= SLOW_ANSWERS_ACCEPTED) return;
    }
    const measured = Math.round(backendNow - askedAt - roundTrip / 2);
    const plausible = Math.abs(measured - this.offset) <= roundTrip / 2 + TOLERANCE_MS;
    this.#offset = plausible ? this.offset : measured;
  }
}
