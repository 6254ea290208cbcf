import { type EventEmitter, once } from 'node:events';
import type { MqttClient } from 'mqtt';
import { messageOf } from '../../base/errors.ts';
import { within } from '../timing.ts';
import type { MessageHandler } from './broker.ts';
import { acknowledgeLate, connectClient } from './mqtt-client.ts';

const EXPIRY_S = 7 * 86_400;
const PATIENCE_MS = 5000;

export const shared = (filters: string[]): string[] => filters.map((filter) => `$share/wireloom/${filter}`);

export const answered = <Result>(request: Promise<Result>): Promise<Result> =>
  within(PATIENCE_MS, 'the broker', request);

/** A session that the broker keeps, with its messages, while nobody is connected to it. It never reconnects by itself. */
export class Session {
  readonly client: MqttClient;
  /** Resolves when nothing is left unacknowledged. */
  readonly #settled: () => Promise<void>;
  #leaving = false;

  constructor(url: string, clientId: string, handler: MessageHandler, warn: (message: string) => void) {
    const properties = { sessionExpiryInterval: EXPIRY_S };
    this.client = connectClient(url, { clientId, clean: false, manualConnect: true, reconnectPeriod: 0, properties });
    this.client.on('error', (error) => warn(`broker: ${messageOf(error)}`));
    this.#settled = acknowledgeLate(this.client, (topic, payload) =>
      this.#leaving ? Promise.reject(new Error('stopping')) : handler(topic, payload),
    );
  }

  async connect(): Promise<void> {
    this.client.stream?.destroy();
    this.client.connect();
    const closed = new AbortController();
    this.client.stream.once('close', () => closed.abort());
    await answered(once(this.client as unknown as EventEmitter, 'connect', { signal: closed.signal })).catch(
      (error) => {
        throw closed.signal.aborted ? new Error('the broker is away') : error;
      },
    );
  }

  async leave(): Promise<void> {
    this.#leaving = true;
    await this.#settled();
    if (this.client.connected) await this.client.endAsync();
    else this.client.stream?.destroy();
  }
}
