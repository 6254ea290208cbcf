import { at } from '../bytes.ts';
import type { CanFrame } from '../can/frame.ts';
import { broadcastId, destinationOf, EVERYONE, pgnOf, sourceOf } from './identifier.ts';

export const ANNOUNCEMENT = 0xec00;
export const PACKET = 0xeb00;
export const BAM = 32;
export const PACKET_BYTES = 7;
export const MAX_TRANSFER_BYTES = 255 * PACKET_BYTES;
/** The standard allows 750 ms between packets. Without time stamps, the way to the agent adds to that. */
const PATIENCE_MS = 2000;

interface Transfer {
  pgn: number;
  data: Uint8Array;
  packets: number;
  heardAt: number;
}

/** Puts together the groups that are broadcast in several frames. Each source has one under way at a time. */
export class Broadcasts {
  readonly #transfers = new Map<number, Transfer>();
  readonly #onBroken: () => void;

  constructor(onBroken: () => void) {
    this.#onBroken = onBroken;
  }

  /** Gives the whole group at its last packet, and before that whether the frame is part of a broadcast. */
  hear({ id, extended, data }: CanFrame, now: () => number): CanFrame | boolean {
    if (!extended || destinationOf(id) !== EVERYONE) return false;
    if (pgnOf(id) === PACKET) return this.#takePacket(sourceOf(id), data, now());
    if (pgnOf(id) !== ANNOUNCEMENT || data[0] !== BAM || data.length < 8) return false;
    if (this.#transfers.delete(sourceOf(id))) this.#onBroken();
    const size = at(data, 1) | (at(data, 2) << 8);
    const pgn = (at(data, 5) | (at(data, 6) << 8) | (at(data, 7) << 16)) & 0x3ffff;
    if (size === 0 || Math.ceil(size / PACKET_BYTES) !== data[3]) this.#onBroken();
    else this.#transfers.set(sourceOf(id), { pgn, data: new Uint8Array(size), packets: 0, heardAt: now() });
    return true;
  }

  #takePacket(source: number, packet: Uint8Array, now: number): CanFrame | boolean {
    const transfer = this.#transfers.get(source);
    if (!transfer) return false;
    const { pgn, data } = transfer;
    const from = transfer.packets++ * PACKET_BYTES;
    const size = Math.min(PACKET_BYTES, data.length - from);
    if (packet[0] !== transfer.packets || packet.length <= size || now - transfer.heardAt > PATIENCE_MS) {
      this.#transfers.delete(source);
      this.#onBroken();
      return false;
    }
    data.set(packet.subarray(1, 1 + size), from);
    transfer.heardAt = now;
    if (from + size < data.length) return true;
    this.#transfers.delete(source);
    return { id: broadcastId(pgn, source), extended: true, remote: false, data };
  }
}
