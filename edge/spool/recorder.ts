import type { Logger } from 'pino';
import { messageOf } from '../../src/contract/mistake.ts';
import type { RunClock } from '../clock.ts';
import type { Recorder } from '../links/recorder.ts';
import type { Spool } from './spool.ts';

/** No device's name has a space, so these share the table of the settings. */
const timesOf = (device: string): string => `${device} times`;

export function spoolRecorder(spool: Spool, clock: RunClock, log: Logger): Recorder {
  const read = <Memory>(name: string): Memory | undefined => {
    try {
      const row = spool.use((file) =>
        file.sql<{ memory: string }>('SELECT memory FROM device WHERE name = ?').get(name),
      );
      return row && JSON.parse(row.memory);
    } catch (error) {
      log.error(`cannot read what is kept of ${name}: ${messageOf(error)}`);
      return undefined;
    }
  };
  return {
    now: () => clock.now(),
    append: (record) => spool.append(record),
    recall: read,
    remember(device, memory) {
      try {
        spool.use((file) => file.sql('REPLACE INTO device VALUES (?, ?)').run(device, JSON.stringify(memory)));
      } catch (error) {
        log.error(`cannot save the settings of ${device}: ${messageOf(error)}`);
      }
    },
    recallTimes: (device) => read(timesOf(device)),
    rememberTimes: (device, times) => spool.note(timesOf(device), times),
  };
}
