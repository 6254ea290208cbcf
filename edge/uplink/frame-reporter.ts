import { FRAME_RING, type RawFrame, WIRE_VERSION } from '../../src/contract/messages.ts';
import type { RunClock } from '../clock.ts';
import type { Connection } from './connection.ts';

/** So many of a link's good frames, and of its bad ones, go unasked at a time. */
const SAMPLE = 5;
/** Far below what the backend takes in one message. */
const LONGEST_MESSAGE = 64 * 1024;

/** The good or the bad frames of a link that the backend does not have. */
interface Ring {
  link: string;
  frames: RawFrame[];
  /** How many of the newest are to be sent. */
  due: number;
  sampledAt: number;
}

/** Keeps the latest raw frames, and sends them when somebody asks. Unasked, it sends the first ones and rare samples. */
export class FrameReporter {
  readonly #connection: Connection;
  readonly #clock: RunClock;
  readonly #rings = new Map<string, Ring>();
  #answering = false;

  constructor(connection: Connection, clock: RunClock) {
    this.#connection = connection;
    this.#clock = clock;
  }

  keep(frames: RawFrame[]): void {
    for (const frame of frames) {
      const key = `${frame.link} ${frame.reason ? 'bad' : 'good'}`;
      const ring = this.#rings.get(key) ?? {
        link: frame.link,
        frames: [],
        due: 0,
        sampledAt: Number.NEGATIVE_INFINITY,
      };
      this.#rings.set(key, ring);
      ring.frames.push(frame);
      // An older one would overwrite a newer one's slot at the backend.
      while ((ring.frames[0] as RawFrame).n <= frame.n - FRAME_RING) ring.frames.shift();
    }
  }

  /** A new link of this name counts its frames from 0 again. */
  forget(link: string): void {
    for (const [key, ring] of this.#rings) if (ring.link === link) this.#rings.delete(key);
  }

  sample(now: number, everyMs: number): void {
    for (const ring of this.#rings.values()) {
      if (ring.frames.length > 0 && now - ring.sampledAt >= everyMs)
        [ring.due, ring.sampledAt] = [Math.max(ring.due, Math.min(SAMPLE, ring.frames.length)), now];
    }
  }

  /** Makes all frames due, or those of one link. The last message says so, even if it is empty. */
  answer(link?: string): void {
    for (const ring of this.#rings.values()) if ((link ?? ring.link) === ring.link) ring.due = ring.frames.length;
    this.#answering = true;
  }

  /** Says whether it sent a message. */
  sendNext(): boolean {
    const now = performance.now();
    const due = (): Ring[] => [...this.#rings.values()].filter((ring) => ring.due > 0);
    let rings = due();
    if ((rings.length === 0 && !this.#answering) || !this.#connection.hasRoom(now)) return false;
    const frames: RawFrame[] = [];
    for (let room = Math.min(LONGEST_MESSAGE, this.#connection.line.messageBytes(now)); room > 0; rings = due()) {
      if (rings.length === 0) break;
      for (const ring of rings) {
        const frame = room > 0 ? ring.frames.pop() : undefined;
        if (!frame) continue;
        ring.due = Math.min(ring.due - 1, ring.frames.length);
        frames.push({ ...frame, time: frame.time + this.#clock.offset });
        room -= JSON.stringify(frame).length;
      }
    }
    const answered = (this.#answering && rings.length === 0) || undefined;
    if (answered) this.#answering = false;
    this.#connection.publish('frames', JSON.stringify({ v: WIRE_VERSION, frames, answered }));
    return true;
  }
}
