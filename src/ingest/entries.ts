import type { Range } from '../contract/messages.ts';
import type { DeviceState, EventRecord, Fault, Offer, Report } from '../contract/records.ts';
import type { Reading } from '../history/copy-readings.ts';

/** The id that a direct device gave a message. All entries of the message share one such object. */
export interface MessageId {
  device: string;
  id: string;
}

interface Numbered {
  /** The record it came from. */
  seq: number;
  time: number;
  messageId?: MessageId;
}

export type ReadingEntry = Numbered & Reading & { type: 'reading'; device: string; metric: string };

/** One thing to store. Devices are named by their full id, and times are true. */
export type Entry =
  | ReadingEntry
  | (Numbered &
      (
        | { type: 'error'; device: string; fault: Fault }
        | { type: 'counters'; subject: string; device?: string; counts: Record<string, number>; seen: boolean }
        | {
            type: 'device';
            device: string;
            driver?: string;
            link?: string;
            units?: Record<string, string>;
            commands?: Offer[];
            present?: boolean;
          }
        | { type: 'state'; device: string; state: DeviceState }
        /** `sender` is the gateway, or the direct device, whose commands it may speak of. */
        | { type: 'command'; sender: string; direct: boolean; report: Report }
        | { type: 'gap'; gateway: string; gap: Extract<EventRecord, { type: 'gap' }> }
        | { type: 'set-aside'; gateway?: string; device?: string; reason: string; raw: string }
      ));

export type EntryOf<Type extends Entry['type']> = Extract<Entry, { type: Type }>;

/** The entries of one message. With an origin, they are stored only if that range of the stream is not yet. */
export interface Parcel {
  origin?: { gateway: string | null; stream: string; range: Range };
  entries: Entry[];
  /** Set by the store: the readings that were new. */
  stored?: number;
}

/** What one source has sent. It is opened only when its turn has come, because open it takes far more memory. */
export interface Share {
  source: string;
  /** Its entries, roughly. */
  size: number;
  open(): Parcel[];
}
