import { Cron, CronPattern } from 'croner';
import { messageOf, UserError } from '../base/errors.ts';

export interface Timetable {
  cron: string;
  tz: string;
}

/** Croner would also take a date, and a seventh field for the year. */
const FIELDS = /^(?:@[a-z]+|[^\s:]+(?:\s+[^\s:]+){4,5})$/i;

const asList = (isSet: number[]): string => [...isSet.keys()].filter((value) => isSet[value]).join();

/**
 * Croner runs a pattern that has a `*` or a step twice in a repeated hour, and not at all in a skipped one. That suits
 * only one for every hour, so the others' times are given to it as lists.
 */
function parse({ cron, tz }: Timetable): Cron {
  const { second, minute, hour } = new CronPattern(cron);
  if (cron.startsWith('@') || hour.every(Boolean)) return new Cron(cron, { timezone: tz });
  const fields = [...[second, minute, hour].map(asList), ...cron.split(/\s+/).slice(-3)];
  return new Cron(fields.join(' '), { timezone: tz, fixedTimeRule: 'no-wildcard' });
}

/** Its first times after that one, in order. Throws a `UserError` if it is no cron expression. */
export function firstTimes({ cron, tz }: Timetable, after: number, count: number): number[] {
  if (!FIELDS.test(cron.trim()))
    throw new UserError('cron: must have five fields, or six with seconds first, such as "0 6 * * mon-fri"');
  let pattern: Cron;
  try {
    pattern = parse({ cron: cron.trim(), tz });
  } catch (error) {
    throw new UserError(`cron: ${messageOf(error).replace(/^CronPattern: /, '')}`);
  }
  return pattern.nextRuns(count, new Date(after)).map(Number);
}
