import { fromText } from '../../src/protocols/bytes.ts';
import { Decoder } from '../../src/protocols/decoder.ts';
import { encodeStxEtx, stxEtxFraming } from '../../src/protocols/stx-etx/codec.ts';
import { drift, SimulatedDevice } from './simulated-device.ts';

const WORK_MS = 10;
const LINE_HELD_MS = 50;

export const siloWeight = (time?: number): number =>
  Math.round(8400 + 2500 * drift(200_000_000, time) + 30 * drift(60_000, time)) / 10;

/** The load cell's framing and timing. Its commands are made up: `W?`, `TARE` and `CAL <kg>`. */
export class LoadCell extends SimulatedDevice {
  /** Bytes that came while it held a command or its line. */
  ignoredBytes = 0;
  weight: () => number = siloWeight;
  readonly #decoder = new Decoder(stxEtxFraming(32));
  #deafUntil = 0;
  #tare = 0;

  protected hear(bytes: Uint8Array): void {
    for (const byte of bytes) {
      if (performance.now() < this.#deafUntil) {
        this.ignoredBytes++;
        continue;
      }
      for (const frame of this.#decoder.push(Uint8Array.of(byte))) {
        if (frame.ok && frame.message.type === 'escape') this.executed('escape');
        else if (frame.ok) this.#begin(frame.message.text);
      }
    }
  }

  #begin(command: string): void {
    this.#deafUntil = Number.POSITIVE_INFINITY;
    this.after(WORK_MS, () => {
      this.#deafUntil = performance.now() + LINE_HELD_MS;
      this.send(encodeStxEtx(fromText(this.#obey(command))));
    });
  }

  #obey(command: string): string {
    const [word = '', argument] = command.split(' ');
    if (!['W?', 'TARE', 'CAL'].includes(word)) return 'E01';
    if (word === 'CAL' && !(Number(argument) > 0)) return 'E02';
    this.executed(word);
    if (word === 'TARE') this.#tare = this.weight();
    return word === 'W?' ? `W ${(this.weight() - this.#tare).toFixed(1)} kg` : 'OK';
  }
}
