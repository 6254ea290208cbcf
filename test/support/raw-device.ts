import { SimulatedDevice } from '../../edge/simulated/simulated-device.ts';
import { concat, fromText } from '../../src/protocols/bytes.ts';
import { encodeTelegram } from '../../src/protocols/telegram/codec.ts';

/** Says whatever bytes a test gives it, and keeps what it hears. */
export class RawDevice extends SimulatedDevice {
  heard = Buffer.alloc(0);
  onHear = (_bytes: Uint8Array) => {};

  say(bytes: Uint8Array | string) {
    this.send(typeof bytes === 'string' ? fromText(bytes) : bytes);
  }

  protected hear(bytes: Uint8Array) {
    this.heard = Buffer.concat([this.heard, bytes]);
    this.onHear(bytes);
  }
}

/** Values as the soil board frames them, 0 as an empty body. */
export const valueFrames = (values: number[]) =>
  Buffer.concat(values.map((value) => concat(encodeTelegram(fromText(`${value || ''}`)))));

/** A link whose device numbers its readings. */
export const countingLink = (transport, name = 'counter') => ({
  driver: 'telegram',
  ...transport,
  devices: [{ name, maxValue: 1e15 }],
});
