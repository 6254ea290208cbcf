import { SLOWEST_RATE } from '../../src/contract/messages.ts';

/** What may be on its way on any line. At 300 bytes a second it takes 14 s. */
const SMALLEST_WINDOW = 4096;
/** How long bytes may queue before a slow part of the line. Whatever is sent next waits behind them. */
const QUEUE_MS = 2000;
const MESSAGES_PER_WINDOW = 4;
const DEAD_AFTER_MS = 10_000;
const HISTORY_STEP_MS = 50;

interface Ping {
  sentAt: number;
  /** How many bytes were sent before it. */
  offset: number;
  /** How long the bytes since the ping before may take. */
  allowedMs: number;
  /** Whether nothing was ahead of it, so that it shows the round trip alone. */
  alone: boolean;
}

/**
 * What one connection has carried, and so what it can take. MQTT keeps its order, so the answer to a ping proves
 * that all before it has reached the broker, however slow the backend is. Times are monotonic milliseconds.
 */
export class Line {
  /** Bytes since the connection began: handed to it, and known to have arrived. */
  sent = 0;
  arrived = 0;
  roundTripMs = 0;
  /** When the latest ping that has been answered was sent. What the broker had sent by then is here. */
  provenAt = 0;
  readonly #pings: Ping[] = [];
  readonly #history: { at: number; bytes: number }[] = [];
  #pinged = 0;
  #oversize = 0;
  #answeredAt = 0;

  /** As much as arrived within the last round trip and queue time. That is never more than the line carries, and doubles with each round trip until it is that. */
  window(now: number): number {
    while ((this.#history[0]?.at ?? now) < now - this.roundTripMs - QUEUE_MS) this.#history.shift();
    return Math.max(
      SMALLEST_WINDOW,
      this.#history.reduce((total, { bytes }) => total + bytes, 0),
    );
  }

  messageBytes(now: number): number {
    return this.window(now) / MESSAGES_PER_WINDOW;
  }

  /** With a `share` above 1, there is room even while others fill the window. */
  hasRoom(now: number, share: number): boolean {
    return this.sent - this.arrived < share * this.window(now);
  }

  /** The bytes that no ping has followed. */
  get unpinged(): number {
    return this.sent - Math.max(this.#pinged, this.arrived);
  }

  get awaitsPong(): boolean {
    return this.#pings.length > 0;
  }

  isDead(now: number): boolean {
    const [ping] = this.#pings;
    const limit = DEAD_AFTER_MS + 2 * this.roundTripMs + (ping?.allowedMs ?? 0);
    return ping !== undefined && now - Math.max(ping.sentAt, this.#answeredAt) > limit;
  }

  add(bytes: number, now: number): void {
    // A single record is never split, so it gets the time that it may need.
    if (bytes > 2 * this.messageBytes(now)) this.#oversize += bytes;
    this.sent += bytes;
  }

  /** While bytes come down, the answer to a ping may be waiting behind them. */
  hearBytes(now: number): void {
    this.#answeredAt = now;
  }

  ping(now: number): void {
    const allowedMs = (Math.min(this.unpinged, SMALLEST_WINDOW) + this.#oversize) / SLOWEST_RATE;
    this.#pings.push({ sentAt: now, offset: this.sent, allowedMs, alone: this.sent === this.arrived });
    [this.#pinged, this.#oversize] = [this.sent, 0];
  }

  pong(now: number): void {
    const ping = this.#pings.shift();
    if (!ping) return;
    const sample = now - ping.sentAt;
    this.roundTripMs = ping.alone
      ? Math.min(sample, 2 * this.roundTripMs || sample)
      : Math.min(this.roundTripMs, sample);
    [this.provenAt, this.#answeredAt] = [ping.sentAt, now];
    this.reach(ping.offset, now);
  }

  /** An answer of the backend proves as much as a ping's. */
  reach(offset: number, now: number): void {
    if (offset <= this.arrived) return;
    const [bytes, latest] = [offset - this.arrived, this.#history.at(-1)];
    if (latest && now - latest.at < HISTORY_STEP_MS) latest.bytes += bytes;
    else this.#history.push({ at: now, bytes });
    [this.arrived, this.#answeredAt] = [offset, now];
  }
}
