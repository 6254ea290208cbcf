import { EventEmitter } from 'node:events';
import { Socket } from 'node:net';
import mqtt, { type MqttClient, type Packet } from 'mqtt';
import { generate } from 'mqtt-packet';
import { backOffMs } from '../../src/base/back-off.ts';
import { codeOf } from '../../src/base/errors.ts';
import { SLOWEST_RATE, type Traffic } from '../../src/contract/messages.ts';
import { CHANNELS, MAX_MESSAGE_BYTES, topic } from '../../src/contract/topics.ts';
import type { Intervals } from '../intervals.ts';
import { Line } from './line.ts';
import type { Passwords } from './passwords.ts';

export interface BrokerOptions {
  url: string;
  password?: string;
  /** PEM of a private certificate authority. */
  ca?: string;
  /** The name that the certificate must have, if not that of the address. */
  serverName?: string;
}

interface Events {
  open: [];
  close: [];
  message: [channel: string, payload: Buffer];
  /** The broker has answered a ping. */
  pong: [];
  problem: [unknown];
}

/** After one and a half of these the broker publishes the last will. The agent notices a dead line sooner by itself. */
const KEEPALIVE_S = 60;
/** A connection that ends after so long without a pong has probably been ended by the keepalive, in the middle of a message. */
const OUTLASTED_MS = 80_000;
/** For the one after that: a record or a command is never split, and would be cut off each time. */
const LONG_KEEPALIVE_S = Math.ceil(MAX_MESSAGE_BYTES / SLOWEST_RATE / 1000);
/** Just after the client's own ping, which a long keepalive puts off. */
const LATEST_PING_MS = 1000 * (KEEPALIVE_S + 1);
const RECONNECT_MS = 1000;
const LOGIN_REFUSED = ['4', '5'];

/** With the fixed header, which holds the length of the rest in seven bits a byte. */
const framed = (length: number): number => 1 + Math.max(1, Math.ceil(Math.log2(length + 1) / 7)) + length;

const sizeOf = (packet: Packet): number =>
  packet.cmd === 'publish'
    ? framed(2 + packet.topic.length + Buffer.byteLength(packet.payload))
    : generate(packet).length;

/** The MQTT client, and what passes through it. Everything goes at QoS 0: only the backend's own word counts. */
export class Connection extends EventEmitter<Events> {
  /** A new one for each connection. */
  line = new Line();
  traffic: Traffic = { sent: 0, received: 0 };
  /** When it last sent what the backend takes for a sign of life. */
  spokeAt = 0;
  readonly #gateway: string;
  readonly #intervals: Intervals;
  readonly #passwords: Passwords;
  readonly #will: () => string;
  #client: MqttClient;
  #heardAt = 0;
  /** When this connection opened, or last had a pong. */
  #pongAt: number | undefined;
  #loginBytes = 0;

  constructor(gateway: string, broker: BrokerOptions, passwords: Passwords, intervals: Intervals, will: () => string) {
    super();
    this.#gateway = gateway;
    this.#intervals = intervals;
    this.#passwords = passwords;
    this.#will = will;
    this.#client = this.#clientFor(broker);
    this.#client.connect();
  }

  get isOpen(): boolean {
    return this.#client.connected;
  }

  /** Gives the offset that `line.arrived` reaches once the message is at the broker. */
  publish(channel: 'records' | 'status' | 'frames', payload: string | Buffer): number {
    if (this.isOpen) this.#client.publish(topic('gateway', this.#gateway, channel), payload);
    if (channel !== 'frames') this.spokeAt = performance.now();
    if (this.line.unpinged >= 2 * this.line.messageBytes(performance.now())) this.probe();
    return this.line.sent;
  }

  /** Where there is none, a ping is on its way to make some. */
  hasRoom(now: number, share = 1): boolean {
    if (!this.isOpen) return false;
    if (this.line.hasRoom(now, share)) return true;
    this.ensurePing();
    return false;
  }

  /** Asks the broker whether it has all that was sent, unless that question is on its way. */
  probe(): void {
    if (this.isOpen && (this.line.unpinged > 0 || !this.line.awaitsPong)) this.#client.sendPing();
  }

  /** Sends a ping unless any is on its way, even one that more bytes have followed. */
  ensurePing(): void {
    if (!this.line.awaitsPong) this.probe();
  }

  /** Gives up a line that no longer answers, and pings a silent one. */
  check(now: number): void {
    if (this.line.isDead(now)) {
      this.emit('problem', 'the broker has stopped answering');
      this.drop();
    } else if (now - this.#heardAt > Math.min(this.#intervals.ping, LATEST_PING_MS)) this.ensurePing();
  }

  /** It is opened again. */
  drop(): void {
    this.#client.stream.destroy();
  }

  /** Goes on with another address or password. */
  redial(broker: BrokerOptions): void {
    const former = this.#client;
    this.#client = this.#clientFor(broker);
    former.end(true);
    this.#closed();
    this.#client.connect();
  }

  /** Leaving without a DISCONNECT makes the broker publish the last will. */
  async close(): Promise<void> {
    this.removeAllListeners();
    await this.#client.endAsync(true);
  }

  #clientFor(broker: BrokerOptions): MqttClient {
    const [gateway, intervals, passwords] = [this.#gateway, this.#intervals, this.#passwords];
    const firstMs = RECONNECT_MS * (1 + Math.random() / 2);
    const pause = { firstMs, longestMs: Math.max(firstMs, intervals.retry) };
    let attempts = 1;
    const lastWill = () => ({ topic: topic('gateway', gateway, 'status'), payload: this.#will(), qos: 1 as const });
    const client = mqtt.connect(broker.url, {
      clientId: gateway,
      username: gateway,
      password: broker.password,
      ca: broker.ca,
      servername: broker.serverName,
      wsOptions: { servername: broker.serverName } as object,
      keepalive: KEEPALIVE_S,
      connectTimeout: Math.max(10_000, intervals.retry),
      reconnectPeriod: firstMs,
      reconnectOnConnackError: true,
      resubscribe: false,
      queueQoSZero: false,
      // The default fills a cache of 65,536 small buffers, a tenth of the agent's memory.
      writeCache: false,
      will: lastWill(),
      manualConnect: true,
    });
    // The address may hold the password too.
    passwords.configure(client.options.password?.toString());
    client.options.password = passwords.current;
    const inUse = (): boolean => client === this.#client;
    client.on('packetsend', (packet) => inUse() && this.#sending(packet));
    client.on('packetreceive', (packet) => inUse() && this.#receiving(packet));
    client.on('connect', () => {
      [client.options.reconnectPeriod, attempts] = [pause.firstMs, 1];
      if (!inUse()) return;
      passwords.accepted(client.options.password?.toString());
      this.#opened();
    });
    client.on('reconnect', () => {
      // On a metered line, each handshake costs.
      const reconnectPeriod = backOffMs(pause, ++attempts);
      Object.assign(client.options, { will: lastWill(), password: passwords.current, reconnectPeriod });
    });
    client.on('message', (name, payload, { retain }) => {
      if (!retain && inUse()) this.emit('message', name.slice(name.lastIndexOf('/') + 1), payload);
    });
    client.on('close', () => inUse() && this.#closed());
    client.on('error', (error) => {
      if (!inUse()) return;
      const refused = LOGIN_REFUSED.includes(codeOf(error));
      if (refused) passwords.refused();
      this.emit('problem', refused ? 'the broker refused the login; check gateway and broker.password' : error);
    });
    return client;
  }

  #opened(): void {
    if (this.#client.stream instanceof Socket) this.#client.stream.setNoDelay(true);
    const line = new Line();
    [this.line, this.#pongAt] = [line, performance.now()];
    this.#client.stream.on('data', () => line.hearBytes(performance.now()));
    this.probe();
    const topics = CHANNELS.gateway.down.map((channel) => topic('gateway', this.#gateway, channel));
    this.#client.subscribe(topics, { qos: 0 }, (error) => error && this.emit('problem', error));
    this.emit('open');
  }

  #closed(): void {
    if (this.#pongAt !== undefined)
      this.#client.options.keepalive = performance.now() - this.#pongAt > OUTLASTED_MS ? LONG_KEEPALIVE_S : KEEPALIVE_S;
    this.#pongAt = undefined;
    this.emit('close');
  }

  #sending(packet: Packet): void {
    const bytes = sizeOf(packet);
    // The login is counted once it is answered: most attempts that fail never get to send it.
    if (packet.cmd === 'connect') this.#loginBytes = bytes;
    else this.traffic.sent += bytes;
    if (packet.cmd === 'pingreq') this.line.ping(performance.now());
    else this.line.add(bytes, performance.now());
  }

  #receiving({ cmd, length = 0 }: Packet): void {
    this.traffic.received += framed(length);
    this.#heardAt = performance.now();
    if (cmd === 'connack') this.traffic.sent += this.#loginBytes;
    if (cmd !== 'pingresp') return;
    this.#pongAt = this.#heardAt;
    this.line.pong(this.#heardAt);
    this.emit('pong');
  }
}
