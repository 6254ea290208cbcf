import { randomBytes } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import type { MqttClient } from 'mqtt';
import { messageOf } from '../../contract/mistake.ts';
import { UP_FILTERS } from '../../contract/topics.ts';
import { type Database, rows } from '../database.ts';
import { repeat, within } from '../timing.ts';
import type { MessageHandler } from './broker.ts';
import { acknowledgeLate, connectClient, whenConnected } from './mqtt-client.ts';

const SESSION_EXPIRY_S = 7 * 86_400;
const HEARTBEAT_MS = 1000;
const LEASE_MS = 5000;
const QUIET_MS = 1000;
const SHARED_FILTERS = UP_FILTERS.map((filter) => `$share/wireloom/${filter}`);
/** Gateways send again by themselves, so only direct devices' messages are worth the broker's queue. */
const SUBSCRIPTIONS = Object.fromEntries(
  SHARED_FILTERS.map((filter) => [filter, { qos: filter.includes('/devices/') ? (1 as const) : (0 as const) }]),
);

/**
 * An ingest process's share of the subscription. Its session outlives it, so the broker keeps what arrives
 * while no ingest is running. But the broker also goes on dealing messages to a dead process's session:
 * so sessions are listed in the database, and the living drain and end those of the dead.
 */
export class IngestSessions {
  readonly #id = `wireloom:ingest:${randomBytes(8).toString('hex')}`;
  readonly #url: string;
  readonly #db: Database;
  readonly #handler: MessageHandler;
  readonly #warn: (message: string) => void;
  #client: MqttClient | undefined;
  #subscribed = false;
  #stopping = false;
  /** Since when this process's own heartbeats have reached the database. */
  #beatingSince: number | undefined = Number.NEGATIVE_INFINITY;

  constructor(url: string, db: Database, handler: MessageHandler, warn: (message: string) => void) {
    this.#url = url;
    this.#db = db;
    this.#handler = handler;
    this.#warn = warn;
  }

  get ready(): boolean {
    return this.#subscribed && this.#client?.connected === true;
  }

  async start(): Promise<() => Promise<void>> {
    await this.#beat();
    const { client, settled } = this.#resume(this.#id, 500, this.#handler);
    this.#client = client;
    await new Promise<void>((resolve, reject) => {
      client.on('connect', () => {
        this.#subscribed = false;
        client.subscribe({ ...SUBSCRIPTIONS }, (error) => {
          this.#subscribed = !error;
          if (!error) return resolve();
          this.#warn(`the broker refused the shared subscription: ${messageOf(error)}`);
          reject(error);
        });
      });
    });
    const complain = (error: unknown): void => this.#warn(`ingest sessions: ${messageOf(error)}`);
    const stops = [
      repeat(HEARTBEAT_MS, () => this.#beat(), complain),
      repeat(HEARTBEAT_MS, () => this.#adopt(), complain),
    ];
    return async () => {
      this.#stopping = true;
      await Promise.all(stops.map((stop) => stop()));
      await settled();
      await client.endAsync(!client.connected);
      await this.#db.query(`UPDATE ingest_session SET seen_at = 'epoch' WHERE id = $1`, [this.#id]).catch(() => {});
    };
  }

  #resume(
    clientId: string,
    reconnectPeriod: number,
    handler: MessageHandler,
  ): { client: MqttClient; settled(): Promise<void> } {
    const properties = { sessionExpiryInterval: SESSION_EXPIRY_S };
    const client = connectClient(this.#url, { clientId, clean: false, reconnectPeriod, properties });
    client.on('error', (error) => this.#warn(`broker: ${messageOf(error)}`));
    const settled = acknowledgeLate(client, (topic, payload) =>
      this.#stopping ? Promise.reject(new Error('stopping')) : handler(topic, payload),
    );
    return { client, settled };
  }

  async #beat(): Promise<void> {
    try {
      const beat = 'INSERT INTO ingest_session VALUES ($1, now()) ON CONFLICT (id) DO UPDATE SET seen_at = now()';
      await within(LEASE_MS / 2, 'the database', this.#db.query(beat, [this.#id]));
      this.#beatingSince ??= performance.now();
    } catch (error) {
      this.#beatingSince = undefined;
      throw error;
    }
  }

  async #adopt(): Promise<void> {
    // After a database outage every lease looks run out; the living need time to renew theirs.
    if (!this.ready || performance.now() - (this.#beatingSince ?? Number.POSITIVE_INFINITY) < LEASE_MS) return;
    const [dead] = await rows<{ id: string }>(
      this.#db,
      `UPDATE ingest_session SET seen_at = now() WHERE id = (
         SELECT id FROM ingest_session WHERE id <> $1 AND seen_at < now() - $2 * interval '1 ms'
         ORDER BY seen_at LIMIT 1 FOR UPDATE SKIP LOCKED)
       RETURNING id`,
      this.#id,
      LEASE_MS,
    );
    if (dead) await this.#drain(dead.id);
  }

  async #drain(id: string): Promise<void> {
    let received = 0;
    const { client, settled } = this.#resume(id, 0, (topic, payload) => {
      received++;
      return this.#handler(topic, payload);
    });
    const renew = (): Promise<unknown> =>
      this.#db.query('UPDATE ingest_session SET seen_at = now() WHERE id = $1', [id]);
    const stopRenewing = repeat(HEARTBEAT_MS, renew, () => {});
    try {
      await within(LEASE_MS, 'the broker', whenConnected(client));
      await within(LEASE_MS, 'the broker', client.unsubscribeAsync(SHARED_FILTERS));
      for (let before = -1; before !== received && !this.#stopping; ) {
        before = received;
        await settled();
        await sleep(QUIET_MS);
      }
      await settled();
      if (this.#stopping || !client.connected) return;
      await client.endAsync(false, { properties: { sessionExpiryInterval: 0 } });
      await this.#db.query('DELETE FROM ingest_session WHERE id = $1', [id]);
    } finally {
      await stopRenewing();
      await client.endAsync(!client.connected);
    }
  }
}
