import { once } from 'node:events';
import { createServer, type Server, type Socket } from 'node:net';
import { createServer as createTlsServer } from 'node:tls';
import { Aedes, type AuthenticateError, type Client } from 'aedes';
import { type PeerKind, parseUpTopic, topicRoot } from '../../contract/topics.ts';
import { listen } from '../listen.ts';
import type { Certificate } from '../settings.ts';
import type { Broker, MessageHandler } from './broker.ts';
import { packetLimit } from './packet-limit.ts';

interface EmbeddedBrokerOptions {
  host: string;
  port: number;
  tls: Certificate | undefined;
  /** The kind of peer that these credentials belong to, if they are right. */
  checkLogin(name: string, password: string, address: string): Promise<PeerKind | undefined>;
  warn(message: string): void;
}

interface Peer {
  kind?: PeerKind;
  name: string;
  password: string;
}

/** Above the message limit, so that a message somewhat too long is set aside with a reason instead of cutting the line. */
const MAX_PACKET_BYTES = 4 * 1024 * 1024;
const SERVER_UNAVAILABLE = 3;
const NOT_AUTHORIZED = 5;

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
  #handler: MessageHandler | undefined;

  static async start(options: EmbeddedBrokerOptions): Promise<EmbeddedBroker> {
    const broker = new EmbeddedBroker(options);
    await broker.#aedes.listen();
    return broker;
  }

  private constructor(options: EmbeddedBrokerOptions) {
    this.#options = options;
    this.#aedes = new Aedes({
      connectTimeout: 10_000,
      maxClientsIdLength: 256,
      preConnect: (_, packet, done) => {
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
        packet.retain = false;
        const taken = this.#handler(
          packet.topic,
          Buffer.isBuffer(packet.payload) ? packet.payload : Buffer.from(packet.payload),
        );
        return taken ? void taken.then(() => done(), done) : done();
      },
      authorizeSubscribe: (client, subscription, done) => {
        const peer = this.#peers.get(client);
        done(null, peer?.kind && subscription.topic.startsWith(topicRoot(peer.kind, peer.name)) ? subscription : null);
      },
    });
    const accept = (socket: Socket): void => this.#accept(socket);
    this.#server = options.tls
      ? createTlsServer({ ...options.tls, noDelay: true, handshakeTimeout: 10_000 }, accept)
      : createServer({ noDelay: true }, accept);
  }

  publish(topic: string, payload: string, qos: 0 | 1 = 0): void {
    this.#aedes.publish({ cmd: 'publish', topic, payload, qos, retain: false, dup: false }, () => {});
  }

  /** Also opens the port: nobody is let in before their messages can be taken. */
  async consume(handler: MessageHandler): Promise<() => Promise<void>> {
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
    socket.on('data', (chunk) => {
      if (fits(chunk)) return;
      this.#options.warn(`cut off ${this.#peers.get(client)?.name ?? socket.remoteAddress}: a packet above 4 MiB`);
      socket.destroy();
    });
    socket.on('close', () => {
      this.#sockets.delete(socket);
      // The last will is still to be authorized.
      setTimeout(() => this.#peers.delete(client), 5000).unref();
    });
  }

  async #admit(client: Client, name: string, password: string): Promise<boolean> {
    // Listed before the check, so that a revocation during it still finds the connection.
    const peer: Peer = { name, password };
    this.#peers.set(client, peer);
    peer.kind = await this.#options.checkLogin(name, password, (client.conn as Socket).remoteAddress ?? '');
    return peer.kind !== undefined;
  }
}
