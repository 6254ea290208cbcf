import { concat, NO_BYTES } from '../bytes.ts';
import type { CanFrame } from '../can/frame.ts';
import type { Answer, Device, Link } from '../driver.ts';
import { codedFault, type FaultTable, fault, isFault } from '../faults.ts';
import {
  ACK,
  encodeCanFrame,
  encodePacket,
  NAK,
  PACKET,
  REPLY,
  RS485_BUFFER,
  type Usb2xDialect,
  type Usb2xMessage,
} from './codec.ts';

/** The device whose turn it is on the wire: the adapter itself, or one behind it. */
export type Requester = Device<Usb2xMessage, unknown>;

/** Each says whether it had a use for what came. */
export interface Listeners {
  can(frame: CanFrame): boolean;
  rs485(bytes: Uint8Array): boolean;
}

const CAN_ERRORS: FaultTable = {
  1: ['CAN_SOFTWARE_OVERFLOW', 'the software receive buffer overflowed; CAN frames were lost'],
  2: ['CAN_HARDWARE_OVERFLOW', 'the hardware receive buffer overflowed; CAN frames were lost'],
  3: ['CAN_BOTH_OVERFLOW', 'both receive buffers overflowed; CAN frames were lost'],
};
const REFUSED = fault('NAK', 'the adapter kept refusing the packet');
/** Twice what the adapter holds, so that a busy bus still lets others have their turn. */
const MOST_READS = 40;
/** Packets that change nothing when they arrive twice. */
const REPEATABLE = [PACKET.canRead, PACKET.rs485Read, PACKET.canBitrate, PACKET.rs485Bitrate, PACKET.spiInit];
const ANSWERED = [PACKET.canRead, PACKET.rs485Read, PACKET.spiWrite];

/** For what goes wrong once bytes are out on a bus: they may have had their effect. */
export function afterWrite(thrown: unknown): never {
  throw isFault(thrown) && thrown.code === 'NAK' ? { ...thrown, uncertain: true } : thrown;
}

/** The packet exchanges with the adapter. What it has received goes to the listeners, whoever asked. */
export class Adapter {
  readonly device: Requester;
  readonly #link: Link<Usb2xMessage, Usb2xDialect, unknown>;
  readonly #listeners: Listeners;
  /** The NAKs sent for the reply now awaited; undefined if none is. */
  #naks: number | undefined;

  constructor(link: Link<Usb2xMessage, Usb2xDialect, unknown>, listeners: Listeners) {
    this.#link = link;
    this.#listeners = listeners;
    this.device = link.devices[0];
    link.onMessage((message) => {
      if (!('packetId' in message) || !this.#take(message)) link.unmatched();
      return this.device;
    });
    link.onRejected((reason) => this.#askAgain(reason));
  }

  /** Gives the reply packet, or the ACK where none follows. */
  async send(requester: Requester, packetId: number, payload: Uint8Array = NO_BYTES): Promise<Usb2xMessage> {
    const answered = ANSWERED.includes(packetId);
    let acknowledged = false;
    const answer = (message: Usb2xMessage): Answer<Usb2xMessage> => {
      if (message.type === 'nak') return acknowledged ? undefined : { again: REFUSED };
      if (!('packetId' in message)) {
        acknowledged = true;
        return answered ? { more: true } : { done: message };
      }
      if (message.packetId !== packetId + REPLY) return undefined;
      if (!this.#take(message) && packetId !== PACKET.spiWrite) this.#link.unmatched();
      return { done: message };
    };
    this.#naks = answered ? 0 : undefined;
    try {
      const send = encodePacket(packetId, payload, this.#link.options);
      return await requester.exchange({
        send,
        answer,
        via: this.device,
        auxiliary: packetId === PACKET.canRead || packetId === PACKET.rs485Read,
        retries: REPEATABLE.includes(packetId) ? undefined : 0,
      });
    } finally {
      this.#naks = undefined;
    }
  }

  /** The adapter would acknowledge a write to an interface that is not set up, and do nothing. */
  bitrateOf(bus: 'can' | 'rs485'): number {
    const bitrate = this.device.applied(`${bus}-bitrate`)?.bitrate;
    if (!bitrate)
      throw fault(
        'NOT_SET_UP',
        `the adapter has no bitrate for this bus; send ${bus}-bitrate, or set ${bus}Bitrate in edge.yaml`,
      );
    return Number(bitrate);
  }

  async writeCan(requester: Requester, frame: CanFrame): Promise<void> {
    this.bitrateOf('can');
    await this.send(requester, PACKET.canWrite, encodeCanFrame(frame, this.#link.options.byteOrder));
  }

  /** In pieces that fit the adapter's buffer, each after the one before has left it. */
  async writeRs485(requester: Requester, bytes: Uint8Array): Promise<void> {
    const pieceMs = Math.ceil((RS485_BUFFER * 10_000) / this.bitrateOf('rs485'));
    for (let start = 0; start < bytes.length; start += RS485_BUFFER) {
      const piece = bytes.subarray(start, start + RS485_BUFFER);
      await this.send(requester, PACKET.rs485Write, piece).catch(start > 0 ? afterWrite : undefined);
      await this.#link.sleep(Math.ceil((pieceMs * piece.length) / RS485_BUFFER) + 1);
    }
  }

  async transferSpi(requester: Requester, bytes: Uint8Array): Promise<Uint8Array> {
    if (!this.device.applied('spi-init')) await this.send(requester, PACKET.spiInit);
    const reply = await this.send(requester, PACKET.spiWrite, bytes);
    return reply.type === 'packet' ? concat(reply.data) : NO_BYTES;
  }

  /** Reads while data comes. */
  async drain(requester: Requester, bus: 'can' | 'rs485'): Promise<void> {
    this.bitrateOf(bus);
    for (let reads = 0; reads < MOST_READS; reads++) {
      const reply = await this.send(requester, bus === 'can' ? PACKET.canRead : PACKET.rs485Read);
      if (reply.type === 'can' ? !reply.frame : reply.type !== 'packet' || reply.data.length === 0) return;
    }
  }

  #take(message: Extract<Usb2xMessage, { packetId: number }>): boolean {
    this.#link.write(Uint8Array.of(ACK));
    if (message.type === 'can') {
      if (message.error) this.device.error(codedFault(CAN_ERRORS, 'CAN_ERROR', message.error));
      return !message.frame || this.#listeners.can(message.frame);
    }
    return (
      message.packetId === PACKET.rs485Read + REPLY &&
      (message.data.length === 0 || this.#listeners.rs485(message.data))
    );
  }

  /** One damaged packet can be rejected in several pieces, and a second NAK for it would double its CAN frame. */
  #askAgain(reason: string): void {
    if (this.#naks === undefined || this.#naks > this.#link.timing.retries || (this.#naks > 0 && reason !== 'checksum'))
      return;
    this.#naks++;
    this.#link.write(Uint8Array.of(NAK));
  }
}
