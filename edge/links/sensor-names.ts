import type { Notes, Recorder } from './recorder.ts';

/** As many as the backend takes metrics of one device. */
const MAX_NAMES = 10_000;

/** Gives each sensor of a device a name of its own for a metric, which it keeps across restarts. */
export class SensorNames {
  readonly #device: string;
  readonly #recorder: Recorder;
  /** Each metric's sensors, in the order in which they were first seen. */
  #sensors: Notes['sensors'] | undefined;
  #count = 0;

  constructor(device: string, recorder: Recorder) {
    this.#device = device;
    this.#recorder = recorder;
  }

  of(metric: string, sensor: string): string {
    if (!this.#sensors) {
      this.#sensors = Object.assign(
        Object.create(null) as Notes['sensors'],
        this.#recorder.recallNote(this.#device, 'sensors'),
      );
      this.#count = Object.values(this.#sensors).flat().length;
    }
    const known = this.#sensors[metric] ?? [];
    if (!known.includes(sensor)) {
      if (this.#count++ >= MAX_NAMES) return `${metric}-${sensor}`;
      known.push(sensor);
      this.#sensors[metric] = known;
      this.#recorder.note(this.#device, 'sensors', this.#sensors);
    }
    const number = known.indexOf(sensor) + 1;
    return number > 1 ? `${metric}-${number}` : metric;
  }
}
