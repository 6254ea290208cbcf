import { deviceId, isMetricName, METRIC_RULE, NAME, NAME_RULE } from '../../contract/names.ts';
import type { Series } from '../../storage/reading.ts';
import { named } from '../../storage/series.ts';

/** A series whose names have been checked. `place` is in the names of the batch, once a reading of it is there. */
export interface CheckedName {
  series: Series;
  place?: number;
}

interface Device {
  id: string;
  metrics: Map<unknown, CheckedName>;
}

/** Those of one gateway's message. Each is checked once. */
export class CheckedNames {
  readonly #gateway: string;
  readonly #devices = new Map<unknown, Device>();

  constructor(gateway: string) {
    this.#gateway = gateway;
  }

  /** Undefined for what is no name. */
  device(name: unknown): Device | undefined {
    const known = this.#devices.get(name);
    if (known || typeof name !== 'string' || !NAME.test(name)) return known;
    return this.#devices.set(name, { id: deviceId(this.#gateway, name), metrics: new Map() }).get(name);
  }

  /** Or the reason why these cannot name a series. */
  find(name: unknown, metric: unknown): CheckedName | string {
    const device = this.device(name);
    if (!device) return `a device name ${NAME_RULE}`;
    const known = device.metrics.get(metric);
    if (known) return known;
    if (!isMetricName(metric)) return METRIC_RULE;
    const checked = { series: named(device.id, metric), place: undefined };
    device.metrics.set(metric, checked);
    return checked;
  }
}
