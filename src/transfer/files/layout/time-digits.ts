// Ten digits may be seconds since 1970, YYMMDDhhmm or YYYYMMDDhh.

import { DAY_MS } from '../../../base/duration.ts';
import { UserError } from '../../../base/errors.ts';
import { YEAR_2000 } from '../../../base/time.ts';
import type { ImportOptions } from '../../import-options.ts';
import { option, placeOf, quoted } from '../messages.ts';
import { type Stamp, timesOf } from './stamps.ts';
import type { Table } from './tables.ts';

const SHORT_YEAR = /^\d{10}(\d\d)?$/;

/** How many of the steps between the times are unlike the usual one. Months count as alike. */
function oddStepsIn(times: number[]): number {
  const steps = times.slice(1).map((time, row) => time - (times[row] as number));
  const usual = steps.toSorted((a, b) => a - b)[(steps.length - 1) >> 1] ?? 0;
  return steps.filter((step) => Math.abs(step - usual) > Math.abs(usual) / 8).length;
}

/** Of the readings that a table's first rows allow, it takes the one in which they follow each other more evenly. */
export function settleDigits(whole: Table, stamp: Stamp, { timeDigits, clock }: ImportOptions): Stamp {
  const table = { ...whole, sample: whole.sample.filter(({ cells }) => SHORT_YEAR.test(stamp.textOf(cells))) };
  if (2 * table.sample.length <= whole.sample.length) return stamp;
  const texts = table.sample.map(({ cells }) => stamp.textOf(cells));
  const short = {
    ...stamp,
    compact: true,
    textOf: (cells: string[]) => stamp.textOf(cells).replace(SHORT_YEAR, '20$&'),
  };
  if (timeDigits) return timeDigits === 'YYMMDDhhmm' ? short : { ...stamp, compact: timeDigits === 'YYYYMMDDhh' };
  const [own, other] = [stamp, short].map((way) => timesOf(table, way, 'dmy')) as [number[], number[]];
  const isPossible = (times: number[]): boolean =>
    times.every((time) => time >= YEAR_2000 && time < clock.now() + DAY_MS);
  if (!isPossible(other)) return stamp;
  if (!isPossible(own) && !stamp.compact) return short;
  const moreOdd = oddStepsIn(own) - oddStepsIn(other);
  if (moreOdd !== 0) return moreOdd > 0 ? short : stamp;
  // Twelve digits that begin with 20 are far more often YYYYMMDDhhmm.
  if (texts[0]?.length === 12) return stamp;
  const usual = stamp.compact ? 'YYYYMMDDhh' : 'seconds';
  throw new UserError(
    `${placeOf(table.sample[0] ?? table.header.at)}: ${quoted(texts[0] ?? '')} can be read as two times; give ${option('timeDigits', usual)} or ${option('timeDigits', 'YYMMDDhhmm')}`,
  );
}
