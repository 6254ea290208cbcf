import type { Duplex } from 'node:stream';

/** If it gives a promise, the message is acknowledged to the broker only once that has resolved. */
export type MessageHandler = (topic: string, payload: Buffer) => Promise<void> | undefined;

/** A topic outside its prefix that a login has asked for. */
export interface Denial {
  login: string;
  action: 'publish' | 'subscribe';
  topic: string;
  /** An outside broker does not tell it. */
  payload?: Buffer;
}

/** Where a connection comes from, and whether by TLS. */
export interface Origin {
  address: string;
  tls: boolean;
}

export interface Consumer {
  /** Gets what gateways and devices publish. */
  handle: MessageHandler;
  /** A new connection of this login has pushed out an old one. */
  onTakeover(login: string): void;
  /** An outside broker's may be about any login, and about a subscription that it granted. */
  onDenial(denial: Denial): void;
  /** The shipped Mosquitto tells whose latest connection was without TLS, and whose with. */
  onConnections(logins: string[], plain: boolean): void;
}

/** What the backend needs of an MQTT broker, its own or somebody else's. */
export interface Broker {
  readonly connected: boolean;
  /** Best effort: whatever matters is asked for again. */
  publish(topic: string, payload: string | Buffer, qos?: 0 | 1): void;
  /** Publishes a command for firmware, once. It is not kept for longer than `validMs`, and does not come back as a reading. */
  publishToFirmware(topic: string, payload: string, validMs: number): void;
  /** False where it is known, or likely, that this login would not get such a message now. */
  reaches(login: string): boolean;
  /** The result stops it. */
  consume(consumer: Consumer): Promise<() => Promise<void>>;
  /** The embedded one takes a client that has come another way than by its port. */
  accept?(stream: Duplex, origin: Origin): void;

  close(): Promise<void>;
}
