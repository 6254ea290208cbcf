import { backOffMs } from '../../src/base/back-off.ts';

const REST = { firstMs: 250, longestMs: 10_000 };
/** Of a link's time, what its silent devices may take together while others answer. */
const SILENT_SHARE = 0.1;
/** A rest is at most so many times the silence so far, so that a short outage stays short. */
const PATIENCE = 4;
/** Devices that fall silent within this time have a common cause. */
const OUTAGE_MS = 5000;

/** Says how long a poll rests that has met silence. Each try holds up all other devices of the link. */
export class SilentDevices {
  /** For each device that is polled, how long its last try took; 0 if that was answered. */
  readonly #costs = new Map<object, number>();
  /** The last two devices that fell silent, while they are. */
  #fallen: { device: object; at: number }[] = [];

  /** Device after device is falling silent, so asking each twice would only keep the others waiting. */
  isOutage(now: number): boolean {
    return this.#fallen.length === 2 && this.#fallen.every(({ at }) => now - at < OUTAGE_MS);
  }

  answered(device: object): void {
    if (this.#costs.get(device)) this.#fallen = this.#fallen.filter((fallen) => fallen.device !== device);
    this.#costs.set(device, 0);
  }

  /** `silentFor` is the time since the last answer. */
  missed(
    device: object,
    { now, misses, took, silentFor }: Record<'now' | 'misses' | 'took' | 'silentFor', number>,
  ): number {
    if (!this.#costs.get(device)) this.#fallen = [...this.#fallen.slice(-1), { device, at: now }];
    this.#costs.delete(device);
    const others = [...this.#costs.values()];
    this.#costs.set(device, took);
    // One miss by itself is noise.
    if (misses === 1 && !this.isOutage(now)) return REST.firstMs;
    const fair = others.includes(0) ? others.reduce((sum, cost) => sum + cost, 0) / SILENT_SHARE : 0;
    return Math.max(backOffMs(REST, misses), Math.min(fair, PATIENCE * silentFor));
  }
}
