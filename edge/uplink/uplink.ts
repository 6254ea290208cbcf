import { Socket } from 'node:net';
import mqtt, { type MqttClient } from 'mqtt';
import type { Logger } from 'pino';
import type { z } from 'zod';
import {
  ackMessageSchema,
  type ClockMessage,
  type CommandMessage,
  clockMessageSchema,
  commandMessageSchema,
  type LinkState,
  parseMessage,
  type RawFrame,
  STATUS_INTERVAL_MS,
  type StatusMessage,
  WIRE_VERSION,
} from '../../src/contract/messages.ts';
import { codeOf, messageOf } from '../../src/contract/mistake.ts';
import { CHANNELS, topic } from '../../src/contract/topics.ts';
import type { RunClock } from '../clock.ts';
import type { Spool } from '../spool/spool.ts';
import { Sender } from './sender.ts';

export interface BrokerOptions {
  url: string;
  password?: string;
  /** PEM of a private certificate authority. */
  ca?: string;
}

interface UplinkOptions {
  gateway: string;
  broker: BrokerOptions;
  version: string;
  spool: Spool;
  clock: RunClock;
  log: Logger;
  links(): LinkState[];
  /** Called before records leave. */
  onSending(): void;
  onCommand(command: CommandMessage): void;
}

/** Above this, the socket is not draining, and whatever is not sent now will be sent again anyway. */
const SOCKET_LIMIT = 4 * 1024 * 1024;
const UNHEARD_STATUS_INTERVAL_MS = 1000;

/** The agent's connection to the backend. Everything goes at QoS 0: only the backend's own word counts. */
export class Uplink {
  readonly #options: UplinkOptions;
  readonly #client: MqttClient;
  readonly #sender: Sender;
  #statusTimer: NodeJS.Timeout | undefined;
  #lastProblem = '';
  #heardAt = 0;

  constructor(options: UplinkOptions) {
    const { gateway, broker, spool } = options;
    this.#options = options;
    this.#sender = new Sender(spool, (payload) => this.#publish('records', payload));
    this.#client = mqtt.connect(broker.url, {
      clientId: gateway,
      username: gateway,
      password: broker.password,
      ca: broker.ca,
      keepalive: 10,
      connectTimeout: 10_000,
      reconnectPeriod: 1000 + Math.round(Math.random() * 500),
      reconnectOnConnackError: true,
      resubscribe: false,
      queueQoSZero: false,
      // The default fills a cache of 65,536 small buffers, a tenth of the agent's memory.
      writeCache: false,
      will: { topic: topic('gateway', gateway, 'status'), payload: this.#farewell(), qos: 1 },
    });
    this.#client.on('connect', () => this.#connected());
    this.#client.on('message', (name, payload, packet) => packet.retain || this.#receive(name, payload.toString()));
    this.#client.on('close', () => {
      this.#sender.stop();
      clearTimeout(this.#statusTimer);
    });
    this.#client.on('error', (error) => this.#complain(error));
  }

  sendFrames(frames: RawFrame[]): void {
    this.#publish('frames', JSON.stringify({ v: WIRE_VERSION, frames }));
  }

  /** Tells the backend how things stand, which also asks it for the time. */
  sendStatus(): void {
    if (!this.#client.connected) return;
    const { spool, clock, version, links } = this.#options;
    const status: StatusMessage = {
      v: WIRE_VERSION,
      online: true,
      stream: spool.stream,
      version,
      time: Date.now(),
      clockSkewMs: clock.skew,
      spool: spool.state(),
      links: links(),
      echo: clock.now(),
    };
    this.#publish('status', JSON.stringify(status));
    clearTimeout(this.#statusTimer);
    const interval = this.#sender.running ? STATUS_INTERVAL_MS : UNHEARD_STATUS_INTERVAL_MS;
    this.#statusTimer = setTimeout(() => this.sendStatus(), interval);
  }

  get sending(): boolean {
    return this.#sender.running;
  }

  async close(): Promise<void> {
    this.#sender.stop();
    clearTimeout(this.#statusTimer);
    this.#client.removeAllListeners('message');
    // Leaving without a DISCONNECT makes the broker publish the last will.
    await this.#client.endAsync(true);
  }

  #farewell(): string {
    return JSON.stringify({ v: WIRE_VERSION, online: false, stream: this.#options.spool.stream });
  }

  #connected(): void {
    const { gateway, log } = this.#options;
    if (this.#client.stream instanceof Socket) this.#client.stream.setNoDelay(true);
    this.#lastProblem = '';
    log.info('connected to the broker');
    const topics = CHANNELS.gateway.down.map((channel) => topic('gateway', gateway, channel));
    this.#client.subscribe(topics, { qos: 0 }, (error) => (error ? this.#complain(error) : this.sendStatus()));
  }

  #receive(name: string, payload: string): void {
    const take = <Message>(schema: z.ZodType<Message>, handle: (message: Message) => void): void => {
      const parsed = parseMessage(schema, payload);
      if ('message' in parsed) handle(parsed.message);
      else this.#complain(`refused a message on ${name}: ${parsed.reason}`);
    };
    if (name.endsWith('/acks')) take(ackMessageSchema, (ack) => this.#sender.acknowledge(ack));
    else if (name.endsWith('/clock')) take(clockMessageSchema, (answer) => this.#hearClock(answer));
    // Expiry cannot be judged before the clock is known; the backend sends the command again.
    else if (this.#options.clock.synced) take(commandMessageSchema, this.#options.onCommand);
  }

  #hearClock({ stream, echo, now }: ClockMessage): void {
    const { clock, spool } = this.#options;
    if (stream !== spool.stream) return;
    clock.hear(echo, now);
    const backAgain = clock.now() - this.#heardAt > STATUS_INTERVAL_MS * 1.8;
    this.#heardAt = clock.now();
    if (!clock.synced || (this.#sender.running && !backAgain)) return;
    this.#options.onSending();
    this.#sender.start();
    this.sendStatus();
  }

  #publish(channel: 'records' | 'status' | 'frames', payload: string): void {
    if (!this.#client.connected || this.#client.stream.writableLength > SOCKET_LIMIT) return;
    this.#client.publish(topic('gateway', this.#options.gateway, channel), payload);
  }

  #complain(error: unknown): void {
    const refused = ['4', '5'].includes(codeOf(error));
    const problem = refused ? 'the broker refused the login; check gateway and broker.password' : messageOf(error);
    if (problem !== this.#lastProblem) this.#options.log.warn(`uplink: ${problem} (capturing goes on)`);
    this.#lastProblem = problem;
  }
}
