import { messageOf } from '../../base/errors.ts';
import { firmwareFilters, upFilters } from '../../contract/topics.ts';
import type { Database } from '../database.ts';
import { Lead } from '../postgres/lead.ts';
import { repeat } from '../timing.ts';
import type { MessageHandler } from './broker.ts';
import { answered, Session, shared } from './session.ts';

const CLIENT_ID = 'wireloom:ingest:devices';
const LOOK_MS = 500;

interface SessionParts {
  url: string;
  db: Database;
  handler: MessageHandler;
  warn(message: string): void;
}

const isRefusal = (error: unknown): boolean => /^Subscribe error/.test(messageOf(error));

/**
 * Direct devices and hubs do not send again, so the broker has to keep their messages while ingest is away. Mosquitto forgets
 * shared subscriptions when it restarts, so they have one ordinary session, and one ingest process at a time holds it.
 */
export class DeviceSession {
  readonly #parts: SessionParts;
  readonly #lead: Lead;
  readonly #session: Session;
  #leading = false;
  #subscribed = false;

  constructor(parts: SessionParts) {
    this.#parts = parts;
    this.#lead = new Lead(parts.db.address, 'deviceSession');
    this.#session = new Session(parts.url, CLIENT_ID, parts.handler, parts.warn);
    this.#session.client.on('close', () => {
      this.#subscribed = false;
    });
  }

  get ready(): boolean {
    return this.#subscribed || !this.#leading;
  }

  /** The result stops it. */
  async start(): Promise<() => Promise<void>> {
    await this.#look();
    const stop = repeat(LOOK_MS, () => this.#look(), this.#complain);
    return async () => {
      await stop();
      await this.#session.leave();
      this.#lead.giveUp();
    };
  }

  readonly #complain = (error: unknown): void => this.#parts.warn(`direct devices' session: ${messageOf(error)}`);

  /** While the database is away, the connection stays as it is; another process that gets the lead takes it over. */
  async #look(): Promise<void> {
    this.#leading = await this.#lead.claim();
    if (this.#leading) await this.#subscribe();
  }

  async #subscribe(): Promise<void> {
    if (this.#subscribed) return;
    const { client } = this.#session;
    if (!client.connected) await this.#session.connect();
    await this.#subscribeTo(upFilters('device'));
    // A broker that allows only Wireloom's own topics still serves those.
    for (const filters of [firmwareFilters('device'), firmwareFilters('gateway')])
      await this.#subscribeTo(filters).catch((error) => {
        if (!isRefusal(error)) throw error;
        this.#parts.warn(`the broker keeps firmware's messages from the backend; allow ${filters.join(', ')}`);
      });
    this.#subscribed = client.connected;
  }

  async #subscribeTo(filters: string[]): Promise<void> {
    const { client } = this.#session;
    // Retained messages were handled when they were published.
    await answered(client.subscribeAsync(filters, { qos: 1, rh: 2 })).then(
      // They may be left from a time when the broker refused the others, and would deliver everything twice.
      () => answered(client.unsubscribeAsync(shared(filters))),
      async (error) => {
        if (!isRefusal(error)) throw error;
        // So would those of the others that it has granted.
        await answered(client.unsubscribeAsync(filters));
        await answered(client.subscribeAsync(shared(filters), { qos: 1 }));
        this.#parts.warn(
          `the broker allows only shared subscriptions, which Mosquitto loses in a restart; allow ${filters.join(', ')}`,
        );
      },
    );
  }
}
