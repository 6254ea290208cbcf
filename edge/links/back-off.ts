const FIRST_REST_MS = 250;
const LONGEST_REST_MS = 10_000;
/** Of a link's time, what its silent devices may take together while others answer. */
const SILENT_SHARE = 0.1;
/** A rest is at most so many times the silence so far, so that a short outage stays short. */
const PATIENCE = 4;
/** Devices that fall silent within this time have a common cause. */
const OUTAGE_MS = 5000;

/** Says how long a poll rests that has met silence. Each try holds up all other devices of the link. */
export class BackOff {
  /** For each device that is polled, how long its last try took; 0 if that was answered. */
  readonly #costs = new Map<object, number>();

  /** When the last two devices fell silent. */
  #fellAt: number[] = [];

  /** Device after device is falling silent, so asking each twice would only keep the others waiting. */
  isOutage(now: number): boolean {
    return this.#fellAt.length === 2 && now - (this.#fellAt[0] as number) < OUTAGE_MS;
  }

  answered(device: object): void {
    this.#costs.set(device, 0);
  }

  /** `silentFor` is the time since the last answer. */
  missed(
    device: object,
    { now, misses, took, silentFor }: Record<'now' | 'misses' | 'took' | 'silentFor', number>,
  ): number {
    if (misses === 1) this.#fellAt = [...this.#fellAt.slice(-1), now];
    this.#costs.delete(device);
    const others = [...this.#costs.values()];
    this.#costs.set(device, took);
    const fair = others.includes(0) ? others.reduce((sum, cost) => sum + cost, 0) / SILENT_SHARE : 0;
    return Math.max(Math.min(LONGEST_REST_MS, FIRST_REST_MS * 2 ** (misses - 1)), Math.min(fair, PATIENCE * silentFor));
  }
}
