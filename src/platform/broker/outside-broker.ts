import { randomBytes } from 'node:crypto';
import type { IClientPublishOptions, MqttClient } from 'mqtt';
import { messageOf, UserError } from '../../base/errors.ts';
import { DENIED_TOPIC, upFilters } from '../../contract/topics.ts';
import type { Database } from '../database.ts';
import { within } from '../timing.ts';
import { adviceForAddress } from '../trust.ts';
import type { Broker, Consumer } from './broker.ts';
import { denialsIn, followBrokerLog } from './broker-log.ts';
import { DeviceSession } from './device-session.ts';
import { acknowledgeLate, connectClient, FROM_BACKEND, whenConnected } from './mqtt-client.ts';
import { answered, shared } from './session.ts';

const PATIENCE_MS = 10_000;
const SOCKET_LIMIT = 16 * 1024 * 1024;
/** When the broker has been away, devices need about this long to connect again. Tasmota tries every 10 s. */
const COMEBACK_MS = 12_000;

type Properties = IClientPublishOptions['properties'];

/** Any MQTT 5 broker with shared subscriptions. */
export class OutsideBroker implements Broker {
  readonly #url: string;
  readonly #client: MqttClient;
  readonly #db: Database;
  readonly #warn: (message: string) => void;
  #devices: DeviceSession | undefined;
  #subscribed = true;
  #reconnectedAt = Number.NEGATIVE_INFINITY;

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
      throw new UserError(
        `cannot use the MQTT broker (${messageOf(problem ?? error)}); ${adviceForAddress(problem, 'MQTT_URL')}`,
      );
    }
    client.on('error', (error) => warn(`broker: ${messageOf(error)}`));
    return new OutsideBroker(url, client, db, warn);
  }

  private constructor(url: string, client: MqttClient, db: Database, warn: (message: string) => void) {
    this.#url = url;
    this.#client = client;
    this.#db = db;
    this.#warn = warn;
    client.on('connect', () => {
      this.#reconnectedAt = performance.now();
    });
  }

  get connected(): boolean {
    return this.#client.connected && this.#subscribed && (this.#devices?.ready ?? true);
  }

  publish(topic: string, payload: string | Buffer, qos: 0 | 1 = 0, properties?: Properties): void {
    if (!this.#client.connected || this.#client.stream.writableLength > SOCKET_LIMIT) return;
    this.#client.publish(topic, payload, { qos, properties }, () => {});
  }

  /** A broker keeps messages for a session that is away, and counts their age in whole seconds. */
  publishToFirmware(topic: string, payload: string, validMs: number): void {
    const messageExpiryInterval = Math.max(1, Math.floor(validMs / 1000) - 1);
    this.publish(topic, payload, 0, { messageExpiryInterval, userProperties: { [FROM_BACKEND]: '1' } });
  }

  reaches(): boolean {
    return performance.now() - this.#reconnectedAt > COMEBACK_MS;
  }

  async consume(consumer: Consumer): Promise<() => Promise<void>> {
    this.#devices = new DeviceSession({ url: this.#url, db: this.#db, handler: consumer.handle, warn: this.#warn });
    const stops = await Promise.all([this.#consumeGateways(consumer), this.#devices.start()]).catch((error) => {
      throw new UserError(
        `cannot subscribe to wireloom/v1/… and $share/wireloom/wireloom/v1/… (${messageOf(error)}); the broker must have shared subscriptions, and allow these to MQTT_URL's user`,
      );
    });
    stops.push(followBrokerLog(this.#url, consumer, this.#warn));
    return async () => void (await Promise.all(stops.map((stop) => stop())));
  }

  async close(): Promise<void> {
    await this.#client.endAsync(!this.#client.connected);
  }

  /** Gateways send again by themselves, so the broker need keep nothing for them, and all ingest processes share the work. */
  async #consumeGateways({ handle, onDenial }: Consumer): Promise<() => Promise<void>> {
    const client = connectClient(this.#url, { clientId: `wireloom:ingest:${randomBytes(8).toString('hex')}` });
    client.on('error', (error) => this.#warn(`broker: ${messageOf(error)}`));
    acknowledgeLate(client, (topic, payload) =>
      topic === DENIED_TOPIC ? void denialsIn(payload).forEach(onDenial) : handle(topic, payload),
    );
    const subscribe = async (): Promise<void> => {
      await client.subscribeAsync(shared(upFilters('gateway')), { qos: 0 });
      // Only the shipped Mosquitto has this, so another broker may as well refuse it.
      await client.subscribeAsync(shared([DENIED_TOPIC])).catch(() => {});
      this.#subscribed = client.connected;
    };
    await answered(whenConnected(client).then(subscribe));
    client.on('close', () => {
      this.#subscribed = false;
    });
    client.on('connect', () =>
      subscribe().catch((error) => this.#warn(`the broker refused the shared subscription: ${messageOf(error)}`)),
    );
    return () => client.endAsync(true);
  }
}
