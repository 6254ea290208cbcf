import { z } from 'zod';
import { concat, fromHex, fromText } from '../bytes.ts';
import type { Device, Driver, Link } from '../driver.ts';
import { fault } from '../faults.ts';
import type { Request } from '../mapping/carrier.ts';
import { DescribedDevice } from '../mapping/described-device.ts';
import { descriptionKeys } from '../mapping/description.ts';
import { writeNumber } from '../mapping/numbers.ts';
import {
  hexParam,
  INT32_PARAM,
  integerParam,
  interval,
  type OptionsOf,
  paramsSchema,
  requireDistinctAddresses,
} from '../options.ts';
import { type EurobotMessage, encodeEurobot, eurobotFraming, MAX_PAYLOAD } from './codec.ts';

const address = z.int().min(0).max(0xfe);
const linkOptions = {
  master: address.default(0xbb),
  /** How long a slave may take from its ACK to its reply. */
  replyTimeout: interval.default(200),
};
const deviceOptions = { address, ...descriptionKeys };
type LinkOptions = OptionsOf<typeof linkOptions>;
type DeviceOptions = OptionsOf<typeof deviceOptions>;
type Slave = Device<EurobotMessage, DeviceOptions>;

const RETRIES = {
  retries: { ...integerParam(0, 100), title: 'Repeats without an ACK, each of which may run it again' },
};
const NO_REPLY = Symbol('no reply');

class Bus {
  readonly #link: Link<EurobotMessage, LinkOptions, DeviceOptions>;
  readonly #slaves: Map<Slave, DescribedDevice<EurobotMessage>>;
  #asked: Slave | undefined;

  constructor(link: Link<EurobotMessage, LinkOptions, DeviceOptions>) {
    this.#link = link;
    this.#slaves = new Map(link.devices.map((slave) => [slave, this.#describe(slave)]));
  }

  /** Frames carry no source: one to the master is from the slave being asked, or from the only one. */
  hear({ address, data }: EurobotMessage): Slave | undefined {
    const { devices, options } = this.#link;
    const slave =
      address === options.master ? (this.#asked ?? (devices.length === 1 ? devices[0] : undefined)) : undefined;
    if (slave && data.length > 0 && !this.#slaves.get(slave)?.hear({ bytes: data })) this.#link.unmatched();
    return slave;
  }

  async #ask(slave: Slave, { payload, take, timeout, retries, kind, acknowledge }: Request): Promise<unknown> {
    const { master, replyTimeout } = this.#link.options;
    this.#asked = slave;
    const result = await slave
      .exchange<unknown>({
        send: encodeEurobot(slave.options.address, payload.bytes),
        // The ACK may be what was lost, and a repeat would then run twice.
        retries: kind === 'poll' ? undefined : (retries ?? 0),
        anonymous: true,
        answer({ address, data }) {
          if (address !== master) return undefined;
          if (data.length > 0) return take?.({ bytes: data });
          acknowledge();
          // Once it is acknowledged, sending it again would run it again.
          return take
            ? { more: true, timeout: timeout ?? replyTimeout, onSilence: { done: NO_REPLY } }
            : { done: { acknowledged: true } };
        },
      })
      .finally(() => {
        this.#asked = undefined;
      });
    if (result !== NO_REPLY) return result;
    slave.count('timeouts');
    throw fault('TIMEOUT', 'the slave acknowledged the request, and sent no reply');
  }

  #describe(slave: Slave): DescribedDevice<EurobotMessage> {
    if (slave.options.address === this.#link.options.master) throw new Error(`${slave.name} has the master's address`);
    const described = new DescribedDevice(slave, {
      ask: (request) => this.#ask(slave, request),
      check: ({ bytes }) => void encodeEurobot(0, bytes),
      byteOrder: 'little',
      onStrangeReply: () => this.#link.unmatched(),
      params: RETRIES,
    });
    const text = { type: 'string', maxLength: MAX_PAYLOAD, pattern: '^[\\x00-\\xff]*$', description: 'Latin-1 text' };
    const reply = { type: 'boolean', default: false, title: 'Wait for a reply after the ACK' };
    slave.command('send', {
      description: 'Send a payload, given as hex or as text',
      params: paramsSchema(
        { hex: hexParam(0, MAX_PAYLOAD), text, reply, ...RETRIES },
        ['hex', 'text', 'retries'],
        ['hex', 'text'],
      ),
      async run({ hex, text, reply, retries }, acknowledge) {
        const bytes = hex === undefined ? fromText(String(text)) : fromHex(String(hex));
        return described.send({ bytes }, reply === true, acknowledge, { retries: retries as number | undefined });
      },
    });
    slave.command('forward', {
      description: 'Drive forward by so many encoder ticks',
      params: paramsSchema({ ticks: INT32_PARAM, ...RETRIES }, ['retries']),
      async run({ ticks, retries }, acknowledge) {
        const bytes = concat(fromText('f'), writeNumber(Number(ticks), { type: 'int32', byteOrder: 'little' }));
        return described.send({ bytes }, false, acknowledge, { retries: retries as number | undefined });
      },
    });
    return described;
  }
}

export const eurobot: Driver<EurobotMessage, LinkOptions, DeviceOptions> = {
  linkOptions,
  deviceOptions,
  baudRate: 115_200,
  timing: { timeout: 20, retries: 4, gap: 0, frameTimeout: 100 },
  framing: () => eurobotFraming,
  attach(link) {
    requireDistinctAddresses(link.devices);
    const bus = new Bus(link);
    link.onMessage((message) => bus.hear(message));
  },
};
