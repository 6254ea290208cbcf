import type { HeardMessage } from '../commands/firmware-answers.ts';
import type { Control } from '../contract/firmware/control/control.ts';
import type { Place } from '../contract/firmware/firmware.ts';
import type { FirmwareFormat } from '../contract/formats.ts';
import type { Range } from '../contract/messages.ts';
import type { Capability, DeviceState, EventRecord, Fault, Report } from '../contract/records.ts';
import type { Series } from '../storage/reading.ts';
import { type Numbered, Readings, type ReceivedReading } from './readings.ts';
import type { TopicCount } from './store/topic-counts.ts';

/** Whatever is stored and is no reading. Devices are named by their full id, and times are true. */
export type Event = Numbered & { time: number; device?: string } & (
    | { type: 'error'; device: string; fault: Fault }
    /** `subject` is a device, or `<gateway>/<link>`. `seen` says that it is a sign of life. */
    | { type: 'counters'; subject: string; counts: Record<string, number>; seen: boolean; series?: Series[] }
    | {
        type: 'device';
        device: string;
        driver?: string;
        link?: string;
        units?: Record<string, string>;
        commands?: Capability[];
        present?: boolean;
      }
    | { type: 'state'; device: string; state: DeviceState }
    /** `sender` is the gateway, or the direct device, whose commands it may speak of. */
    | { type: 'command'; sender: string; direct: boolean; report: Report }
    | { type: 'gap'; gateway: string; gap: Extract<EventRecord, { type: 'gap' }> }
    /** What firmware has said of a device, or a hub of itself. `label` is the name that the hub has for the device. */
    | {
        type: 'firmware';
        format: FirmwareFormat;
        gateway?: string;
        label?: string;
        units?: Map<string, string>;
        controls?: Map<string, Control>;
        address?: string;
        optimistic?: boolean;
        /** By the metrics that name a sensor by its id. */
        places?: Map<string, Place>;
        present?: boolean;
        /** Set by the store, if it says no more than that a device speaks its format, and that is stored. */
        known?: boolean;
      }
    | {
        type: 'set-aside';
        gateway?: string;
        format?: string;
        topic?: string;
        reason: string;
        raw: string;
        count?: number;
      }
    | ({ type: 'routine' } & Omit<TopicCount, 'kind'>)
  );

export type EventOf<Type extends Event['type']> = Extract<Event, { type: Type }>;

export const ofType = <Type extends Event['type']>(events: Event[], type: Type): EventOf<Type>[] =>
  events.filter((event): event is EventOf<Type> => event.type === type);

export type AckStyle = 'packed' | 'patient';

/** What was read from one message of a gateway, or from some of direct devices and hubs. */
export interface Batch {
  gateway?: string;
  /** With it, the batch is stored only as far as that range of the stream is not yet. */
  origin?: { stream: string; range: Range };
  /** How a gateway's message is acknowledged, if not in JSON and at once. */
  ack?: AckStyle;
  readings: Readings;
  events: Event[];
  /** The messages of firmware that takes commands, any of which may answer one. */
  heard?: HeardMessage[];
  /** Set by the store: some of its readings take the place of stored ones. */
  overwrites?: boolean;
  /** Set by the store, after the commit: the readings that were new. */
  stored?: number;
}

export type Item = ReceivedReading | Event;

export const newBatch = (gateway?: string, events: Event[] = []): Batch => ({
  gateway,
  readings: new Readings(),
  events,
});

/** The result takes back all that is added from now on. */
export function markBatch({ readings, events }: Batch): () => void {
  const [takeBack, length] = [readings.mark(), events.length];
  return () => {
    takeBack();
    events.length = length;
  };
}

export const itemsOf = ({ readings, events }: Batch): Item[] => [...readings.all(), ...events];

export const sizeOf = ({ readings, events }: Batch): number => readings.length + events.length;

export function filterBatch(batch: Batch, keep: (item: Numbered & { device?: string }) => boolean): Batch {
  return { ...batch, readings: Readings.of(batch.readings.all().filter(keep)), events: batch.events.filter(keep) };
}
