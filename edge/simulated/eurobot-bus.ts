import { asBuffer, concat, NO_BYTES } from '../../src/protocols/bytes.ts';
import { Decoder } from '../../src/protocols/decoder.ts';
import { encodeEurobot, eurobotFraming } from '../../src/protocols/eurobot/codec.ts';
import { writeNumber } from '../../src/protocols/mapping/numbers.ts';
import { SimulatedDevice } from './simulated-device.ts';

const MASTER = 0xbb;

/** Slaves that know `f` and, made up for the simulation, `p`: it answers `p` and the position as an int32. */
export class EurobotBus extends SimulatedDevice {
  /** The position of each slave that is alive. */
  readonly positions: Map<number, number>;
  /** So many of the next ACKs are lost. */
  loseAcks = 0;
  /** Hands back what the master sends, as a two-wire adapter may. */
  echo = false;
  readonly #decoder = new Decoder(eurobotFraming);

  constructor(addresses: number[] = [0xaa, 0xab]) {
    super();
    this.positions = new Map(addresses.map((address) => [address, 0]));
  }

  protected hear(bytes: Uint8Array): void {
    if (this.echo) this.send(bytes);
    for (const frame of this.#decoder.push(bytes)) {
      const position = frame.ok ? this.positions.get(frame.message.address) : undefined;
      if (!frame.ok || position === undefined) continue;
      if (this.loseAcks > 0) this.loseAcks--;
      else this.send(encodeEurobot(MASTER, NO_BYTES));
      const letter = String.fromCharCode(frame.payload[0] ?? 0);
      this.executed(letter);
      if (letter === 'f' && frame.payload.length === 5)
        this.positions.set(frame.message.address, (position + asBuffer(frame.payload).readInt32LE(1)) | 0);
      if (letter === 'p')
        this.send(encodeEurobot(MASTER, concat([0x70], writeNumber(position, { type: 'int32', byteOrder: 'little' }))));
    }
  }
}
