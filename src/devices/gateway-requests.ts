import { LRUCache } from 'lru-cache';
import { backOffMs } from '../base/back-off.ts';
import { type RequestMessage, WIRE_VERSION } from '../contract/messages.ts';
import { topic } from '../contract/topics.ts';
import type { Broker } from '../platform/broker/broker.ts';
import { upTo } from '../platform/cache-limit.ts';
import { type Database, rows } from '../platform/database.ts';
import { type BusEvent, type EventBus, emitEvents } from '../platform/events.ts';

/** Each answer costs a metered line, so one gateway is asked the same no more often than this, per process. */
const SPACING_MS = { status: 4000, all: 4000, frames: 800 };
const REPEAT = { firstMs: 2000, longestMs: 300_000 };
const FRAMES_WAIT_MS = 2000;
const NOTE_REQUESTS = `UPDATE gateway SET requested_at = now() WHERE id IN (
  SELECT id FROM gateway WHERE quiet_ms IS NOT NULL AND connected AND requested_at IS NULL ORDER BY id FOR NO KEY UPDATE)`;

type Subject = keyof typeof SPACING_MS;

/** Asks gateways for what they do not send unasked. Only one with a `pace` understands that. */
export class GatewayRequests {
  readonly #db: Database;
  readonly #bus: EventBus;
  readonly #broker: Broker | undefined;
  readonly #sentLately = new LRUCache<string, true>(upTo(100_000));
  readonly #unanswered = new LRUCache<string, { occasion: string; count: number; sentAt: number }>(upTo(100_000));

  /** A process without a broker hands its asks to the one that has the embedded broker. */
  constructor(db: Database, bus: EventBus, broker: Broker | undefined) {
    this.#db = db;
    this.#bus = bus;
    this.#broker = broker;
    if (!broker?.accept) return;
    bus.on('events', (events) => {
      for (const { type, data } of events)
        if (type === 'ask')
          this.once(String(data.gateway), { ask: String(data.ask), link: data.link as string | undefined });
    });
  }

  get connected(): boolean {
    return this.#broker?.connected ?? false;
  }

  /** For a gateway that is known to have a `pace`. */
  status(gateway: string): void {
    if (this.#maySend(gateway, 'status')) this.once(gateway, { ask: 'status' });
  }

  /** Also those that seem away, whose status may be what was missed. One that does not answer is away: its last will was. */
  async everyStatus(): Promise<void> {
    // A database that takes no writes is no reason not to ask.
    await this.#db.query(NOTE_REQUESTS).catch(() => {});
    for (const { id } of await rows<{ id: string }>(this.#db, 'SELECT id FROM gateway WHERE quiet_ms IS NOT NULL'))
      this.once(id, { ask: 'status' });
  }

  async all(gateway: string): Promise<void> {
    if (this.#maySend(gateway, 'all')) await this.#sendIfListening(gateway, 'all');
  }

  once(gateway: string, ask: Omit<RequestMessage, 'v'>): void {
    this.#broker?.publish(topic('gateway', gateway, 'clock'), JSON.stringify({ v: WIRE_VERSION, ...ask }));
  }

  /** Call it for as long as the answer is missing. It asks ever more rarely, and at once on another `occasion`. */
  persistently(gateway: string, occasion: string, ask: Omit<RequestMessage, 'v'>): void {
    const [key, now] = [`${gateway} ${ask.ask}`, performance.now()];
    const last = this.#unanswered.get(key);
    const again = last?.occasion === occasion ? last : undefined;
    if (!this.connected || (again && now - again.sentAt < backOffMs(REPEAT, again.count))) return;
    this.#unanswered.set(key, { occasion, count: (again?.count ?? 0) + 1, sentAt: now });
    this.once(gateway, ask);
  }

  /** Waits a little for them to be stored. */
  async frames(gateway: string, link?: string): Promise<void> {
    if (!this.#maySend(gateway, 'frames', link)) return;
    let stopWaiting = (): void => {};
    const stored = new Promise<void>((resolve) => {
      const timer = setTimeout(() => stopWaiting(), FRAMES_WAIT_MS);
      const hear = (events: BusEvent[]): void => {
        if (events.some(({ type, data }) => type === 'frames' && data.gateway === gateway)) stopWaiting();
      };
      stopWaiting = () => {
        clearTimeout(timer);
        this.#bus.off('events', hear);
        resolve();
      };
      this.#bus.on('events', hear);
    });
    try {
      if (await this.#sendIfListening(gateway, 'frames', link)) await stored;
    } finally {
      stopWaiting();
    }
  }

  #maySend(gateway: string, subject: Subject, link = ''): boolean {
    const key = `${gateway} ${subject} ${link}`;
    if (this.#sentLately.has(key)) return false;
    this.#sentLately.set(key, true, { ttl: SPACING_MS[subject] });
    return true;
  }

  async #sendIfListening(gateway: string, ask: Subject, link?: string): Promise<boolean> {
    const listening = await rows(
      this.#db,
      `SELECT FROM gateway JOIN gateway_presence USING (id) WHERE id = $1 AND online AND quiet_ms IS NOT NULL
         AND ($2::text IS NULL OR links @> jsonb_build_array(jsonb_build_object('name', $2::text)))`,
      gateway,
      link,
    );
    if (listening.length === 0) return false;
    if (this.#broker) this.once(gateway, { ask, link });
    else await emitEvents(this.#db, [{ type: 'ask', data: { gateway, ask, link } }]);
    return true;
  }
}
