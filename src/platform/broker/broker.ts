import type { PeerKind } from '../../contract/topics.ts';

/** If it gives a promise, the message is acknowledged to the broker only once that has resolved. */
export type MessageHandler = (topic: string, payload: Buffer) => Promise<void> | undefined;

/** What the backend needs of an MQTT broker, its own or somebody else's. */
export interface Broker {
  readonly connected: boolean;
  /** Best effort: whatever matters is asked for again. */
  publish(topic: string, payload: string, qos?: 0 | 1): void;
  /** Hands over what gateways and devices publish. The result stops that. */
  consume(handler: MessageHandler): Promise<() => Promise<void>>;
  /** Makes the broker accept this password and no other, or none if it is null. Open connections are cut. */
  setLogin(kind: PeerKind, name: string, password: string | null): Promise<void>;
  close(): Promise<void>;
}
