import type { GatewayRecord } from '../../src/contract/records.ts';
import type { DeviceMemory } from './settings.ts';

/** For each metric that comes with the device's own time, its latest time and value. */
export type OwnTimes = Record<string, [time: number, value: number | string]>;

/** Where a link's records go, and where what is known of its devices is kept. */
export interface Recorder {
  now(): number;
  append(record: GatewayRecord): void;
  recall(device: string): DeviceMemory | undefined;
  remember(device: string, memory: DeviceMemory): void;
  recallTimes(device: string): OwnTimes | undefined;
  /** They are saved with the record that is appended next. */
  rememberTimes(device: string, times: OwnTimes): void;
}

/** For a link that is only tried out: it has no past, and its records go to `append`. */
export function passingRecorder(append: Recorder['append'] = () => {}): Recorder {
  return {
    now: () => 0,
    append,
    recall: () => undefined,
    remember() {},
    recallTimes: () => undefined,
    rememberTimes() {},
  };
}
