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
const FLAG_TRIES = 3;
const NO_ANSWER = fault('TIMEOUT', 'the adapter did not answer');
const SILENT = fault(
  'ADAPTER_SILENT',
  'the adapter answers nothing, and no frame comes; check baudRate, canBitrate and the bus',
);
const REFUSED = fault(
  'REFUSED',
  'the adapter did not take the frame; its queue may be full, with no node to acknowledge',
);

/** Its version is a commit and a repository. */
const isCanable = ({ text }: { text: string }): boolean => /\S \S/.test(text);

/** What is said to the adapter itself. It is never sent an empty line, on which a CANable repeats its last frame. */
export class Adapter {
  readonly #link: BusLink<SlcanMessage, Modes, unknown>;
  readonly #device: Device<SlcanMessage, unknown>;
  readonly #teller: Teller;
  #dialect: Dialect = 'mute';
  #hasVersion = false;
  /** How many more times it may ignore the question for its flags; infinite once it has answered that. */
  #flagTries = 0;
  /** An answer may still be on its way, and would pass for that of the next command. */
  #behind = false;
  /** Answers that came after it was taken for one that gives none. */
  #lateAnswers = 0;
  #doubted = false;
  #heardAt: number | undefined;
  #openedAt = 0;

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
    this.#flagTries = FLAG_TRIES;
    this.#openedAt = this.#link.now();
    return this.#dialect === 'lawicel' ? ACKNOWLEDGED : UNCONFIRMED;
  }

  /** Asks for its error flags, and notices when it has been restarted. */
  async watch(): Promise<void> {
    const bitrates = this.#device.applied('bitrates') as Bitrates | undefined;
    if (!bitrates) return;
    const silent = this.#link.now() - Math.max(this.#heardAt ?? 0, this.#openedAt) > SILENT_MS;
    if (this.#dialect !== 'lawicel' && this.#lateAnswers > 1 && !this.#doubted) {
      this.#doubted = true;
      this.#device.restoreSettings();
    } else if (silent && this.#heardAt === undefined) {
      this.#teller.show('silence', [SILENT]);
      await this.open(bitrates);
    } else if (this.#dialect === 'lawicel' && this.#flagTries > 0) await this.#askForFlags();
    else if (silent && this.#hasVersion && !(await this.#ask('V', ['text']))) throw NO_ANSWER;
    else if (this.#dialect === 'canable') this.#link.write(encodeLine('E'));
  }

  /** Takes each message that no exchange was waiting for. */
  hear(message: SlcanMessage): void {
    if (message.type === 'frame') {
      this.#heardAt = this.#link.now();
      return;
    }
    this.#take(message);
    if (message.type === 'ok' || message.type === 'refused') this.#lateAnswers++;
    else if (message.type === 'text' && isCanable(message)) this.#lateAnswers += 2;
  }

  readonly transmit: Transmit<SlcanMessage> = async (requester, frame, acknowledge, reply) => {
    if (!this.#device.applied('bitrates'))
      throw fault('NOT_SET_UP', 'the adapter has not opened its channel; see its settings');
    const acknowledges = this.#dialect === 'lawicel';
    if (acknowledges) await this.#catchUp(requester);
    this.#behind = true;
    let taken = false;
    const answer = (message: SlcanMessage): Answer<unknown> => {
      if (message.type === 'frame') return reply?.take(message);
      if (message.type !== 'ok' && message.type !== 'refused') return undefined;
      this.#take(message);
      // With a reply to wait for, the frame may have been sent twice.
      this.#behind = reply !== undefined;
      // Without flags, nothing else shows that its channel has closed.
      if (message.type === 'refused' && this.#flagTries === 0) this.#device.restoreSettings();
      // An earlier attempt may be on the bus.
      if (message.type === 'refused') return { fail: { ...REFUSED, uncertain: taken } };
      taken = true;
      acknowledge();
      return reply ? { more: true, timeout: reply.timeout } : { done: ACKNOWLEDGED };
    };
    const result = await requester.exchange({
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
    // Half a line that was left in the adapter spoils the first command.
    let version = await this.#ask('V', this.#behind && this.#hasVersion ? ['text'] : ['text', 'refused']);
    if (version?.type === 'refused') version = await this.#ask('V', ['text', 'refused']);
    if (this.#hasVersion && !version) throw NO_ANSWER;
    const closed = await this.#ask('C', ['ok', 'refused']);
    if (this.#dialect === 'lawicel' && !closed) throw NO_ANSWER;
    this.#hasVersion = version?.type === 'text' && /^[Vv].|\S \S/.test(version.text);
    this.#dialect = closed ? 'lawicel' : version?.type === 'text' && isCanable(version) ? 'canable' : 'mute';
    this.#behind = !this.#hasVersion;
    this.#lateAnswers = 0;
  }

  /** Answers come in order, so all that were owed have come before its version does. */
  async #catchUp(requester = this.#device): Promise<void> {
    if (!this.#behind || !this.#hasVersion) return;
    if (!(await this.#ask('V', ['text'], requester))) throw NO_ANSWER;
    this.#behind = false;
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
    await this.#catchUp();
    const hasFlags = this.#flagTries === Number.POSITIVE_INFINITY;
    const answer = await this.#ask('F', ['flags', 'ok', 'refused']);
    if (!answer) {
      this.#flagTries--;
      if (hasFlags) throw NO_ANSWER;
    } else if (answer.type !== 'flags') {
      // Of an adapter that has flags, only a closed channel shows none.
      if (hasFlags) this.#device.restoreSettings();
      else this.#flagTries = 0;
    }
  }

  /** Undefined after silence. */
  async #ask(command: string, types: Word['type'][], requester = this.#device): Promise<Word | undefined> {
    const word = await requester.exchange<Word | undefined>({
      send: encodeLine(command),
      via: this.#device,
      auxiliary: command === 'V',
      onSilence: { done: undefined },
      answer: (message) => {
        if (message.type === 'frame' || !types.includes(message.type)) return undefined;
        this.#take(message);
        return { done: message };
      },
    });
    this.#behind ||= word === undefined;
    return word;
  }

  #take(word: Word): void {
    this.#link.aside();
    this.#heardAt = this.#link.now();
    if (word.type === 'flags') this.#flagTries = Number.POSITIVE_INFINITY;
    if ('bits' in word) this.#teller.show('flags', faultsInFlags(word.type, word.bits));
  }
}
