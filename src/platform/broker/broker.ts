/** If it gives a promise, the message is acknowledged to the broker only once that has resolved. */
export type MessageHandler = (topic: string, payload: Buffer) => Promise<void> | undefined;

/** What the backend needs of an MQTT broker, its own or somebody else's. */
export interface Broker {
  readonly connected: boolean;
  /** Where the embedded one listens. */
  readonly port?: number;
  /** Best effort: whatever matters is asked for again. */
  publish(topic: string, payload: string | Buffer, qos?: 0 | 1): void;
  /** Hands over what gateways and devices publish, and the name of each whose new connection pushed out an old one. The result stops that. */
  consume(handler: MessageHandler, onTakeover: (name: string) => void): Promise<() => Promise<void>>;

  close(): Promise<void>;
}
