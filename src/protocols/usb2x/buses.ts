import { concat, NO_BYTES } from '../bytes.ts';
import { frameOf } from '../can/bus.ts';
import { DbcListeners } from '../can/dbc-listeners.ts';
import type { CanFrame } from '../can/frame.ts';
import type { Answer, Link } from '../driver.ts';
import { fault } from '../faults.ts';
import { type Request, UNCONFIRMED } from '../mapping/carrier.ts';
import { canId, type Payload } from '../mapping/description.ts';
import { Adapter, afterWrite, type Requester } from './adapter.ts';
import type { Usb2xDialect, Usb2xMessage } from './codec.ts';

export type Bus = 'can' | 'rs485' | 'spi';
type Listener = (payload: Payload) => boolean;

/** What is kept for `can-read` and `rs485-read` of the traffic that no device had a use for. */
const KEPT = { frames: 100, bytes: 4096 };
/** RS485 has no frames of its own: a pause this long ends one. */
const RS485_PAUSE_MS = 10;
const LOOK_AGAIN_MS = 2;

/** The three buses behind the adapter: it hands their traffic to whoever waits for it or listens. */
export class Buses {
  readonly adapter: Adapter;
  readonly listeners: Record<Bus, Listener[]> = { can: [], rs485: [], spi: [] };
  readonly files: DbcListeners;
  readonly unclaimedFrames: CanFrame[] = [];
  unclaimedBytes: Uint8Array = NO_BYTES;
  readonly #link: Link<Usb2xMessage, Usb2xDialect & { replyTimeout: number }, unknown>;
  #waiting: { bus: Bus; hear: Listener } | undefined;
  #burst = { bytes: NO_BYTES, at: 0 };

  constructor(link: Link<Usb2xMessage, Usb2xDialect & { replyTimeout: number }, unknown>) {
    this.#link = link;
    this.files = new DbcListeners(link.devices[0]);
    this.adapter = new Adapter(link, {
      can: (frame) => this.#hearFrame(frame),
      rs485: (bytes) => this.#hearBytes(bytes),
    });
  }

  /** Fetches what the adapter holds. */
  async fetch(requester: Requester, bus: 'can' | 'rs485'): Promise<void> {
    await this.adapter.drain(requester, bus);
    if (bus === 'rs485' && this.#link.now() - this.#burst.at >= RS485_PAUSE_MS) this.endBurst();
  }

  endBurst(): void {
    const { bytes } = this.#burst;
    this.#burst.bytes = NO_BYTES;
    if (bytes.length === 0 || this.#deliver('rs485', { bytes })) return;
    if (this.#isListened('rs485')) this.adapter.device.count('framesUnmatched');
    this.unclaimedBytes = concat(this.unclaimedBytes, bytes).subarray(-KEPT.bytes);
  }

  async ask(requester: Requester, bus: Bus, { payload, take, timeout, acknowledge }: Request): Promise<unknown> {
    let answer: Answer<unknown>;
    const hear = (reply: Payload): boolean => {
      if (answer) return false;
      answer = take?.(reply);
      if (answer) requester.heard();
      return answer !== undefined;
    };
    if (bus === 'spi') hear({ bytes: await this.adapter.transferSpi(requester, payload.bytes) });
    else {
      // What is still in the adapter is no reply to this.
      if (take) await this.fetch(requester, bus);
      this.endBurst();
      await this.#write(requester, payload);
      acknowledge();
      const deadline = this.#link.now() + (timeout ?? this.#link.options.replyTimeout);
      this.#waiting = { bus, hear };
      try {
        for (let last = !take; !last && !answer; await this.#link.sleep(LOOK_AGAIN_MS)) {
          last = this.#link.now() > deadline;
          await this.fetch(requester, bus).catch(afterWrite);
        }
        this.endBurst();
      } finally {
        this.#waiting = undefined;
      }
    }
    if (!take) return UNCONFIRMED;
    if (answer && 'done' in answer) return answer.done;
    if (answer && 'fail' in answer) throw answer.fail;
    requester.count('timeouts');
    throw fault('TIMEOUT', `no reply came on ${bus.toUpperCase()}`);
  }

  #write(requester: Requester, payload: Payload): Promise<void> {
    if (payload.id === undefined) return this.adapter.writeRs485(requester, payload.bytes);
    return this.adapter.writeCan(requester, frameOf(payload));
  }

  #hearFrame(frame: CanFrame): boolean {
    const inFile = this.files.hear(frame, this.#link.now);
    if ((!frame.remote && this.#deliver('can', { bytes: frame.data, id: canId(frame) })) || inFile) return true;
    if (this.unclaimedFrames.push({ ...frame, data: concat(frame.data) }) > KEPT.frames) this.unclaimedFrames.shift();
    return false;
  }

  #hearBytes(bytes: Uint8Array): boolean {
    this.#burst = { bytes: concat(this.#burst.bytes, bytes), at: this.#link.now() };
    if (this.#burst.bytes.length >= KEPT.bytes) this.endBurst();
    return this.#isListened('rs485');
  }

  #isListened(bus: Bus): boolean {
    return this.#waiting?.bus === bus || this.listeners[bus].length > 0;
  }

  #deliver(bus: Bus, payload: Payload): boolean {
    return (
      (this.#waiting?.bus === bus && this.#waiting.hear(payload)) || this.listeners[bus].some((hear) => hear(payload))
    );
  }
}
