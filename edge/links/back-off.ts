const FIRST_REST_MS = 250;
const LONGEST_REST_MS = 10_000;
/** Of a link's time, what its silent devices may take together while others answer. */
const SILENT_SHARE = 0.1;

/** Says how long a poll rests that has met silence. Each try holds up all other devices of the link. */
export class BackOff {
  /** For each device that is polled, how long its last try took; 0 if that was answered. */
  readonly #costs = new Map<object, number>();

  answered(device: object): void {
    this.#costs.set(device, 0);
  }

  /** `silentFor` is the time since the last answer. It bounds the longer rests, so that a short outage stays short. */
  missed(device: object, { misses, took, silentFor }: { misses: number; took: number; silentFor: number }): number {
    this.#costs.delete(device);
    const others = [...this.#costs.values()];
    this.#costs.set(device, took);
    const fair = others.includes(0) ? others.reduce((sum, cost) => sum + cost, 0) / SILENT_SHARE : 0;
    return Math.max(Math.min(LONGEST_REST_MS, FIRST_REST_MS * 2 ** (misses - 1)), Math.min(fair, silentFor));
  }
}
