import { fromText, toText } from '../../src/protocols/bytes.ts';
import { Decoder } from '../../src/protocols/decoder.ts';
import { encodeFirmwareError, encodeTelegram, telegramFraming } from '../../src/protocols/telegram/codec.ts';
import { drift, SimulatedDevice } from './simulated-device.ts';

const IDLE_MS = 10;

export interface SoilBoardOptions {
  calibrated?: boolean;
  streaming?: boolean;
  calibrationMs?: number;
  intervalMs?: number;
  moisture?: () => number;
}

export function soilMoisture(time: number = Date.now()): number {
  return Math.round(52 + 18 * drift(86_400_000, time) + 5 * drift(7_000_000, time) + 3 * drift(45_000, time));
}

/** The soil-moisture board as its firmware behaves, malformed error frames and all. */
export class SoilBoard extends SimulatedDevice {
  calibrated: boolean;
  streaming: boolean;
  calibrationFails = false;
  /** So many of the next requests are lost, as the real board loses one now and then. */
  loseRequests = 0;
  readonly #calibrationMs: number;
  #calibrating = false;
  #burst: number[] = [];
  #arrivals = 0;

  constructor(options: SoilBoardOptions = {}) {
    super();
    const { calibrated = false, streaming = false, calibrationMs = 15_000, intervalMs = 500 } = options;
    this.calibrated = calibrated;
    this.streaming = streaming;
    this.#calibrationMs = calibrationMs;
    this.every(intervalMs, () => {
      // The value is a uint8, printed by a routine that gives no digit for 0.
      if (this.streaming && !this.#calibrating) this.#say(String((options.moisture ?? soilMoisture)() & 255 || ''));
    });
  }

  /** Calibration and streaming live in RAM. */
  powerCycle(): void {
    this.calibrated = false;
    this.streaming = false;
  }

  protected hear(bytes: Uint8Array): void {
    if (this.#calibrating) return;
    this.#burst.push(...bytes.subarray(0, 128 - this.#burst.length));
    const arrival = ++this.#arrivals;
    this.after(IDLE_MS, () => arrival === this.#arrivals && this.#takeBurst());
  }

  /** Only the first frame of a burst counts. */
  #takeBurst(): void {
    const [frame] = new Decoder(telegramFraming).push(Uint8Array.from(this.#burst.splice(0)));
    if (!frame?.ok) return;
    if (this.loseRequests > 0) this.loseRequests--;
    else this.#obey(toText(frame.payload));
  }

  #obey(body: string): void {
    if (!['1', '2', '30', '31'].includes(body)) {
      this.send(encodeFirmwareError(4));
      return;
    }
    this.#say(`K${body[0]}`);
    if (body === '1') {
      this.executed('status');
      this.#say('B1C');
    } else if (body === '2') this.#calibrate();
    else {
      this.executed('sendval');
      if (body === '31' && !this.calibrated) this.send(encodeFirmwareError(3));
      else this.streaming = body === '31';
    }
  }

  #calibrate(): void {
    this.executed('calibrate');
    this.#calibrating = true;
    this.after(this.#calibrationMs, () => {
      this.#calibrating = false;
      this.calibrated = !this.calibrationFails;
      if (this.calibrated) return;
      this.streaming = false;
      this.send(encodeFirmwareError(2));
    });
  }

  #say(body: string): void {
    this.send(encodeTelegram(fromText(body)));
  }
}
