import { randomBytes } from 'node:crypto';
import type { MqttClient } from 'mqtt';
import { Mistake, messageOf } from '../../contract/mistake.ts';
import type { Database } from '../database.ts';
import { within } from '../timing.ts';
import type { Broker, MessageHandler } from './broker.ts';
import { IngestSessions } from './ingest-sessions.ts';
import { connectClient, whenConnected } from './mqtt-client.ts';

const PATIENCE_MS = 10_000;
const SOCKET_LIMIT = 16 * 1024 * 1024;

/** Any MQTT 5 broker with shared subscriptions. */
export class OutsideBroker implements Broker {
  readonly #url: string;
  readonly #client: MqttClient;
  readonly #db: Database;
  readonly #warn: (message: string) => void;
  #sessions: IngestSessions | undefined;

  static async connect(url: string, db: Database, warn: (message: string) => void): Promise<OutsideBroker> {
    const client = connectClient(url, { clientId: `wireloom:backend:${randomBytes(8).toString('hex')}` });
    let problem: unknown;
    client.on('error', (error) => {
      problem = error;
    });
    try {
      await within(PATIENCE_MS, 'the broker', whenConnected(client));
    } catch (error) {
      client.end(true);
      throw new Mistake(`cannot use the MQTT broker (${messageOf(problem ?? error)}); check MQTT_URL`);
    }
    client.on('error', (error) => warn(`broker: ${messageOf(error)}`));
    return new OutsideBroker(url, client, db, warn);
  }

  private constructor(url: string, client: MqttClient, db: Database, warn: (message: string) => void) {
    this.#url = url;
    this.#client = client;
    this.#db = db;
    this.#warn = warn;
  }

  get connected(): boolean {
    return this.#client.connected && (this.#sessions?.ready ?? true);
  }

  publish(topic: string, payload: string, qos: 0 | 1 = 0): void {
    if (!this.#client.connected || this.#client.stream.writableLength > SOCKET_LIMIT) return;
    this.#client.publish(topic, payload, { qos }, () => {});
  }

  async consume(handler: MessageHandler): Promise<() => Promise<void>> {
    this.#sessions = new IngestSessions(this.#url, this.#db, handler, this.#warn);
    return within(PATIENCE_MS, 'the broker', this.#sessions.start()).catch((error) => {
      throw new Mistake(
        `cannot subscribe to $share/wireloom/wireloom/v1/… (${messageOf(error)}); check MQTT_URL's rights`,
      );
    });
  }

  async close(): Promise<void> {
    await this.#client.endAsync(!this.#client.connected);
  }
}
