import { EventEmitter } from 'node:events';
import type pg from 'pg';
import type { Logger } from 'pino';
import { BRIEF_MS, prepared, type Sql } from './database.ts';
import { isLockedSql, lock, unlock } from './locks.ts';
import { type Address, connect, disconnect } from './postgres/session.ts';
import { repeat, within } from './timing.ts';

/** Something that every process may want to hear of. */
export interface BusEvent {
  type: 'reading' | 'log' | 'error' | 'device' | 'command' | 'alarm' | 'login' | 'access' | 'ask' | 'frames';
  data: { device?: string | null; [field: string]: unknown };
}

const LISTEN = `DO $$ BEGIN EXECUTE format('LISTEN %I', (SELECT name FROM event_channel)); END $$`;
/** A notification holds less than 8,000 bytes. */
const PART_LENGTH = 7900;

/** Inside a transaction, the events go out with its commit or not at all. */
export async function emitEvents(sql: Sql, events: BusEvent[]): Promise<void> {
  if (events.length === 0) return;
  const toAscii = (char: string): string => `\\u${char.charCodeAt(0).toString(16).padStart(4, '0')}`;
  const ascii = JSON.stringify(events).replace(/[\u0080-\uffff]/g, toAscii);
  const count = Math.ceil(ascii.length / PART_LENGTH);
  // Each part says how many follow. The tag keeps Postgres from folding equal notifications into one.
  const tag = Math.random().toString(36).slice(2, 8);
  const parts = Array.from(
    { length: count },
    (_, index) => `${count - index - 1} ${tag} ${ascii.slice(index * PART_LENGTH, (index + 1) * PART_LENGTH)}`,
  );
  await sql.query('SELECT pg_notify((SELECT name FROM event_channel), part)::text FROM unnest($1::text[]) part', [
    parts,
  ]);
}

export const ANY_LIVE_READERS = isLockedSql('liveReaders');

/** Some events are too many to be sent round when nobody is watching. */
export async function anyLiveReaders(sql: Sql): Promise<boolean> {
  return (await prepared(sql, `SELECT WHERE ${ANY_LIVE_READERS}`)).length > 0;
}

function eventsIn(json: string): BusEvent[] | undefined {
  try {
    return JSON.parse(json).filter((event: BusEvent) => event.data instanceof Object);
  } catch {
    return undefined;
  }
}

/** Hears the events of all processes. Emits `interrupted` when some may have been missed. */
export class EventBus extends EventEmitter<{ events: [BusEvent[]]; interrupted: [] }> {
  readonly #address: Address;
  readonly #log: Logger;
  #client: pg.Client | undefined;
  #stop: (() => Promise<void>) | undefined;

  constructor(address: Address, log: Logger) {
    super();
    this.setMaxListeners(0);
    [this.#address, this.#log] = [address, log];
  }

  async start(): Promise<void> {
    await this.#connect();
    const check = (): Promise<unknown> =>
      this.#client ? within(BRIEF_MS, 'the database', this.#client.query('')) : this.#connect();
    this.#stop = repeat(1000, check, () => this.#drop(this.#client));
  }

  /** Makes workers tell of readings, errors, alarms and presence until the result is called. */
  async watch(): Promise<() => void> {
    const client = this.#client ?? (await this.#connect());
    await lock(client, 'liveReaders', { shared: true, session: true });
    return () => void unlock(client, 'liveReaders', { shared: true }).catch(() => {});
  }

  async close(): Promise<void> {
    await this.#stop?.();
    this.#drop(this.#client);
  }

  async #connect(): Promise<pg.Client> {
    const client = await connect(this.#address);
    let [text, tagged] = ['', ''];
    client.on('error', () => this.#drop(client));
    client.on('notification', ({ payload = '' }) => {
      const [head, following, tag = ''] = /^(\d+) (\w*) /.exec(payload) ?? [];
      if (!head) return;
      [text, tagged] = [(tag === tagged ? text : '') + payload.slice(head.length), tag];
      if (following !== '0') return;
      // Any role that can read the channel's name can notify.
      const events = eventsIn(text);
      text = '';
      if (events) this.#tell(events);
    });
    await within(BRIEF_MS, 'the database', client.query(LISTEN)).catch((error) => {
      disconnect(client);
      throw error;
    });
    if (this.#client) disconnect(client);
    this.#client ??= client;
    return this.#client;
  }

  #tell(events: BusEvent[]): void {
    try {
      this.emit('events', events);
    } catch (error) {
      this.#log.error({ err: error }, 'an event could not be handled');
      this.emit('interrupted');
    }
  }

  #drop(client: pg.Client | undefined): void {
    if (!client || client !== this.#client) return;
    this.#client = undefined;
    disconnect(client);
    this.emit('interrupted');
  }
}
