import { at, concat } from '../bytes.ts';
import type { BusLink, Device, Exchange, Fault } from '../driver.ts';
import { codedFault, type FaultTable } from '../faults.ts';
import { EXCEPTION, encodeModbus, type ModbusMessage, type Protocol, packBits, READ, WRITE, words } from './codec.ts';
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
/** These are a Modbus gateway's word that the device behind it is away. */
export const UNREACHED: Fault['code'][] = [10, 11];

export const exceptionFault = (code: number): Fault => codedFault(EXCEPTIONS, 'EXCEPTION', code);

export const bytesOf = (table: Table, count: number): number => (holdsBits(table) ? Math.ceil(count / 8) : count * 2);

type Limits = Pick<Exchange<unknown, unknown>, 'retries' | 'timeout' | 'auxiliary'> & { replyData: number };

/** The requests of one link. */
export class Master {
  readonly #link: BusLink<ModbusMessage, { protocol: Protocol }, unknown>;
  #transaction = 0;

  constructor(link: BusLink<ModbusMessage, { protocol: Protocol }, unknown>) {
    this.#link = link;
  }

  /** An `auxiliary` read only prepares a command. */
  async read(slave: Slave, table: Table, start: number, count: number, auxiliary = false): Promise<Uint8Array> {
    const size = bytesOf(table, count);
    const fits = (reply: Uint8Array): boolean => reply[0] === size && reply.length === size + 1;
    const data = await this.#ask(slave, READ[table], concat(words(start, count)), fits, {
      auxiliary,
      replyData: size + 1,
    });
    return data.subarray(1);
  }

  /** Sends a function code with its data, once, and gives the reply's data. */
  call(slave: Slave, request: Uint8Array, timeout: number | undefined): Promise<Uint8Array> {
    const [code, data] = [at(request, 0), request.subarray(1)];
    const fits = Object.values(WRITE).includes(code) ? confirms(data) : () => true;
    return this.#ask(slave, code, data, fits, { retries: 0, timeout, replyData: 4 });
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
    await this.#ask(slave, code, request, confirms(request), { retries: 0, replyData: 4 });
    return { acknowledged: true };
  }

  #ask(
    slave: Slave,
    code: number,
    data: Uint8Array,
    fits: (reply: Uint8Array) => boolean,
    { replyData, ...limits }: Limits,
  ): Promise<Uint8Array> {
    const { address } = slave.options;
    const { protocol } = this.#link.options;
    const transaction = protocol === 'tcp' ? ++this.#transaction & 0xffff : undefined;
    return slave.exchange<Uint8Array>({
      send: encodeModbus({ address, function: code, data, transaction }, protocol),
      ...limits,
      answerBytes: protocol === 'ascii' ? 2 * replyData + 9 : replyData + 4,
      // Outside Modbus TCP, a reply does not say which registers it holds.
      anonymous: transaction === undefined,
      answer: (reply) => {
        // Some Modbus TCP servers answer with a unit id of their own.
        if (
          reply.type !== 'reply' ||
          (transaction === undefined ? reply.address !== address : reply.transaction !== transaction)
        )
          return undefined;
        if (reply.function !== code + EXCEPTION)
          return reply.function === code && fits(reply.data) ? { done: concat(reply.data) } : undefined;
        const exception = reply.data[0] ?? 0;
        if (UNREACHED.includes(exception)) this.#link.aside();
        return { fail: { ...exceptionFault(exception), uncertain: UNSURE.includes(exception) } };
      },
    });
  }
}

/** The reply to a write repeats its first four bytes. */
function confirms(request: Uint8Array): (reply: Uint8Array) => boolean {
  return (reply) => reply.length === 4 && reply.every((byte, index) => byte === request[index]);
}
