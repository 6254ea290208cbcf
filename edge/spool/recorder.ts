import type { RunClock } from '../clock.ts';
import type { Recorder } from '../links/recorder.ts';
import type { Spool } from './spool.ts';

/** No device's name has a space, so these share the table of the settings. */
const timesOf = (device: string): string => `${device} times`;

export function spoolRecorder(spool: Spool, clock: RunClock): Recorder {
  return {
    now: () => clock.now(),
    append: (record) => spool.append(record),
    recall: (device) => spool.recall(device),
    remember: (device, memory) => spool.remember(device, memory),
    recallTimes: (device) => spool.recall(timesOf(device)),
    rememberTimes: (device, times) => spool.note(timesOf(device), times),
  };
}
