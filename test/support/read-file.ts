import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { UserError } from '../../src/base/errors.ts';
import { Clock } from '../../src/platform/clock.ts';
import { FileHistory } from '../../src/transfer/files/read-history.ts';
import { withScratch } from '../../src/transfer/scratch.ts';

/** What an import makes of a file, without a database. `refused` is the message of a mistake. */
export function readFile(content: string | Buffer, options = {}, limit = 1) {
  return withScratch(async (scratch) => {
    const path = join(scratch, 'file');
    writeFileSync(path, content);
    const [readings, errors, warnings] = [[], [], []];
    const listener = {
      badRow: ({ line }, reason) => errors.push(`${line}: ${reason}`),
      warning: (message) => warnings.push(message),
      progress() {},
    };
    try {
      const history = await FileHistory.open({ path, scratch, limit }, { ...options, clock: new Clock() }, listener);
      for await (const row of history.readings())
        for (const { series, time, value } of row) readings.push({ metric: series.metric, time, value });
      return { readings, errors, warnings, report: history.report((name) => name) };
    } catch (error) {
      if (!(error instanceof UserError)) throw error;
      return { refused: error.message };
    }
  });
}
