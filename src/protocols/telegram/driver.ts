import { z } from 'zod';
import { fromText } from '../bytes.ts';
import type { Answer, Device, Driver, Fault, Link } from '../driver.ts';
import { codedFault, type FaultTable, fault, isTimeout } from '../faults.ts';
import { interval, type OptionsOf, onlyDevice, paramsSchema } from '../options.ts';
import { encodeTelegram, type TelegramMessage, telegramFraming } from './codec.ts';

const linkOptions = { ackLetter: z.enum(['K', 'A']).default('K') };
const deviceOptions = {
  maxValue: z.number().min(0).default(100),
  calibrationTime: interval.default(15_000),
  /** A streaming board that says nothing for this long has lost its settings. */
  silence: interval.default(3000),
  /** Asks for `status` at this interval, so that a board that does not stream still counts as online. */
  poll: interval.optional(),
  /** The desired state until a `sendval` command says otherwise. */
  sendval: z.boolean().optional(),
};
type LinkOptions = OptionsOf<typeof linkOptions>;
type DeviceOptions = OptionsOf<typeof deviceOptions>;
type TelegramLink = Link<TelegramMessage, LinkOptions, DeviceOptions>;

const ER_CAL = 2;
const ER_NOT_CAL = 3;
const ERRORS: FaultTable = {
  1: ['ER_UNSPEC', 'unspecified error'],
  2: ['ER_CAL', 'calibration failed'],
  3: ['ER_NOT_CAL', 'not calibrated'],
  4: ['ER_UN_MSG', 'message not understood'],
};
const STATUS = 1;
const CALIBRATE = 2;
const SENDVAL = 3;

class Board {
  readonly #link: TelegramLink;
  readonly #device: Device<TelegramMessage, DeviceOptions>;
  #lastValueAt = 0;

  constructor(link: TelegramLink) {
    this.#link = link;
    this.#device = onlyDevice(link.devices);
  }

  /** Records whatever the board says unasked. */
  hear(message: TelegramMessage): void {
    if (message.type === 'value') this.#value(message.value);
    else if (message.type === 'error') this.#device.error(this.#fault(message.code));
    else if (message.type === 'connected') this.#device.restoreSettings();
    else if (message.type === 'unknown') this.#link.unmatched();
  }

  noticeSilence(): void {
    const silent = this.#link.now() - this.#lastValueAt > this.#device.options.silence;
    if (silent && this.#device.applied('sendval')?.enabled) this.#device.restoreSettings();
  }

  status(acknowledge: () => void = () => {}, retries?: number): Promise<{ version: string; sensor: string }> {
    let acknowledged = false;
    return this.#device.exchange({
      send: encodeTelegram(fromText(`${STATUS}`)),
      retries,
      answer: (message) => {
        if (message.type === 'board') return { done: { version: message.version, sensor: message.sensor } };
        if (acknowledged || !this.#isAck(message, STATUS)) return this.#refusal(message);
        acknowledged = true;
        acknowledge();
        return { more: true };
      },
    });
  }

  async sendval(enabled: boolean, acknowledge: () => void): Promise<{ enabled: boolean }> {
    const done = { done: { enabled } };
    let acknowledged = false;
    await this.#device.exchange({
      send: encodeTelegram(fromText(`${SENDVAL}${enabled ? 1 : 0}`)),
      answer: (message) => {
        if (!acknowledged && this.#isAck(message, SENDVAL)) {
          acknowledged = true;
          acknowledge();
          // The ACK is not the last word: an uncalibrated board follows it with an error.
          return enabled ? { more: true, onSilence: done } : done;
        }
        if (!acknowledged || message.type !== 'value') return this.#refusal(message, ER_NOT_CAL);
        this.#value(message.value);
        return done;
      },
    });
    this.#lastValueAt = this.#link.now();
    return done.done;
  }

  async calibrate(acknowledge: () => void): Promise<unknown> {
    const { calibrationTime } = this.#device.options;
    for (let attempt = 0; ; attempt++) {
      const sentAt = this.#link.now();
      if (await this.#startCalibration(acknowledge)) break;
      // No ACK: the request or the ACK was lost. Only a prompt answer to `status` shows that it is not running.
      const idle = await this.status(undefined, 0).then(
        () => this.#link.now() - sentAt < calibrationTime / 2,
        (thrown) => (isTimeout(thrown) ? false : Promise.reject(thrown)),
      );
      if (!idle) {
        await this.#device.exchange({
          ...this.#untilCalibrated(),
          answer: (message) => this.#refusal(message, ER_CAL),
        });
        throw fault('TIMEOUT', 'the board acknowledged nothing; it may have calibrated, or not have heard');
      }
      if (attempt >= this.#link.timing.retries) throw fault('NOT_STARTED', 'the board did not take the request');
    }
    const board = await this.#statusAfterCalibration();
    this.#device.needs('calibrate', false);
    this.#lastValueAt = this.#link.now();
    if (!this.#device.applied('sendval')) this.#device.restoreSettings();
    return board;
  }

  #untilCalibrated(): { timeout: number; onSilence: { done: boolean } } {
    return { timeout: this.#device.options.calibrationTime, onSilence: { done: true } };
  }

  /** True once the board has acknowledged and its time has passed without an error. */
  #startCalibration(acknowledge: () => void): Promise<boolean> {
    let acknowledged = false;
    return this.#device.exchange({
      send: encodeTelegram(fromText(`${CALIBRATE}`)),
      onSilence: { done: false },
      answer: (message) => {
        if (acknowledged || !this.#isAck(message, CALIBRATE)) return this.#refusal(message, ER_CAL);
        acknowledged = true;
        acknowledge();
        return { more: true, ...this.#untilCalibrated() };
      },
    });
  }

  /** The board's 15 seconds are approximate, so it may stay deaf a little longer, and still fail. */
  #statusAfterCalibration(): Promise<unknown> {
    const { timeout, retries } = this.#link.timing;
    return this.#device.exchange({
      send: encodeTelegram(fromText(`${STATUS}`)),
      retries: retries + Math.ceil(this.#device.options.calibrationTime / 3 / timeout),
      answer: (message) => {
        if (message.type === 'board') return { done: { version: message.version, sensor: message.sensor } };
        return this.#isAck(message, STATUS) ? { more: true } : this.#refusal(message, ER_CAL);
      },
    });
  }

  #isAck(message: TelegramMessage, command: number): boolean {
    if (message.type === 'ack') return message.command === command;
    const lettered = this.#link.options.ackLetter === 'A';
    return lettered && message.type === 'value' && message.prefixed === true && message.value === command;
  }

  /** Errors 2 and 3 each answer one command only; at any other time they are merely recorded. */
  #refusal(message: TelegramMessage, own?: number): Answer<never> {
    if (message.type !== 'error') return undefined;
    const foreign = message.code !== own && (message.code === ER_CAL || message.code === ER_NOT_CAL);
    return foreign ? undefined : { fail: this.#fault(message.code) };
  }

  #fault(code: number): Fault {
    if (code === ER_CAL || code === ER_NOT_CAL) this.#device.needs('calibrate', true);
    return codedFault(ERRORS, 'ER', code);
  }

  #value(value: number): void {
    const { maxValue } = this.#device.options;
    this.#lastValueAt = this.#link.now();
    this.#device.needs('calibrate', false);
    if (value <= maxValue) this.#device.reading('moisture', value);
    else this.#device.error(fault('OUT_OF_RANGE', `moisture above ${maxValue}: soil drier than the dry point`, value));
  }
}

export const telegram: Driver<TelegramMessage, LinkOptions, DeviceOptions> = {
  linkOptions,
  deviceOptions,
  baudRate: 115_200,
  timing: { timeout: 700, retries: 2, gap: 15 },
  framing: () => telegramFraming,
  frame: encodeTelegram,
  attach(link) {
    const board = new Board(link);
    const [device] = link.devices;
    const { calibrationTime, silence, poll, sendval } = device.options;
    link.onMessage((message) => {
      board.hear(message);
      return device;
    });
    device.unit('moisture', '%');
    device.poll(silence / 4, async () => board.noticeSilence());
    if (poll) device.poll(poll, async () => void (await board.status()));

    device.command('status', {
      description: 'Ask the board for its version and sensor type',
      run: (_, acknowledge) => board.status(acknowledge),
    });
    device.command('calibrate', {
      description: 'Teach the board its dry and wet points',
      duration: calibrationTime / 1000,
      instructions: 'Hold the probe in dry air first, then in water, until the board has finished.',
      run: (_, acknowledge) => board.calibrate(acknowledge),
    });
    device.command('sendval', {
      description: 'Switch the stream of moisture values on or off',
      params: paramsSchema({ enabled: { type: 'boolean' } }),
      setting: true,
      initial: sendval === undefined ? undefined : { enabled: sendval },
      run: ({ enabled }, acknowledge) => board.sendval(enabled === true, acknowledge),
    });
  },
};
