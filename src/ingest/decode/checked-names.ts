import { deviceId, isMetricName, METRIC_RULE, NAME, NAME_RULE } from '../../contract/names.ts';

const MAX_KEPT = 50_000;

/** A device and a metric whose names have been checked. */
export interface CheckedName {
  device: string;
  metric: string;
  /** The number of the message that used it last, and its place in the names of that message's batch. */
  message: number;
  place: number;
}

interface Device {
  id: string;
  metrics: Map<unknown, CheckedName>;
}

/** Gateways repeat few names, message after message, so each is checked once. */
let gateways = new Map<string, CheckedNames>();
let kept = 0;

/** Those of one gateway. */
export class CheckedNames {
  readonly #gateway: string;
  readonly #devices = new Map<unknown, Device>();

  private constructor(gateway: string) {
    this.#gateway = gateway;
  }

  static of(gateway: string): CheckedNames {
    if (kept > MAX_KEPT) [gateways, kept] = [new Map(), 0];
    const known = gateways.get(gateway);
    if (known) return known;
    kept++;
    return gateways.set(gateway, new CheckedNames(gateway)).get(gateway) as CheckedNames;
  }

  /** Undefined for what is no name. */
  device(name: unknown): Device | undefined {
    const known = this.#devices.get(name);
    if (known || typeof name !== 'string' || !NAME.test(name)) return known;
    kept++;
    return this.#devices.set(name, { id: deviceId(this.#gateway, name), metrics: new Map() }).get(name);
  }

  /** Or the reason why these cannot name a series. */
  find(name: unknown, metric: unknown): CheckedName | string {
    const device = this.device(name);
    if (!device) return `a device name ${NAME_RULE}`;
    const known = device.metrics.get(metric);
    if (known) return known;
    if (!isMetricName(metric)) return METRIC_RULE;
    const checked = { device: device.id, metric, message: 0, place: 0 };
    device.metrics.set(metric, checked);
    kept++;
    return checked;
  }
}
