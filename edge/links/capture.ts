import type { Fault, GatewayRecord } from '../../src/contract/records.ts';
import type { Decoded } from '../../src/protocols/decoder.ts';
import type { Framing } from '../../src/protocols/framing.ts';
import { AttachedDriver, type LinkDescription } from './attached-driver.ts';
import { passingRecorder } from './recorder.ts';

export interface Reading {
  device: string;
  metric: string;
  value: number | string;
  unit?: string;
  /** Only where the frame has one. */
  time?: string;
}

export interface Explanation {
  matched: boolean;
  readings: Reading[];
  errors: (Fault & { device: string })[];
}

/** A link that hears bytes which were recorded, and sends nothing. It shows all that each frame says, changed or not. */
export class Capture {
  readonly framing: Framing<unknown>;
  readonly #attached: AttachedDriver;
  readonly #withUnits: boolean;
  readonly #records: GatewayRecord[] = [];

  constructor(link: LinkDescription, withUnits = false) {
    this.#withUnits = withUnits;
    this.framing = link.driver.framing(link.options);
    this.#attached = new AttachedDriver(
      link,
      passingRecorder((record) => this.#records.push(record)),
      true,
    );
  }

  explain(frame: Decoded<unknown>): Explanation {
    const explanation: Explanation = { matched: this.#attached.received(frame, () => false), readings: [], errors: [] };
    for (const record of this.#records.splice(0)) {
      if (Array.isArray(record)) {
        const [, device, metric, value, own] = record;
        const owner = this.#withUnits ? this.#attached.devices.find(({ name }) => name === device) : undefined;
        const unit = owner?.units.get(metric);
        const time = own === undefined ? undefined : (new Date(own).toJSON() ?? String(own));
        explanation.readings.push({ device, metric, value, unit, time });
      } else if (record.type === 'error') {
        const { type, time, ...error } = record;
        explanation.errors.push(error);
      }
    }
    return explanation;
  }
}
