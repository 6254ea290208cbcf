import type { GatewayRecord } from '../../src/contract/records.ts';
import type { DeviceMemory } from './settings.ts';

/** What is noted of a device beside its readings. */
export interface Notes {
  /** For each metric that comes with the device's own time, its latest time and value. */
  times: Record<string, [time: number, value: number | string]>;
  /** For each metric that has them, the sensors that have given it. */
  sensors: Record<string, string[]>;
}

/** Where a link's records go, and where what is known of its devices is kept. */
export interface Recorder {
  now(): number;
  append(record: GatewayRecord): void;
  recall(device: string): DeviceMemory | undefined;
  remember(device: string, memory: DeviceMemory): void;
  recallNote<Kind extends keyof Notes>(device: string, kind: Kind): Notes[Kind] | undefined;
  /** It is saved with the record that is appended next. */
  note<Kind extends keyof Notes>(device: string, kind: Kind, value: Notes[Kind]): void;
}

/** For a link that is only tried out: it has no past, and its records go to `append`. */
export function passingRecorder(append: Recorder['append'] = () => {}): Recorder {
  return {
    now: () => 0,
    append,
    recall: () => undefined,
    remember() {},
    recallNote: () => undefined,
    note() {},
  };
}
