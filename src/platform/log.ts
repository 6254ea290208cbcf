import { type Logger, pino } from 'pino';
import { UserError } from '../base/errors.ts';

const LEVELS = ['debug', 'info', 'warn', 'error', 'silent'];

/** JSON lines on standard error, so that standard output holds only what a command was asked for. */
export function createLog(level: string | undefined, fallback = 'info'): Logger {
  if (level && !LEVELS.includes(level)) throw new UserError(`WIRELOOM_LOG_LEVEL must be one of ${LEVELS.join(', ')}`);
  return pino(
    {
      level: level || fallback,
      base: undefined,
      timestamp: pino.stdTimeFunctions.isoTime,
      formatters: { level: (label) => ({ level: label }) },
    },
    // A log on a full disk must not end the process, or fill its memory.
    pino.destination({ dest: 2, sync: true, maxLength: 1024 * 1024 }).on('error', () => {}),
  );
}

const REPEAT_AFTER_MS = 30_000;

const MAX_OF_A_KIND = 10;
const MAX_KINDS = 200;

/**
 * Warns, but not again and again of the same thing: an outage fails many times a second.
 * Messages that begin alike are of one kind, and a flood of one kind leaves room for the others.
 */
export function throttledWarner(log: Logger): (message: string) => void {
  let said = new Map<string, Set<string>>();
  let since = performance.now();
  return (whole) => {
    if (performance.now() - since > REPEAT_AFTER_MS) [said, since] = [new Map(), performance.now()];
    const message = whole.slice(0, 1000);
    const kind = message.split(' ', 3).join();
    const alike = said.get(kind) ?? new Set();
    if (alike.has(message) || alike.size >= MAX_OF_A_KIND || said.size >= MAX_KINDS) return;
    said.set(kind, alike.add(message));
    log.warn(message);
  };
}
