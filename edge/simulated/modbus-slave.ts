import { concat } from '../../src/protocols/bytes.ts';
import { Decoder } from '../../src/protocols/decoder.ts';
import {
  bitAt,
  EXCEPTION,
  encodeModbus,
  type ModbusMessage,
  modbusFraming,
  packBits,
  READ,
  WRITE,
  wordAt,
  words,
} from '../../src/protocols/modbus/codec.ts';
import { drift, SimulatedDevice } from './simulated-device.ts';

const SIZE = 200;
const SILENCE_MS = 50;

export const meter = {
  temperature: (time?: number): number => Math.round(185 + 55 * drift(86_400_000, time) + 4 * drift(90_000, time)) / 10,
  power: (time?: number): number => Math.round(1500 + 700 * drift(43_200_000, time) + 120 * drift(20_000, time)),
};

/** A meter with 200 entries in each table. Holding register 16 is a temperature in tenths of a degree, and 17 a power in watts. */
export class ModbusSlave extends SimulatedDevice {
  readonly tables = {
    coil: new Uint16Array(SIZE),
    discrete: new Uint16Array(SIZE),
    holding: new Uint16Array(SIZE),
    input: new Uint16Array(SIZE),
  };
  readonly #address: number;
  readonly #decoder: Decoder<ModbusMessage>;
  #heardAt = 0;

  constructor({
    protocol = 'rtu',
    address = 2,
    measuring = true,
  }: { protocol?: 'rtu' | 'tcp'; address?: number; measuring?: boolean } = {}) {
    super();
    this.#address = address;
    this.#decoder = new Decoder(modbusFraming(protocol, 'request'));
    const measure = (): void => this.tables.holding.set([Math.round(meter.temperature() * 10), meter.power()], 16);
    if (!measuring) return;
    measure();
    this.every(250, measure);
  }

  protected hear(bytes: Uint8Array): void {
    if (performance.now() - this.#heardAt > SILENCE_MS) this.#decoder.flush();
    this.#heardAt = performance.now();
    for (const frame of this.#decoder.push(bytes)) {
      if (!frame.ok || frame.message.type !== 'request' || frame.message.address !== this.#address) continue;
      const { message } = frame;
      const reply = this.#obey(message);
      this.send(
        encodeModbus(
          typeof reply === 'number'
            ? { ...message, function: message.function + EXCEPTION, data: Uint8Array.of(reply) }
            : { ...message, data: reply },
        ),
      );
    }
  }

  /** The reply's data, or an exception code. */
  #obey({ function: code, data }: ModbusMessage): Uint8Array | number {
    const read = (Object.keys(READ) as (keyof typeof READ)[]).find((table) => READ[table] === code);
    if (!read && !Object.values(WRITE).includes(code)) return 1;
    const single = code === WRITE.coil || code === WRITE.register;
    const [start, count] = [wordAt(data, 0), single ? 1 : wordAt(data, 2)];
    const bits = [READ.coil, READ.discrete, WRITE.coil, WRITE.coils].includes(code);
    if (count < 1 || count > (bits ? 2000 : 125)) return 3;
    if (start + count > SIZE) return 2;
    this.executed(read ? 'read' : 'write');
    if (read) {
      const values = [...this.tables[read].subarray(start, start + count)];
      const bytes = bits ? packBits(values.map(Boolean)) : concat(words(...values));
      return concat([bytes.length], bytes);
    }
    const given = data.subarray(single ? 2 : 5);
    this.tables[bits ? 'coil' : 'holding'].set(
      Array.from({ length: count }, (_, index) => (bits ? bitAt(given, index) : wordAt(given, index * 2))),
      start,
    );
    return data.subarray(0, 4);
  }
}
