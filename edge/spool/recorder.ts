import type { Logger } from 'pino';
import { messageOf } from '../../src/contract/mistake.ts';
import type { RunClock } from '../clock.ts';
import type { Recorder } from '../links/link-device.ts';
import type { Spool } from './spool.ts';

export function spoolRecorder(spool: Spool, clock: RunClock, log: Logger): Recorder {
  return {
    now: () => clock.now(),
    append: (record) => spool.append(record),
    recall(device) {
      try {
        const row = spool.use((file) =>
          file.sql<{ memory: string }>('SELECT memory FROM device WHERE name = ?').get(device),
        );
        return row && JSON.parse(row.memory);
      } catch (error) {
        log.error(`cannot read the settings of ${device}: ${messageOf(error)}`);
        return undefined;
      }
    },
    remember(device, memory) {
      try {
        spool.use((file) => file.sql('REPLACE INTO device VALUES (?, ?)').run(device, JSON.stringify(memory)));
      } catch (error) {
        log.error(`cannot save the settings of ${device}: ${messageOf(error)}`);
      }
    },
  };
}
