import { concat } from '../bytes.ts';
import type { Device, Link } from '../driver.ts';
import { codedFault, type FaultTable } from '../faults.ts';
import { EXCEPTION, encodeModbus, type ModbusMessage, packBits, READ, WRITE, words } from './codec.ts';
import { holdsBits, type Table } from './register-map.ts';

type Slave = Device<ModbusMessage, { address: number; singleWrites: boolean }>;

const EXCEPTIONS: FaultTable = {
  1: ['ILLEGAL_FUNCTION', 'the device does not have this function'],
  2: ['ILLEGAL_DATA_ADDRESS', 'the device does not have one of these registers'],
  3: ['ILLEGAL_DATA_VALUE', 'the device refused a value or a count'],
  4: ['SERVER_DEVICE_FAILURE', 'the device failed while carrying out the request'],
  5: ['ACKNOWLEDGE', 'the device took the request, and needs time'],
  6: ['SERVER_DEVICE_BUSY', 'the device is busy'],
  8: ['MEMORY_PARITY_ERROR', 'the device found its memory damaged'],
  10: ['GATEWAY_PATH_UNAVAILABLE', 'the Modbus gateway has no path to the device'],
  11: ['GATEWAY_TARGET_FAILED', 'the device behind the Modbus gateway did not answer'],
};
/** After these, a write may still have been carried out. */
const UNSURE = [5, 11];

/** The requests of one link. */
export class Master {
  readonly #link: Link<ModbusMessage, { protocol: 'rtu' | 'tcp' }, unknown>;
  #transaction = 0;

  constructor(link: Link<ModbusMessage, { protocol: 'rtu' | 'tcp' }, unknown>) {
    this.#link = link;
  }

  async read(slave: Slave, table: Table, start: number, count: number): Promise<Uint8Array> {
    const size = holdsBits(table) ? Math.ceil(count / 8) : count * 2;

    const data = await this.#ask(
      slave,
      READ[table],
      concat(words(start, count)),
      (reply) => reply[0] === size && reply.length === size + 1,
    );

    return data.subarray(1);
  }

  writeRegisters(slave: Slave, start: number, bytes: Uint8Array): Promise<unknown> {
    if (bytes.length === 2 && slave.options.singleWrites)
      return this.#write(slave, WRITE.register, concat(words(start), bytes));
    return this.#write(slave, WRITE.registers, concat([...words(start, bytes.length / 2), bytes.length], bytes));
  }

  writeCoils(slave: Slave, start: number, values: boolean[]): Promise<unknown> {
    if (values.length === 1 && slave.options.singleWrites)
      return this.#write(slave, WRITE.coil, concat(words(start, values[0] ? 0xff00 : 0)));
    const bytes = packBits(values);
    return this.#write(slave, WRITE.coils, concat([...words(start, values.length), bytes.length], bytes));
  }

  /** Never repeated: writing to a register can start something. */
  async #write(slave: Slave, code: number, request: Uint8Array): Promise<unknown> {
    await this.#ask(
      slave,
      code,
      request,
      (reply) => reply.length === 4 && reply.every((byte, index) => byte === request[index]),
      0,
    );
    return { acknowledged: true };
  }

  #ask(
    slave: Slave,
    code: number,
    data: Uint8Array,
    fits: (reply: Uint8Array) => boolean,
    retries?: number,
  ): Promise<Uint8Array> {
    const { address } = slave.options;
    const transaction = this.#link.options.protocol === 'tcp' ? ++this.#transaction & 0xffff : undefined;
    return slave.exchange<Uint8Array>({
      send: encodeModbus({ address, function: code, data, transaction }),
      retries,
      // An RTU reply does not say which registers it holds.
      anonymous: transaction === undefined,
      answer(reply) {
        // Some Modbus TCP servers answer with a unit id of their own.
        if (
          reply.type !== 'reply' ||
          (transaction === undefined ? reply.address !== address : reply.transaction !== transaction)
        )
          return undefined;
        if (reply.function !== code + EXCEPTION)
          return reply.function === code && fits(reply.data) ? { done: concat(reply.data) } : undefined;
        const exception = reply.data[0] ?? 0;
        return { fail: { ...codedFault(EXCEPTIONS, 'EXCEPTION', exception), uncertain: UNSURE.includes(exception) } };
      },
    });
  }
}
