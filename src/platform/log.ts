import { type Logger, pino } from 'pino';
import { Mistake } from '../contract/mistake.ts';

const LEVELS = ['debug', 'info', 'warn', 'error', 'silent'];

/** JSON lines on standard error, so that standard output holds only what a command was asked for. */
export function createLog(level: string | undefined, fallback = 'info'): Logger {
  if (level && !LEVELS.includes(level)) throw new Mistake(`WIRELOOM_LOG_LEVEL must be one of ${LEVELS.join(', ')}`);
  return pino(
    {
      level: level || fallback,
      base: undefined,
      timestamp: pino.stdTimeFunctions.isoTime,
      formatters: { level: (label) => ({ level: label }) },
    },
    pino.destination({ dest: 2, sync: true }),
  );
}

const REPEAT_AFTER_MS = 30_000;

/** Warns, but not again and again of the same thing: an outage fails many times a second. */
export function sparingWarner(log: Logger): (message: string) => void {
  let said = new Set<string>();
  let since = 0;
  return (message) => {
    if (Date.now() - since > REPEAT_AFTER_MS) [said, since] = [new Set(), Date.now()];
    if (said.has(message) || said.size > 100) return;
    said.add(message);
    log.warn(message);
  };
}
