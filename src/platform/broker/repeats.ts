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
