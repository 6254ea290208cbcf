import { createServer, type Server, type Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { createServer as createTlsServer } from 'node:tls';
import { Aedes, type AuthenticateError, type Client, type PublishPacket } from 'aedes';
import type { Login } from '../../contract/topics.ts';
import { listen } from '../listen.ts';
import type { Listener } from '../listeners.ts';
import type { Certificates } from '../tls/certificates.ts';
import type { Broker, Consumer, MessageHandler, Origin } from './broker.ts';
import { EmbeddedSessions } from './embedded-sessions.ts';
import { MAX_PACKET_BYTES, packetLimit } from './packet-limit.ts';
import { mayPublish, maySubscribe } from './rights.ts';

interface EmbeddedBrokerOptions {
  listeners: Listener[];
  certificates: Certificates | undefined;
  /** Whom these credentials belong to, or why they are refused. */
  checkLogin(name: string, password: string, origin: Origin): Promise<Login | { reason: string }>;
  warn(message: string): void;
}

interface Peer {
  /** Once it is let in. */
  login?: Login;
  name: string;
  password: string;
  filters: Set<string>;
  /** What its latest message waits for, by itself and with those before it. */
  latest?: { taken: Promise<void>; turn: Promise<void> };
}

const TLS_HANDSHAKE = 0x16;
/** A login with the longest name, password and will. */
const MAX_CONNECT_BYTES = 512 * 1024;
const MAX_UNSENT_BYTES = 8 * 1024 * 1024;
const MAX_FILTERS = 100;
const MAX_FILTER_LENGTH = 256;
/** No login may subscribe to it. */
const TAKEN = 'taken';
const SERVER_UNAVAILABLE = 3;
const NOT_AUTHORIZED = 5;

const origins = new WeakMap<Client, Origin>();
const originOf = (client: Client): Origin => origins.get(client) as Origin;
const addressOf = (client: Client): string => originOf(client).address;
const describe = (client: Client, name = ''): string => `${JSON.stringify(name.slice(0, 64))} at ${addressOf(client)}`;

/** PUBACKs have to leave in the order of the messages, which may go to different queues. */
function inTurn(peer: Peer, taken: Promise<void> | undefined): Promise<void> | undefined {
  if (!taken) return undefined;
  if (peer.latest?.taken !== taken)
    peer.latest = { taken, turn: Promise.all([peer.latest?.turn, taken]).then(() => {}) };
  return peer.latest.turn;
}

/** Aedes then only has to acknowledge it. It would keep the message for absent subscribers, without a limit. */
function takePayload(packet: PublishPacket): Buffer {
  const payload = Buffer.isBuffer(packet.payload) ? packet.payload : Buffer.from(packet.payload);
  Object.assign(packet, { topic: TAKEN, payload: '', retain: false });
  return payload;
}

function refusal(returnCode: number): AuthenticateError {
  return Object.assign(new Error('refused'), { returnCode }) as AuthenticateError;
}

/** Aedes in this process. Messages go straight to the handler, before their PUBACK. */
export class EmbeddedBroker implements Broker {
  readonly connected = true;
  readonly #options: EmbeddedBrokerOptions;
  readonly #aedes: Aedes;
  readonly #servers: Server[] = [];
  readonly #sockets = new Set<Duplex>();
  readonly #peers = new Map<Client, Peer>();
  /** The clients that have not yet sent their login. */
  readonly #strangers = new WeakSet<Client>();
  readonly #wills = new WeakMap<Client, object>();
  /** Those that are let in, by their ids. */
  readonly #connected = new Map<string, Client>();
  /** The logins that have subscribed to what they publish themselves. */
  readonly #listeningIn = new Set<string>();
  /** Each login's latest connection with a will, while that lasts. */
  readonly #newest = new Map<string, Client>();
  /** By their logins, the open connections that have subscribed to anything. */
  readonly #subscribers = new Map<string, Set<Client>>();
  readonly #sessions = new EmbeddedSessions();
  #consumer: Consumer | undefined;

  static async start(options: EmbeddedBrokerOptions): Promise<EmbeddedBroker> {
    const broker = new EmbeddedBroker(options);
    await broker.#aedes.listen();
    return broker;
  }

  private constructor(options: EmbeddedBrokerOptions) {
    this.#options = options;
    this.#aedes = new Aedes({
      persistence: this.#sessions,
      connectTimeout: 10_000,
      maxClientsIdLength: 256,
      // With a limit, a few clients that do not read would hold up the messages of all.
      concurrency: 0,
      preConnect: (client, packet, done) => {
        this.#strangers.delete(client);
        if (packet.will) this.#wills.set(client, packet.will);
        if (packet.protocolVersion === 5)
          options.warn(
            `refused MQTT 5 from ${describe(client, packet.username)}: the embedded broker speaks 3.1.1; set the client to that`,
          );
        // Each user's client ids are its own, so nobody can take over another's session.
        if (packet.clientId) packet.clientId = `${packet.username}/${packet.clientId}`;
        done(null, true);
      },
      authenticate: (client, name, password, done) => {
        this.#admit(client, name ?? '', password?.toString() ?? '').then(
          (admitted) => done(admitted ? null : refusal(NOT_AUTHORIZED), admitted),
          () => done(refusal(SERVER_UNAVAILABLE), false),
        );
      },
      authorizePublish: (client, packet, done) => {
        const taken = client ? this.#publishFor(client, packet) : new Error('not authorized');
        return taken instanceof Promise ? void taken.then(() => done(), done) : done(taken);
      },
      authorizeSubscribe: (client, subscription, done) =>
        done(null, this.#maySubscribe(client, subscription.topic) ? subscription : null),
      authorizeForward: (client, packet) => {
        if (client.conn.writableLength <= MAX_UNSENT_BYTES) return packet;
        this.#cut(client, 'it does not read what it subscribed to');
        return null;
      },
    });
    this.#aedes.on('client', (client) => this.#connected.set(client.id, client));
    this.#aedes.on('clientDisconnect', (client) => {
      if (this.#connected.get(client.id) === client) this.#connected.delete(client.id);
      if (client.clean) void this.#sessions.cleanIncoming(client);
    });
    this.#aedes.on('unsubscribe', (filters, client) => {
      for (const filter of filters) this.#peers.get(client)?.filters.delete(filter);
    });
  }

  publish(topic: string, payload: string | Buffer, qos: 0 | 1 = 0): void {
    this.#aedes.publish({ cmd: 'publish', topic, payload, qos, retain: false, dup: false }, () => {});
  }

  publishToFirmware(topic: string, payload: string): void {
    this.publish(topic, payload);
  }

  reaches(login: string): boolean {
    return this.#subscribers.has(login);
  }

  /** Also opens the ports: nobody is let in before their messages can be taken. */
  async consume(consumer: Consumer): Promise<() => Promise<void>> {
    this.#consumer = consumer;
    for (const { host, port, tls, variable } of this.#options.listeners) {
      const accept = (socket: Socket): void => this.accept(socket, { address: socket.remoteAddress ?? '', tls });
      const secured = tls ? this.#options.certificates : undefined;
      const server =
        secured?.serve('mqtt', (options) => createTlsServer({ ...options, noDelay: true }, accept)) ??
        createServer({ noDelay: true }, accept);
      await listen(server, host, port, variable);
      this.#servers.push(server);
    }
    return async () => {
      this.#consumer = undefined;
    };
  }

  cutOff(name: string, isOutdated: (password: string) => boolean): void {
    for (const [client, peer] of this.#peers)
      if (peer.name === name && isOutdated(peer.password)) client.conn.destroy();
  }

  async close(): Promise<void> {
    for (const server of this.#servers) server.close();
    await new Promise<void>((resolve) => this.#aedes.close(resolve));
    for (const socket of this.#sockets) socket.destroy();
  }

  accept(socket: Duplex, origin: Origin): void {
    const client = this.#aedes.handle(socket);
    const fits = packetLimit(MAX_PACKET_BYTES);
    let bytesRead = 0;
    origins.set(client, origin);
    this.#sockets.add(socket);
    this.#strangers.add(client);
    socket.on('data', (chunk) => {
      const isHandshake = bytesRead === 0 && chunk[0] === TLS_HANDSHAKE;
      bytesRead += chunk.length;
      if (isHandshake) this.#cut(client, 'it speaks TLS to the plain port');
      else if (!fits(chunk)) this.#cut(client, 'a packet above 4 MiB');
      else if (this.#strangers.has(client) && bytesRead > MAX_CONNECT_BYTES) this.#cut(client, 'it sent no login');
    });
    socket.on('close', () => {
      this.#sockets.delete(socket);
      const name = this.#peers.get(client)?.name ?? '';
      if (this.#newest.get(name) === client) this.#newest.delete(name);
      if (this.#subscribers.get(name)?.delete(client) && this.#subscribers.get(name)?.size === 0)
        this.#subscribers.delete(name);
      // The last will is still to be authorized.
      setTimeout(() => this.#peers.delete(client), 5000).unref();
    });
  }

  #cut(client: Client, reason: string): void {
    this.#options.warn(`cut off ${this.#peers.get(client)?.name ?? addressOf(client)}: ${reason}`);
    client.conn.destroy();
  }

  async #admit(client: Client, name: string, password: string): Promise<boolean> {
    // Listed before the check, so that a revocation during it still finds the connection.
    const peer: Peer = { name, password, filters: new Set() };
    this.#peers.set(client, peer);
    const login = await this.#options.checkLogin(name, password, originOf(client));
    if ('reason' in login) {
      this.#peers.delete(client);
      this.#options.warn(`refused the login of ${describe(client, name)}: ${login.reason}`);
      return false;
    }
    peer.login = login;
    if (!client.conn.destroyed && this.#wills.has(client)) this.#newest.set(name, client);
    if (this.#connected.has(client.id)) this.#consumer?.onTakeover(name);
    if (!client.clean) this.#sessions.keep(name, client);
    return true;
  }

  /** Gives what the message's acknowledgement waits for. An error costs the connection. */
  #publishFor(client: Client, packet: PublishPacket): Promise<void> | Error | undefined {
    const [peer, { topic }] = [this.#peers.get(client), packet];
    if (!peer?.login) return new Error('not authorized');
    const [isAllowed, isFirmware] = [mayPublish(peer.login, topic), peer.login.format !== 'wireloom'];
    if (!isAllowed && !isFirmware) {
      this.#options.warn(`${peer.name} may not publish to ${topic.slice(0, 200)}`);
      return new Error('not authorized');
    }
    if (!this.#consumer) return new Error('stopping');
    // Firmware that comes back under another client id is here before its dead connection is given up.
    const isWill = packet === this.#wills.get(client);
    if (isFirmware && isWill && (this.#newest.get(peer.name) ?? client) !== client) return new Error('outdated');
    if (isAllowed) return inTurn(peer, this.#take(client, peer, packet, this.#consumer.handle));
    this.#consumer.onDenial({ login: peer.name, action: 'publish', topic, payload: takePayload(packet) });
    return peer.latest?.turn;
  }

  #take(client: Client, { name }: Peer, packet: PublishPacket, handler: MessageHandler): Promise<void> | undefined {
    const { topic, qos, messageId } = packet;
    const payload = takePayload(packet);
    const handle = (): Promise<void> | undefined => {
      if (this.#listeningIn.has(name)) this.publish(topic, payload);
      return handler(topic, payload);
    };
    return qos === 2 && messageId
      ? this.#sessions.repeatsOf(client).once({ messageId, topic, payload }, handle)
      : handle();
  }

  #maySubscribe(client: Client, filter: string): boolean {
    const peer = this.#peers.get(client);
    if (!peer?.login) return false;
    if (!maySubscribe(peer.login, filter)) {
      this.#consumer?.onDenial({ login: peer.name, action: 'subscribe', topic: filter });
      return false;
    }
    if (filter.length > MAX_FILTER_LENGTH || (peer.filters.size >= MAX_FILTERS && !peer.filters.has(filter)))
      return false;
    peer.filters.add(filter);
    if (this.#sockets.has(client.conn as Duplex))
      this.#subscribers.set(peer.name, (this.#subscribers.get(peer.name) ?? new Set<Client>()).add(client));
    if (/[#+]/.test(filter) || mayPublish(peer.login, filter)) this.#listeningIn.add(peer.name);
    return true;
  }
}
