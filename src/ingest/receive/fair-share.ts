import { LRUCache } from 'lru-cache';
import { upTo } from '../../platform/cache-limit.ts';

/** What a source sends beyond its share is `bulk`, and has a queue and shards of its own, so that it holds up nobody's share. */
export const PRIORITIES = ['ordinary', 'bulk'] as const;
export type Priority = (typeof PRIORITIES)[number];

const SHARE_BYTES_PER_SECOND = 128 * 1024;
const SMALL_PART = 1 / 16;
/** What a waiting message takes besides its bytes. */
export const MESSAGE_OVERHEAD = 160;

/** Gives each source so many bytes a second. A message of up to a second's worth fits while some are left, and is paid off afterwards. */
export class FairShare {
  readonly #bytesPerMs: number;
  readonly #sources = new LRUCache<string, { left: number; at: number; ranDry: boolean }>(upTo(100_000));

  constructor(bytesPerSecond = SHARE_BYTES_PER_SECOND) {
    this.#bytesPerMs = bytesPerSecond / 1000;
  }

  priorityOf(source: string, bytes: number): Priority {
    const [now, full] = [performance.now(), this.#bytesPerMs * 1000];
    let share = this.#sources.get(source);
    if (!share) {
      share = { left: full, at: now, ranDry: false };
      this.#sources.set(source, share);
    }
    share.left = Math.min(full, share.left + (now - share.at) * this.#bytesPerMs);
    share.at = now;
    share.ranDry = share.left <= 0 || (share.ranDry && share.left < full);
    // A backlog's large messages then take the share together, once a second, and not in a transaction each.
    if (share.left <= 0 || bytes > (share.ranDry ? full * SMALL_PART : full)) return 'bulk';
    share.left -= bytes + MESSAGE_OVERHEAD;
    return 'ordinary';
  }
}
