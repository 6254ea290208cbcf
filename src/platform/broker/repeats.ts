import { crc32 } from 'node:zlib';

interface Numbered {
  messageId?: number;
  topic: string;
  payload: Buffer | string;
}

/** The messages of one MQTT session that were handled, and that their sender may still send again. */
export class Repeats {
  readonly #open = new Map<number | undefined, { checksum: number; taken: Promise<void> | undefined }>();

  /** Handles a message unless it is such a repeat. A sender that has lost its state may give the number to another. */
  once(
    { messageId, topic, payload }: Numbered,
    handle: () => Promise<void> | undefined,
    mayRepeat = true,
  ): Promise<void> | undefined {
    const [earlier, checksum] = [this.#open.get(messageId), crc32(payload, crc32(topic))];
    if (mayRepeat && earlier?.checksum === checksum) return earlier.taken;
    const taken = handle();
    this.#open.set(messageId, { checksum, taken });
    taken?.catch(() => this.#open.get(messageId)?.taken === taken && this.release(messageId));
    return taken;
  }

  release(messageId: number | undefined): void {
    this.#open.delete(messageId);
  }
}

const HIGHEST_ID = 65_535;
/** More than can be under way, and less than it takes for a number to come round again. */
const REMEMBERED = 30_000;

/**
 * The same for what a broker sends. A PUBACK that was written may never arrive, so a message is remembered beyond it,
 * as long as the broker is seen to count upwards: then its number is not given to another message for a long time.
 */
export class BrokerRepeats {
  readonly #repeats = new Repeats();
  #countsUpwards = true;
  #last: { id: number; connection: unknown } | undefined;

  once(
    packet: Numbered & { dup: boolean },
    connection: unknown,
    handle: () => Promise<void> | undefined,
  ): Promise<void> | undefined {
    const { messageId: id = 0, dup } = packet;
    const last = this.#last;
    if (last && !dup && last.connection === connection && id !== (last.id % HIGHEST_ID) + 1)
      this.#countsUpwards = false;
    this.#last = dup ? undefined : { id, connection };
    this.#repeats.release(((id - 1 + HIGHEST_ID - REMEMBERED) % HIGHEST_ID) + 1);
    return this.#repeats.once(packet, handle, dup);
  }

  acknowledged(ids: number[]): void {
    if (!this.#countsUpwards) for (const id of ids) this.#repeats.release(id);
  }
}
