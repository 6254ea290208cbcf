import type { Transmit } from '../can/bus.ts';
import type { Answer, BusLink, Device } from '../driver.ts';
import { fault, refusal } from '../faults.ts';
import { ACKNOWLEDGED, UNCONFIRMED } from '../mapping/carrier.ts';
import { Teller } from '../mapping/meaning.ts';
import { BITRATE_CODES, encodeLine, encodeSlcan, type SlcanMessage } from './codec.ts';
import { faultsInFlags } from './flags.ts';

export interface Bitrates {
  bitrate: number;
  dataBitrate?: number;
}

export interface Modes {
  listenOnly: boolean;
  timestamps?: boolean;
}

/** Lawicel's own answers each command. The CANable's answers only a few questions, and some firmware nothing at all. */
type Dialect = 'lawicel' | 'canable' | 'mute';
type Word = Exclude<SlcanMessage, { type: 'frame' }>;

/** Where no answer says that a command has been carried out. */
const PAUSE_MS = 20;
/** An adapter that has said nothing for so long may have been starting when it was set up. */
const SILENT_MS = 5000;
const NO_ANSWER = fault('TIMEOUT', 'the adapter did not answer');
const SILENT = fault(
  'ADAPTER_SILENT',
  'the adapter answers nothing, and no frame comes; check baudRate, canBitrate and the bus',
);
const REFUSED = fault(
  'REFUSED',
  'the adapter did not take the frame; its queue may be full, with no node to acknowledge',
);

/** What is said to the adapter itself. It is never sent an empty line, on which a CANable repeats its last frame. */
export class Adapter {
  readonly #link: BusLink<SlcanMessage, Modes, unknown>;
  readonly #device: Device<SlcanMessage, unknown>;
  readonly #teller: Teller;
  #dialect: Dialect = 'mute';
  /** Undefined until it is known. */
  #hasFlags: boolean | undefined;
  /** When it was set up, if nothing has been heard of it since. */
  #silentSince: number | undefined;

  constructor(link: BusLink<SlcanMessage, Modes, unknown>) {
    this.#link = link;
    this.#device = link.devices[0];
    this.#teller = new Teller(this.#device);
  }

  /** Closes the channel, sets it up and opens it. */
  async open({ bitrate, dataBitrate }: Bitrates): Promise<object> {
    const { listenOnly, timestamps } = this.#link.options;
    await this.#close();
    const canable = this.#dialect === 'canable';
    if (canable && bitrate === 800_000) throw refusal('this adapter has 750000 in place of 800000');
    await this.#order(`S${BITRATE_CODES.get(bitrate)}`, `the bitrate ${bitrate}`);
    if (dataBitrate) await this.#order(`Y${dataBitrate / 1e6}`, `the data bitrate ${dataBitrate}`);
    if (timestamps !== undefined && !canable) await this.#order(`Z${Number(timestamps)}`, 'the key timestamps');
    if (canable) await this.#order(`M${Number(listenOnly)}`, 'its mode');
    await (listenOnly && !canable ? this.#order('L', 'to listen only') : this.#order('O', 'to open the channel'));
    this.#hasFlags = undefined;
    this.#silentSince = this.#dialect === 'mute' ? this.#link.now() : undefined;
    return this.#dialect === 'lawicel' ? ACKNOWLEDGED : UNCONFIRMED;
  }

  /** Asks for its error flags, and notices when it has been restarted. */
  async watch(): Promise<void> {
    const bitrates = this.#device.applied('bitrates') as Bitrates | undefined;
    if (!bitrates) return;
    if (this.#dialect === 'canable') this.#link.write(encodeLine('E'));
    else if (this.#dialect === 'lawicel') await this.#askForFlags();
    else if (this.#link.now() - (this.#silentSince ?? Number.POSITIVE_INFINITY) > SILENT_MS) {
      this.#teller.show('silence', [SILENT]);
      await this.open(bitrates);
    }
  }

  /** Takes each message that no exchange was waiting for. */
  hear(message: SlcanMessage): void {
    if (message.type !== 'frame') this.#take(message);
    else if (this.#silentSince !== undefined) {
      this.#silentSince = undefined;
      this.#teller.show('silence', []);
    }
  }

  readonly transmit: Transmit<SlcanMessage> = async (asker, frame, acknowledge, reply) => {
    if (!this.#device.applied('bitrates'))
      throw fault('NOT_SET_UP', 'the adapter has not opened its channel; see its settings');
    const acknowledges = this.#dialect === 'lawicel';
    let taken = false;
    const answer = (message: SlcanMessage): Answer<unknown> => {
      if (message.type === 'frame') return reply?.take(message);
      if (message.type !== 'ok' && message.type !== 'refused') return undefined;
      this.#link.aside();
      // An earlier attempt may be on the bus.
      if (message.type === 'refused') return { fail: { ...REFUSED, uncertain: taken } };
      taken = true;
      acknowledge();
      return reply ? { more: true, timeout: reply.timeout } : { done: ACKNOWLEDGED };
    };
    const result = await asker.exchange({
      send: encodeSlcan(frame),
      answer: acknowledges || reply ? answer : undefined,
      via: this.#device,
      timeout: reply?.timeout,
      retries: reply ? reply.retries : 0,
      anonymous: true,
    });
    return reply ? result : (result ?? UNCONFIRMED);
  };

  /** Also finds out which dialect it speaks. */
  async #close(): Promise<void> {
    // A bell is the answer of a closed channel, and also to half a line that was left in the adapter.
    const first = await this.#ask('C', ['ok', 'refused']);
    if (first?.type === 'refused') await this.#ask('C', ['ok', 'refused']);
    const version = first ? undefined : await this.#ask('V', ['text']);
    if (first) this.#dialect = 'lawicel';
    else if (version) this.#dialect = version.type === 'text' && /\S \S/.test(version.text) ? 'canable' : 'mute';
    else if (this.#dialect !== 'mute') throw NO_ANSWER;
  }

  async #order(command: string, what: string): Promise<void> {
    if (this.#dialect !== 'lawicel') {
      await this.#device.exchange({ send: encodeLine(command) });
      return this.#link.sleep(PAUSE_MS);
    }
    const answer = await this.#ask(command, ['ok', 'refused']);
    if (!answer) throw NO_ANSWER;
    if (answer.type === 'refused') throw fault('REFUSED', `the adapter refused ${what}`, command);
  }

  async #askForFlags(): Promise<void> {
    if (this.#hasFlags === false) return;
    const answer = await this.#ask('F', ['flags', 'ok', 'refused']);
    this.#hasFlags ??= answer?.type === 'flags';
    if (!this.#hasFlags) return;
    if (!answer) {
      this.#device.count('timeouts');
      throw NO_ANSWER;
    }
    // Only a closed channel has no flags.
    if (answer.type === 'refused') this.#device.restoreSettings();
  }

  /** Undefined after silence. */
  #ask(command: string, types: Word['type'][]): Promise<Word | undefined> {
    return this.#device.exchange<Word | undefined>({
      send: encodeLine(command),
      onSilence: { done: undefined },
      answer: (message) => {
        if (message.type === 'frame' || !types.includes(message.type)) return undefined;
        this.#take(message);
        return { done: message };
      },
    });
  }

  #take(word: Word): void {
    this.#link.aside();
    if ('bits' in word) this.#teller.show('flags', faultsInFlags(word.type, word.bits));
  }
}
