import type { Decoded } from '../../src/protocols/decoder.ts';
import type { BusLink, Exchange, Timing } from '../../src/protocols/driver.ts';
import { NOISE } from '../../src/protocols/framing.ts';
import type { AnyDriver } from '../../src/protocols/registry.ts';
import { Counters } from './counters.ts';
import { FrameLog } from './frame-log.ts';
import { type DeviceHost, LinkDevice } from './link-device.ts';
import type { Recorder } from './recorder.ts';
import type { ReportRules } from './report-filter.ts';
import { SilentDevices } from './silent-devices.ts';
import { Turns } from './turns.ts';
import { type ExchangeObserver, LINK_CLOSED, type Wire } from './wire.ts';

/** A link of edge.yaml, less the way to reach it. */
export interface LinkDescription {
  name: string;
  driverName: string;
  driver: AnyDriver;
  options: unknown;
  timing: Timing;
  devices: { name: string; options: unknown; report?: ReportRules }[];
}

/** A driver attached to its devices. It decides whose each frame is, and counts it. */
export class AttachedDriver implements DeviceHost {
  readonly turns = new Turns();
  readonly backOff = new SilentDevices();
  readonly counters = new Counters();
  readonly frames: FrameLog;
  readonly devices: [LinkDevice, ...LinkDevice[]];
  /** Set while the link is open. */
  wire: Wire | undefined;
  readonly #recorder: Recorder;
  #onMessage: (message: unknown) => unknown = () => undefined;
  #onRejected: (reason: string) => void = () => {};
  #asked: LinkDevice | undefined;
  #unmatched = false;
  #aside = false;
  /** Of the frame being handled, if its driver has given it one. */
  frameTime: number | undefined;
  #lastFrameTime = Number.NEGATIVE_INFINITY;

  constructor(description: LinkDescription, recorder: Recorder, replaying = false) {
    const { name, driver, options, timing, devices } = description;
    this.#recorder = recorder;
    this.frames = new FrameLog(name);
    this.devices = devices.map((device) => new LinkDevice(device.name, device.options, this, recorder)) as [LinkDevice];
    const link: BusLink<unknown, unknown, unknown> = {
      options,
      timing,
      devices: this.devices,
      replaying,
      onMessage: (handler) => {
        this.#onMessage = handler;
      },
      onRejected: (handler) => {
        this.#onRejected = handler;
      },
      unmatched: () => {
        this.#unmatched = true;
      },
      aside: () => {
        this.#aside = true;
      },
      date: (delayAt) => {
        // One look at the clock serves for both, or a pause in between would shift the time.
        const now = recorder.now();
        // Frames keep their order, whatever their stamps say.
        this.#lastFrameTime = Math.max(this.#lastFrameTime, now - Math.floor(delayAt(now)));
        this.frameTime = this.#lastFrameTime;
        return this.frameTime;
      },
      write: (bytes) => this.wire?.write(bytes),
      sleep: (ms) => this.wire?.sleep(ms) ?? Promise.reject(LINK_CLOSED),
      now: () => performance.now(),
    };
    driver.attach(link);
  }

  async exchange<Result>(
    device: LinkDevice,
    exchange: Exchange<unknown, Result>,
    observer: ExchangeObserver,
  ): Promise<Result> {
    if (!this.wire) throw LINK_CLOSED;
    this.#asked = exchange.via instanceof LinkDevice ? exchange.via : device;
    try {
      return await this.wire.exchange(exchange, observer);
    } finally {
      this.#asked = undefined;
    }
  }

  /** Counts for the link, and for the device being asked or the only one there is. */
  count(counter: string, by = 1): void {
    const device = this.#asked ?? (this.devices.length === 1 ? this.devices[0] : undefined);
    if (device) device.count(counter, by);
    else this.counters.add(counter, by);
  }

  sent(bytes: Uint8Array): void {
    this.count('bytesOut', bytes.length);
    this.frames.add(this.#recorder.now(), 'out', bytes);
  }

  /** Says whether a good frame matched something. */
  received(decoded: Decoded<unknown>, offer: (message: unknown) => boolean): boolean {
    if (!decoded.ok) {
      this.#skipped(decoded.bytes, decoded.reason);
      return false;
    }
    this.#unmatched = false;
    this.#aside = false;
    const found = this.#guard(() => (offer(decoded.message) ? this.#asked : this.#onMessage(decoded.message)));
    this.frameTime = undefined;
    const owner = found instanceof LinkDevice ? found : undefined;
    const matched = owner !== undefined && !this.#unmatched;
    owner?.answered();
    for (const counters of owner ? [owner.counters, this.counters] : [this.counters]) {
      if (!this.#aside) counters.add('framesOk');
      counters.add('bytesIn', decoded.bytes.length);
      if (!matched) counters.add('framesUnmatched');
    }
    this.frames.add(this.#recorder.now(), 'in', decoded.bytes, decoded.message, matched ? undefined : 'unmatched');
    return matched;
  }

  #skipped(bytes: Uint8Array, reason: string): void {
    this.count('bytesIn', bytes.length);
    this.frames.add(this.#recorder.now(), 'in', bytes, undefined, reason);
    if (reason === NOISE) {
      this.count('noiseBytes', bytes.length);
      return;
    }
    this.count('framesRejected');
    this.count(`rejected.${reason.replace(/[^\w-]/g, '-').slice(0, 64)}`);
    this.#guard(() => this.#onRejected(reason));
  }

  /** An exception in a driver costs one frame, not the link. */
  #guard(work: () => unknown): unknown {
    try {
      return work();
    } catch (thrown) {
      (this.#asked ?? this.devices[0]).driverFailed(thrown);
      return undefined;
    }
  }
}
