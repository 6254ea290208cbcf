/** A CAN bus has up to 8,000 frames a second. Waking up for each would cost more than decoding them. */
export const CAN_GATHER_MS = 10;

export interface Connection {
  write(bytes: Uint8Array): void;
  /** Resolves when the other side will hear what is written, or never will. Left out where it always does. */
  ready?(): Promise<void>;
  close(): Promise<void>;
}

export interface ConnectionEvents {
  data(bytes: Uint8Array): void;
  /** May be called more than once, and after `close`. */
  lost(cause: unknown): void;
  /** The connection goes on over another socket, so no answer comes to what was written before. */
  replaced?(): void;
}

/** A way to reach the devices of a link. */
export interface Transport {
  /** For people: a path, or host and port. */
  address: string;
  /** How long one byte takes on the line; 0 if that is not known. */
  byteMs: number;
  /** It can look open while nothing gets through, so that a new one is the cure for silence. */
  mayHang?: boolean;
  open(events: ConnectionEvents, signal: AbortSignal): Promise<Connection>;
}
