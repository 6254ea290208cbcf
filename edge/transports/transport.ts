export interface Connection {
  write(bytes: Uint8Array): void;
  close(): Promise<void>;
}

export interface ConnectionEvents {
  data(bytes: Uint8Array): void;
  /** May be called more than once, and after `close`. */
  lost(cause: unknown): void;
}

/** A way to reach the devices of a link. */
export interface Transport {
  /** For people: a path, or host and port. */
  address: string;
  /** How long one byte takes on the line; 0 if that is not known. */
  byteMs: number;
  open(events: ConnectionEvents, signal: AbortSignal): Promise<Connection>;
}
