import { once } from 'node:events';
import { createServer, type Server, type Socket } from 'node:net';
import { createServer as createTlsServer } from 'node:tls';
import { Aedes, type AuthenticateError, type Client, type PublishPacket } from 'aedes';
import { type PeerKind, parseUpTopic, topicRoot } from '../../contract/topics.ts';
import { listen } from '../listen.ts';
import type { Certificate } from '../settings.ts';
import type { Broker, MessageHandler } from './broker.ts';
import { EmbeddedSessions } from './embedded-sessions.ts';
import { packetLimit } from './packet-limit.ts';

interface EmbeddedBrokerOptions {
  host: string;
  port: number;
  tls: Certificate | undefined;
  /** The kind of peer that these credentials belong to, or why they are refused. */
  checkLogin(name: string, password: string, address: string): Promise<PeerKind | { reason: string }>;
  warn(message: string): void;
}

interface Peer {
  kind?: PeerKind;
  name: string;
  password: string;
  filters: Set<string>;
  /** What its latest message waits for, by itself and with those before it. */
  latest?: { taken: Promise<void>; turn: Promise<void> };
}

/** Above the message limit, so that a message somewhat too long is set aside with a reason instead of cutting the line. */
const MAX_PACKET_BYTES = 4 * 1024 * 1024;
/** A login with the longest name, password and will. */
const MAX_CONNECT_BYTES = 512 * 1024;
const MAX_UNSENT_BYTES = 8 * 1024 * 1024;
const MAX_FILTERS = 100;
const MAX_FILTER_LENGTH = 256;
/** No login may subscribe to it. */
const TAKEN = 'taken';
const SERVER_UNAVAILABLE = 3;
const NOT_AUTHORIZED = 5;

const addressOf = (client: Client): string => (client.conn as Socket).remoteAddress ?? '';
const describe = (client: Client, name = ''): string => `${JSON.stringify(name.slice(0, 64))} at ${addressOf(client)}`;

/** PUBACKs have to leave in the order of the messages, which may go to different queues. */
function inTurn(peer: Peer, taken: Promise<void> | undefined): Promise<void> | undefined {
  if (!taken) return undefined;
  if (peer.latest?.taken !== taken)
    peer.latest = { taken, turn: Promise.all([peer.latest?.turn, taken]).then(() => {}) };
  return peer.latest.turn;
}

function refusal(returnCode: number): AuthenticateError {
  return Object.assign(new Error('refused'), { returnCode }) as AuthenticateError;
}

/** Aedes in this process. Messages go straight to the handler, before their PUBACK. */
export class EmbeddedBroker implements Broker {
  readonly connected = true;
  port = 0;
  readonly #options: EmbeddedBrokerOptions;
  readonly #aedes: Aedes;
  readonly #server: Server;
  readonly #sockets = new Set<Socket>();
  readonly #peers = new Map<Client, Peer>();
  /** The clients that have not yet sent their login. */
  readonly #strangers = new WeakSet<Client>();
  /** The logins that have subscribed to what they publish themselves. */
  readonly #listeningIn = new Set<string>();
  #sessions!: EmbeddedSessions;
  #handler: MessageHandler | undefined;
  #onTakeover = (_name: string): void => {};

  static async start(options: EmbeddedBrokerOptions): Promise<EmbeddedBroker> {
    const broker = new EmbeddedBroker(options);
    await broker.#aedes.listen();
    broker.#sessions = new EmbeddedSessions(broker.#aedes);
    return broker;
  }

  private constructor(options: EmbeddedBrokerOptions) {
    this.#options = options;
    this.#aedes = new Aedes({
      connectTimeout: 10_000,
      maxClientsIdLength: 256,
      // With a limit, a few clients that do not read would hold up the messages of all.
      concurrency: 0,
      preConnect: (client, packet, done) => {
        this.#strangers.delete(client);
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
        const peer = client && this.#peers.get(client);
        const target = parseUpTopic(packet.topic);
        if (!peer || target?.kind !== peer.kind || target?.id !== peer.name) {
          if (peer) options.warn(`${peer.name} may not publish to ${packet.topic.slice(0, 200)}`);
          return done(new Error('not authorized'));
        }
        if (!this.#handler) return done(new Error('stopping'));
        const taken = inTurn(peer, this.#take(client, peer, packet, this.#handler));
        return taken ? void taken.then(() => done(), done) : done();
      },
      authorizeSubscribe: (client, subscription, done) =>
        done(null, this.#maySubscribe(client, subscription.topic) ? subscription : null),
      authorizeForward: (client, packet) => {
        if (client.conn.writableLength <= MAX_UNSENT_BYTES) return packet;
        this.#cut(client, 'it does not read what it subscribed to');
        return null;
      },
    });
    this.#aedes.on('unsubscribe', (filters, client) => {
      for (const filter of filters) this.#peers.get(client)?.filters.delete(filter);
    });
    const accept = (socket: Socket): void => this.#accept(socket);
    this.#server = options.tls
      ? createTlsServer({ ...options.tls, noDelay: true, handshakeTimeout: 10_000 }, accept)
      : createServer({ noDelay: true }, accept);
  }

  publish(topic: string, payload: string | Buffer, qos: 0 | 1 = 0): void {
    this.#aedes.publish({ cmd: 'publish', topic, payload, qos, retain: false, dup: false }, () => {});
  }

  /** Also opens the port: nobody is let in before their messages can be taken. */
  async consume(handler: MessageHandler, onTakeover: (name: string) => void): Promise<() => Promise<void>> {
    this.#onTakeover = onTakeover;
    this.#handler = handler;
    this.port = await listen(this.#server, this.#options.host, this.#options.port, 'WIRELOOM_MQTT_PORT');
    return async () => {
      this.#handler = undefined;
    };
  }

  cutOff(name: string, isOutdated: (password: string) => boolean): void {
    for (const [client, peer] of this.#peers)
      if (peer.name === name && isOutdated(peer.password)) client.conn.destroy();
  }

  async close(): Promise<void> {
    const closed = this.#server.listening ? once(this.#server.close(), 'close') : undefined;
    await new Promise<void>((resolve) => this.#aedes.close(resolve));
    for (const socket of this.#sockets) socket.destroy();
    await closed;
  }

  #accept(socket: Socket): void {
    const client = this.#aedes.handle(socket);
    const fits = packetLimit(MAX_PACKET_BYTES);
    this.#sockets.add(socket);
    this.#strangers.add(client);
    socket.on('data', (chunk) => {
      if (!fits(chunk)) this.#cut(client, 'a packet above 4 MiB');
      else if (this.#strangers.has(client) && socket.bytesRead > MAX_CONNECT_BYTES)
        this.#cut(client, 'it sent no login');
    });
    socket.on('close', () => {
      this.#sockets.delete(socket);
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
    const kind = await this.#options.checkLogin(name, password, addressOf(client));
    if (typeof kind !== 'string') {
      this.#peers.delete(client);
      this.#options.warn(`refused the login of ${describe(client, name)}: ${kind.reason}`);
      return false;
    }
    peer.kind = kind;
    if (Object.hasOwn((this.#aedes as unknown as { clients: object }).clients, client.id)) this.#onTakeover(name);
    if (!client.clean) this.#sessions.keep(name, client);
    return true;
  }

  #take(client: Client, { name }: Peer, packet: PublishPacket, handler: MessageHandler): Promise<void> | undefined {
    const { topic, qos } = packet;
    const payload = Buffer.isBuffer(packet.payload) ? packet.payload : Buffer.from(packet.payload);
    const handle = (): Promise<void> | undefined => {
      if (this.#listeningIn.has(name)) this.publish(topic, payload);
      return handler(topic, payload);
    };
    const taken = qos === 2 && packet.messageId ? this.#sessions.repeatsOf(client).once(packet, handle) : handle();
    // Aedes only has to acknowledge it. It would keep the message for absent subscribers, without a limit.
    Object.assign(packet, { topic: TAKEN, payload: '', retain: false });
    return taken;
  }

  #maySubscribe(client: Client, filter: string): boolean {
    const peer = this.#peers.get(client);
    if (!peer?.kind || !filter.startsWith(topicRoot(peer.kind, peer.name))) return false;
    if (filter.length > MAX_FILTER_LENGTH || (peer.filters.size >= MAX_FILTERS && !peer.filters.has(filter)))
      return false;
    peer.filters.add(filter);
    if (/[#+]/.test(filter) || parseUpTopic(filter)) this.#listeningIn.add(peer.name);
    return true;
  }
}
