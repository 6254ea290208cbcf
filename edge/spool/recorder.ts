import type { RunClock } from '../clock.ts';
import type { Recorder } from '../links/recorder.ts';
import type { Spool } from './spool.ts';

/** No device's name has a space, so these share the table of the settings. */
const noteOf = (device: string, kind: string): string => `${device} ${kind}`;

export function spoolRecorder(spool: Spool, clock: RunClock): Recorder {
  return {
    now: () => clock.now(),
    append: (record) => spool.append(record),
    recall: (device) => spool.recall(device),
    remember: (device, memory) => spool.remember(device, memory),
    recallNote: (device, kind) => spool.recall(noteOf(device, kind)),
    note: (device, kind, value) => spool.note(noteOf(device, kind), value),
  };
}
